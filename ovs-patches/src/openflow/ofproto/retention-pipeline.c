/*
 * Copyright (c) 2026 The ovs-lru authors.
 *
 * Licensed under the Apache License, Version 2.0 (the "License");
 * you may not use this file except in compliance with the License.
 * You may obtain a copy of the License at:
 *
 *     http://www.apache.org/licenses/LICENSE-2.0
 *
 * Unless required by applicable law or agreed to in writing, software
 * distributed under the License is distributed on an "AS IS" BASIS,
 * WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
 * See the License for the specific language governing permissions and
 * limitations under the License.
 */

#include <config.h>

#include "retention-pipeline.h"

#include "connmgr.h"
#include "hash.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-group.h"
#include "retention-actions.h"
#include "retention-region.h"

/* One way in which rules pass packets from one table to another. */
struct jump {
    struct hmap_node hmap_node; /* In struct retention_pipeline's 'jumps'. */
    size_t n_rules;

    uint8_t from;
    uint8_t to;
    bool resubmits;
    bool shares;                /* The rules also send packets elsewhere. */
};

/* Describes action 'a' of 'rule', whose actions have 'effects', in '*jump'.
 * Returns false if it is not a jump. */
static bool
describe_jump(const struct rule *rule, unsigned int effects,
              const struct ofpact *a, struct jump *jump)
{
    int to = retention_action_jump(a);

    if (to < 0) {
        return false;
    }
    jump->from = rule->table_id;
    jump->to = to == RETENTION_SAME_TABLE ? rule->table_id : to;
    jump->resubmits = a->type == OFPACT_RESUBMIT;

    /* After a "resubmit", the rule could also discard an output to the
     * controller that the other table wrote to the action set. */
    jump->shares = (effects & (RETENTION_OUTPUTS | RETENTION_GROUPS
                               | RETENTION_FORKS)
                    || (jump->resubmits && effects & RETENTION_CLEARS));
    return true;
}

/* Counts 'rule''s jumps in 'p' if 'delta' is 1, or uncounts them if -1. */
static void
count_jumps(struct retention_pipeline *p, const struct rule *rule, int delta)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    unsigned int effects = retention_rule_effects(rule);
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        struct jump key = { .n_rules = 0 };
        struct jump *jump = NULL;
        struct jump *other;
        uint32_t hash;

        if (!describe_jump(rule, effects, a, &key) || key.to >= p->n_stages) {
            continue;
        }

        hash = hash_int(key.from << 8 | key.to, 0);
        HMAP_FOR_EACH_WITH_HASH (other, hmap_node, hash, &p->jumps) {
            if (other->from == key.from && other->to == key.to
                && other->resubmits == key.resubmits
                && other->shares == key.shares) {
                jump = other;
            }
        }
        if (!jump) {
            jump = xmemdup(&key, sizeof key);
            hmap_insert(&p->jumps, &jump->hmap_node, hash);
            p->stale = true;
        }

        jump->n_rules += delta;
        if (!jump->n_rules) {
            hmap_remove(&p->jumps, &jump->hmap_node);
            free(jump);
            p->stale = true;
        }
    }
}

/* Rules and groups coming and going. */

/* Works out the role of 'rule', ahead of its insertion. */
void
retention_pipeline_set_role(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    unsigned int effects = retention_rule_effects(rule);

    rule->retention.role = retention_rule_role(rule, effects);
    rule->retention.jumps = (effects & RETENTION_JUMPS) != 0;
}

/* Adds 'rule' to 'p'.  This can be reverted. */
void
retention_pipeline_insert(struct retention_pipeline *p, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (rule->table_id < p->n_stages) {
        retention_pipeline_set_role(rule);
        if (rule->retention.jumps) {
            count_jumps(p, rule, 1);
        }
        retention_overlap_insert(&p->stages[rule->table_id].overlap, rule);
        bitmap_set1(p->occupied, rule->table_id);
    }
}

/* Adds to 'rules' the inactive rules whose packets, without them, might go on
 * to 'rule''s table and match 'rule'. */
void
retention_pipeline_find_dependents(struct retention_pipeline *p,
                                   const struct rule *rule,
                                   struct rule_collection *rules)
{
    const struct retention_stage *stage = &p->stages[rule->table_id];
    struct retention_region region;
    struct retention_query q = {
        .match = &region.match,
        .max_priority = INT_MAX,
        .roles = RETENTION_ROLE_ANY,
        .inactive = true,
    };
    size_t id;

    if (!stage->any_dependent) {
        return;
    } else if (stage->rewritten) {
        retention_region_init_all(&region);
    } else {
        retention_region_init_headers(&region, &rule->cr.match);
    }

    BITMAP_FOR_EACH_1 (id, p->n_stages, stage->dependents) {
        retention_overlap_find(&p->stages[id].overlap, &q, SIZE_MAX, rules);
    }
}

/* Makes suspects of the inactive rules that may have relied on 'rule' to take
 * their packets to the controller. */
static void
suspect_dependents(struct retention_pipeline *p, const struct rule *rule)
{
    const struct retention_query q = {
        .match = &rule->cr.match,
        .min_priority = rule->cr.priority,
        .max_priority = INT_MAX,
        .roles = RETENTION_ROLE_ANY,
        .inactive = true,
    };
    struct rule_collection rules;
    struct rule *other;

    rule_collection_init(&rules);
    retention_overlap_find(&p->stages[rule->table_id].overlap, &q, SIZE_MAX,
                           &rules);
    retention_pipeline_find_dependents(p, rule, &rules);
    RULE_COLLECTION_FOR_EACH (other, &rules) {
        hmapx_add(&p->suspects, other);
    }
    rule_collection_destroy(&rules);
}

/* Removes 'rule' from 'p'.  This can be reverted. */
void
retention_pipeline_remove(struct retention_pipeline *p, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (rule->table_id < p->n_stages) {
        struct retention_overlap *overlap = &p->stages[rule->table_id].overlap;

        retention_overlap_remove(overlap, rule);
        if (hmap_is_empty(&overlap->groups)) {
            bitmap_set0(p->occupied, rule->table_id);
        }
        if (rule->retention.jumps) {
            count_jumps(p, rule, -1);
        }
        if (rule->retention.relied_on) {
            suspect_dependents(p, rule);
        }
        if (!hmapx_is_empty(&p->suspects)) {
            hmapx_find_and_delete(&p->suspects, rule);
        }
    }
}

static bool
same_actions(const struct rule *a_, const struct rule *b_)
{
    const struct rule_actions *a = rule_get_actions(a_);
    const struct rule_actions *b = rule_get_actions(b_);

    return ofpacts_equal(a->ofpacts, a->ofpacts_len,
                         b->ofpacts, b->ofpacts_len);
}

/* Must be called just before 'new_rule' takes the place of 'old_rule', which
 * has the same match. */
void
retention_pipeline_replace(struct retention_pipeline *p,
                           struct rule *old_rule, struct rule *new_rule)
    OVS_REQUIRES(ofproto_mutex)
{
    /* Controllers add their miss entry again whenever they connect. */
    if (old_rule->retention.relied_on && !new_rule->idle_timeout
        && same_actions(old_rule, new_rule)) {
        old_rule->retention.relied_on = false;
        new_rule->retention.relied_on = true;
    }
    if (new_rule->retention.inactive
        && hmapx_contains(&p->suspects, old_rule)) {
        hmapx_add(&p->suspects, new_rule);
    }
}

/* Notes that a table's miss configuration may change. */
void
retention_pipeline_miss_changed(struct retention_pipeline *p)
{
    p->miss_changed = true;
}

/* Notes that a port's OFPPC_NO_PACKET_IN has changed. */
void
retention_pipeline_muting_changed(struct retention_pipeline *p)
{
    p->muting_changed = true;
}

/* Adds to 'tables' those that 'group' looks packets up in. */
static void
find_group_jumps(const struct ofgroup *group, unsigned long *tables)
{
    struct ofputil_bucket *bucket;
    const struct ofpact *a;

    LIST_FOR_EACH (bucket, list_node, &group->buckets) {
        OFPACT_FOR_EACH_FLATTENED (a, bucket->ofpacts, bucket->ofpacts_len) {
            int to = retention_action_jump(a);

            if (to == RETENTION_SAME_TABLE) {
                bitmap_set_multiple(tables, 0, RETENTION_N_TABLES, true);
            } else if (to >= 0) {
                bitmap_set1(tables, to);
            }
        }
    }
}

static void
set_group_targets(struct retention_pipeline *p, const unsigned long *tables)
{
    p->stale |= !bitmap_equal(tables, p->group_targets, RETENTION_N_TABLES);
    memcpy(p->group_targets, tables, sizeof p->group_targets);
}

/* See retention_group_changed(). */
void
retention_pipeline_group_changed(struct retention_pipeline *p, uint32_t id,
                                 const struct ofgroup *group)
{
    RETENTION_TABLE_SET(tables);

    memcpy(tables, p->group_targets, sizeof tables);
    if (group) {
        find_group_jumps(group, tables);
        set_group_targets(p, tables);
    }
    p->groups_changed |= !bitmap_is_all_zeros(tables, RETENTION_N_TABLES);
    p->all_suspect |= (id == OFPG_ALL
                       || retention_ports_group_matters(p->ports, id));
}

/* Forgets the jumps of groups that have been changed or deleted.  This visits
 * every group, so it is for each sweep to call, not for each group_mod. */
void
retention_pipeline_review_groups(struct retention_pipeline *p)
{
    RETENTION_TABLE_SET(tables) = { 0 };
    struct ofgroup *group;

    if (p->groups_changed) {
        p->groups_changed = false;
        CMAP_FOR_EACH (group, cmap_node, &p->ofproto->groups) {
            if (versions_visible_in_version(&group->versions,
                                            OVS_VERSION_MAX)) {
                find_group_jumps(group, tables);
            }
        }
        set_group_targets(p, tables);
    }
}

/* How packets arrive. */

/* Marks 'stage' as shared, because of a jump from 'from' to 'to'.  Returns
 * true if it was not already. */
static bool
share(struct retention_stage *stage, int from, int to)
{
    if (stage->shared) {
        return false;
    }
    stage->shared = true;
    stage->shared_from = from;
    stage->shared_to = to;
    return true;
}

static bool
share_onward(const struct retention_stage *from, struct retention_stage *to)
{
    return from->shared && share(to, from->shared_from, from->shared_to);
}

/* Sets 'shared' and 'resubmitted' in 'p''s stages, where they start false. */
static void
follow_jumps(struct retention_pipeline *p)
{
    struct retention_stage *stages = p->stages;
    struct jump *jump;
    bool progress;
    size_t id;

    BITMAP_FOR_EACH_1 (id, p->n_stages, p->group_targets) {
        share(&stages[id], -1, id);
    }

    do {
        progress = false;
        HMAP_FOR_EACH (jump, hmap_node, &p->jumps) {
            struct retention_stage *to = &stages[jump->to];

            to->resubmitted |= jump->resubmits;
            progress |= (jump->shares ? share(to, jump->from, jump->to)
                         : share_onward(&stages[jump->from], to));
        }
        for (int i = 0; i + 1 < p->n_stages; i++) {
            if (stages[i].miss == OFPUTIL_TABLE_MISS_CONTINUE) {
                progress |= share_onward(&stages[i], &stages[i + 1]);
            }
        }
    } while (progress);
}

static void
refresh_stages(struct retention_pipeline *p)
{
    RETENTION_TABLE_SET(was_resubmitted) = { 0 };
    RETENTION_TABLE_SET(was_shared) = { 0 };
    const struct ofport *port;

    for (int i = 0; i < p->n_stages; i++) {
        struct retention_stage *stage = &p->stages[i];
        enum ofputil_table_miss miss;

        miss = ofproto_table_get_miss_config(p->ofproto, i);
        p->all_suspect |= miss != stage->miss;
        stage->miss = miss;

        bitmap_set(was_resubmitted, i, stage->resubmitted);
        bitmap_set(was_shared, i, stage->shared);
        stage->resubmitted = stage->shared = false;
    }

    follow_jumps(p);
    for (int i = 0; i < p->n_stages; i++) {
        const struct retention_stage *stage = &p->stages[i];

        if ((stage->resubmitted && !bitmap_is_set(was_resubmitted, i))
            || (stage->shared && !bitmap_is_set(was_shared, i))) {
            p->all_suspect |= bitmap_is_set(p->occupied, i);
        }
    }

    p->any_muted = false;
    HMAP_FOR_EACH (port, hmap_node, &p->ofproto->ports) {
        p->any_muted |= (port->pp.config & OFPUTIL_PC_NO_PACKET_IN) != 0;
    }
}

/* Brings 'p' up to date with the changes to its bridge, and sets
 * 'p->all_suspect' if they call for it.  Must not be called in a bundle. */
void
retention_pipeline_refresh(struct retention_pipeline *p)
    OVS_REQUIRES(ofproto_mutex)
{
    enum retention_default_miss old_miss = p->default_miss;
    struct connmgr *mgr = p->ofproto->connmgr;

    /* A controller that has lost its connection is expected back. */
    if (connmgr_is_any_controller_admitted(mgr)) {
        p->default_miss = (connmgr_wants_packet_in_on_miss(mgr)
                           ? RETENTION_MISS_ASKS : RETENTION_MISS_DROPS);
    } else if (old_miss != RETENTION_MISS_UNKNOWN
               && !connmgr_has_controllers(mgr)) {
        p->default_miss = RETENTION_MISS_UNKNOWN;
    }
    p->all_suspect |= p->default_miss != old_miss && p->default_miss_used;

    p->all_suspect |= p->muting_changed;
    if (p->stale || p->miss_changed || p->muting_changed) {
        p->stale = p->miss_changed = p->muting_changed = false;
        refresh_stages(p);
    }
}

/* What inactive rules rely on.  A change to it makes them suspects. */

void
retention_pipeline_rely_on_rule(struct rule *rule)
{
    rule->retention.relied_on = true;
}

/* Notes that, without 'rule', its packets would go on to table 'table_id',
 * possibly 'rewritten'. */
void
retention_pipeline_rely_on_table(struct retention_pipeline *p,
                                 const struct rule *rule, int table_id,
                                 bool rewritten)
{
    struct retention_stage *stage = &p->stages[table_id];

    bitmap_set1(stage->dependents, rule->table_id);
    stage->any_dependent = true;
    stage->rewritten |= rewritten;
}

void
retention_pipeline_rely_on_default_miss(struct retention_pipeline *p)
{
    p->default_miss_used = true;
}

void
retention_pipeline_suspect_all(struct retention_pipeline *p)
{
    p->all_suspect = true;
}

/* Moves the suspects to 'suspects', which must be empty.  The caller must
 * judge them again. */
void
retention_pipeline_take_suspects(struct retention_pipeline *p,
                                 struct hmapx *suspects)
{
    hmapx_swap(suspects, &p->suspects);
}

/* Notes that every suspect has been judged. */
void
retention_pipeline_checked(struct retention_pipeline *p)
{
    p->version = p->ofproto->tables_version;
}

/* Forgets what the inactive rules rely on, and that all are suspects.  The
 * caller must judge them all again. */
void
retention_pipeline_forget_dependents(struct retention_pipeline *p)
{
    p->all_suspect = false;
    for (int i = 0; i < p->n_stages; i++) {
        struct retention_stage *stage = &p->stages[i];

        memset(stage->dependents, 0, sizeof stage->dependents);
        stage->any_dependent = stage->rewritten = false;
    }
    p->default_miss_used = false;
    retention_ports_forget_groups(p->ports);
}

/* Returns a rule that makes table 'table_id' shared, or NULL if it is not
 * shared or a group is the cause.  Scans a table. */
const struct rule *
retention_pipeline_find_sharer(const struct retention_pipeline *p,
                               int table_id)
{
    const struct retention_stage *stage = &p->stages[table_id];
    const struct rule *rule;

    if (!stage->shared || stage->shared_from < 0) {
        return NULL;
    }

    CLS_FOR_EACH (rule, cr, &p->ofproto->tables[stage->shared_from].cls) {
        const struct rule_actions *actions = rule_get_actions(rule);
        unsigned int effects = retention_rule_effects(rule);
        const struct ofpact *a;
        struct jump jump;

        OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
            if (describe_jump(rule, effects, a, &jump) && jump.shares
                && jump.to == stage->shared_to) {
                return rule;
            }
        }
    }
    return NULL;
}

/* Pipelines. */

struct retention_pipeline *
retention_pipeline_create(struct ofproto *ofproto,
                          struct retention_ports *ports)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = xzalloc(sizeof *p);
    struct rule *rule;

    p->ofproto = ofproto;
    p->ports = ports;
    p->n_stages = ofproto_get_n_visible_tables(ofproto);
    p->stages = xcalloc(p->n_stages, sizeof *p->stages);
    hmap_init(&p->jumps);
    hmapx_init(&p->suspects);
    p->stale = p->groups_changed = true;
    retention_pipeline_review_groups(p);

    for (int i = 0; i < p->n_stages; i++) {
        retention_overlap_init(&p->stages[i].overlap);
        CLS_FOR_EACH (rule, cr, &ofproto->tables[i].cls) {
            retention_pipeline_insert(p, rule);
        }
    }
    return p;
}

void
retention_pipeline_destroy(struct retention_pipeline *p)
{
    struct jump *jump;

    if (p) {
        for (int i = 0; i < p->n_stages; i++) {
            retention_overlap_destroy(&p->stages[i].overlap);
        }
        HMAP_FOR_EACH_POP (jump, hmap_node, &p->jumps) {
            free(jump);
        }
        hmap_destroy(&p->jumps);
        hmapx_destroy(&p->suspects);
        free(p->stages);
        free(p);
    }
}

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

#include "retention-fallback.h"

#include "openvswitch/ofp-actions.h"
#include "retention-actions.h"
#include "retention-region.h"

/* Limits on the work for one rule.  Past either, it is not retained. */
#define MAX_BENEATH 16          /* Rules to explain away in one lookup. */
#define MAX_LOOKUPS 32

/* The roles of the rules that may end in nothing but a packet-in. */
#define ASKING_ROLES (RETENTION_ROLE_PUNT | RETENTION_ROLE_PASS)

struct walk {
    struct retention_pipeline *pipeline;
    const struct rule *rule;    /* The rule that is imagined gone. */
    struct retention_obstacle *obstacle;
    bool needs_controller;      /* See retention_fallback_asks(). */
    int n_lookups;
};

/* Some of the rule's packets, about to be looked up in a table. */
struct lookup {
    int table_id;
    const struct minimatch *match;
    int max_priority;
    bool first;                 /* In the rule's own table? */
    bool resubmit;              /* Would a miss do nothing? */
    bool rewritten;             /* May they differ from the rule's match? */
};

static bool lookup_asks(struct walk *, const struct lookup *)
    OVS_REQUIRES(ofproto_mutex);

static bool
blocked(struct walk *w, int table_id, const struct rule *rule)
{
    *w->obstacle = (struct retention_obstacle) { table_id, rule };
    return false;
}

/* Initializes 'next' for the packets in 'match' after jump 'a' in 'rule',
 * with 'region' for storage. */
static void
follow_jump(const struct rule *rule, const struct ofpact *a,
            const struct minimatch *match, struct retention_region *region,
            struct lookup *next)
{
    int to = retention_action_jump(a);

    *next = (struct lookup) {
        .table_id = to == RETENTION_SAME_TABLE ? rule->table_id : to,
        .match = &region->match,
        .max_priority = INT_MAX,
        .resubmit = a->type == OFPACT_RESUBMIT,
        .rewritten = (retention_rule_effects(rule) & RETENTION_REWRITES) != 0,
    };
    if (next->rewritten) {
        retention_region_init_all(region);
    } else {
        retention_region_init_headers(region, match);
    }
}

/* Returns true if 'rule', a RETENTION_ROLE_PASS, sends the packets in 'match'
 * only to the controller. */
static bool
pass_asks(struct walk *w, const struct lookup *l, const struct rule *rule,
          const struct minimatch *match)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        if (retention_action_jump(a) >= 0) {
            struct retention_region region;
            struct lookup next;

            follow_jump(rule, a, match, &region, &next);
            next.rewritten |= l->rewritten;
            return (next.table_id < w->pipeline->n_stages
                    && w->n_lookups < MAX_LOOKUPS
                    ? lookup_asks(w, &next) : blocked(w, l->table_id, rule));
        }
    }

    return (retention_ports_only_ask(w->pipeline->ports, rule)
            || blocked(w, l->table_id, rule));
}

/* Returns true if 'rule', which overlaps 'l' and is not a punt, either gets
 * none of its packets or sends them only to the controller. */
static bool
rule_is_harmless(struct walk *w, const struct lookup *l,
                 const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_stage *stage = &w->pipeline->stages[l->table_id];
    struct retention_region both;
    const struct retention_query above = {
        .match = &both.match,
        .min_priority = rule->cr.priority + 1,
        .max_priority = l->max_priority,
        .roles = ASKING_ROLES,
    };
    struct rule *cover;

    /* A cover that is not a punt gets its own turn in this function. */
    retention_region_init_both(&both, l->match, &rule->cr.match);
    cover = retention_overlap_find_cover(&stage->overlap, &above);
    if (cover) {
        retention_pipeline_rely_on_rule(cover);
        return true;
    }

    return (rule->retention.role == RETENTION_ROLE_PASS
            ? pass_asks(w, l, rule, &both.match)
            : blocked(w, l->table_id, rule));
}

/* Returns true if every rule that 'q' selects is harmless. */
static bool
rules_are_harmless(struct walk *w, const struct lookup *l,
                   const struct retention_query *q)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_stage *stage = &w->pipeline->stages[l->table_id];
    struct rule_collection rules;
    struct rule *first, *rule;
    bool ok;

    /* The first rule nearly always settles it. */
    rule_collection_init(&rules);
    retention_overlap_find(&stage->overlap, q, 1, &rules);
    first = rule_collection_n(&rules) ? *rule_collection_rules(&rules) : NULL;
    rule_collection_destroy(&rules);
    if (!first || !rule_is_harmless(w, l, first)) {
        return !first;
    }

    rule_collection_init(&rules);
    retention_overlap_find(&stage->overlap, q, MAX_BENEATH + 1, &rules);
    ok = (rule_collection_n(&rules) <= MAX_BENEATH
          || blocked(w, l->table_id, first));
    RULE_COLLECTION_FOR_EACH (rule, &rules) {
        ok = ok && (rule == first || rule_is_harmless(w, l, rule));
    }
    rule_collection_destroy(&rules);
    return ok;
}

/* Returns true if a miss may be on a port that has OFPPC_NO_PACKET_IN. */
static bool
may_be_muted(const struct walk *w)
{
    const struct ofport *port;

    if (!w->pipeline->any_muted) {
        return false;
    }
    port = ofproto_get_port(w->pipeline->ofproto,
                            retention_match_in_port(&w->rule->cr.match));
    return !port || port->pp.config & OFPUTIL_PC_NO_PACKET_IN;
}

/* Returns true if those of 'l''s packets that match no rule go only to the
 * controller. */
static bool
miss_asks(struct walk *w, const struct lookup *l)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = w->pipeline;
    enum ofputil_table_miss miss = p->stages[l->table_id].miss;
    bool asks;

    if (l->resubmit) {
        asks = false;
    } else if (miss == OFPUTIL_TABLE_MISS_CONTINUE) {
        struct lookup next = *l;

        next.table_id++;
        next.max_priority = INT_MAX;
        next.first = false;
        if (next.table_id < p->n_stages && w->n_lookups < MAX_LOOKUPS) {
            return lookup_asks(w, &next);
        }
        asks = false;
    } else if (miss == OFPUTIL_TABLE_MISS_DEFAULT) {
        /* On a bridge without a controller, the operator's choice of table is
         * the only sign that its misses are meant for one. */
        asks = (p->default_miss == RETENTION_MISS_ASKS
                || (p->default_miss == RETENTION_MISS_UNKNOWN && l->first
                    && !w->needs_controller));
        if (asks) {
            retention_pipeline_rely_on_default_miss(p);
        }
        asks = asks && !may_be_muted(w);
    } else {
        asks = miss == OFPUTIL_TABLE_MISS_CONTROLLER && !may_be_muted(w);
    }
    return asks || blocked(w, l->table_id, NULL);
}

/* Returns true if all of 'l''s packets go only to the controller. */
static bool
lookup_asks(struct walk *w, const struct lookup *l)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_stage *stage = &w->pipeline->stages[l->table_id];
    struct retention_query q = {
        .match = l->match,
        .max_priority = l->max_priority,
        .roles = ASKING_ROLES,
        .rule = l->first ? w->rule : NULL,
    };
    struct rule *cover;

    w->n_lookups++;
    if (!l->first) {
        retention_pipeline_rely_on_table(w->pipeline, w->rule, l->table_id,
                                         l->rewritten);
    }

    /* No packet gets below a rule that matches them all. */
    cover = retention_overlap_find_cover(&stage->overlap, &q);
    q.min_priority = cover ? cover->cr.priority : 0;
    q.roles = RETENTION_ROLE_ANY & ~RETENTION_ROLE_PUNT;

    if (!rules_are_harmless(w, l, &q)) {
        return false;
    } else if (!cover) {
        return miss_asks(w, l);
    }
    retention_pipeline_rely_on_rule(cover);
    return true;
}

static struct lookup
first_lookup(const struct retention_pipeline *p, const struct rule *rule)
{
    return (struct lookup) {
        .table_id = rule->table_id,
        .match = &rule->cr.match,
        .max_priority = rule->cr.priority,
        .first = true,
        .resubmit = p->stages[rule->table_id].resubmitted,
    };
}

/* Returns true if, without 'rule', its table and those after it would send its
 * packets only to the controller.  Otherwise, fills in '*obstacle'.
 *
 * On a bridge without a controller, a miss in 'rule''s own table is taken to
 * be meant for one, unless 'needs_controller' is true. */
bool
retention_fallback_asks(struct retention_pipeline *p, const struct rule *rule,
                        bool needs_controller,
                        struct retention_obstacle *obstacle)
    OVS_REQUIRES(ofproto_mutex)
{
    struct walk w = {
        .pipeline = p,
        .rule = rule,
        .obstacle = obstacle,
        .needs_controller = needs_controller,
    };
    struct lookup l = first_lookup(p, rule);

    return lookup_asks(&w, &l);
}

/* Returns true if retention_fallback_asks() stays true for inactive 'rule'
 * when 'lower' joins its table.  'lower' must overlap 'rule', have no higher
 * priority, and have a role other than RETENTION_ROLE_PUNT. */
bool
retention_fallback_survives(struct retention_pipeline *p,
                            const struct rule *rule, const struct rule *lower)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_obstacle obstacle;
    struct walk w = { .pipeline = p, .rule = rule, .obstacle = &obstacle };
    struct lookup l = first_lookup(p, rule);

    return rule_is_harmless(&w, &l, lower);
}

/* Rules that drop by way of another table. */

static bool jumps_drop(struct walk *, const struct rule *,
                       const struct minimatch *);
static bool lookup_drops(struct walk *, const struct lookup *);

/* Returns true if those of 'l''s packets that match no rule are dropped. */
static bool
miss_drops(struct walk *w, const struct lookup *l)
{
    enum ofputil_table_miss miss = w->pipeline->stages[l->table_id].miss;

    if (!l->resubmit && miss == OFPUTIL_TABLE_MISS_CONTINUE) {
        struct lookup next = *l;

        next.table_id++;
        return lookup_drops(w, &next);
    }
    return (l->resubmit || miss == OFPUTIL_TABLE_MISS_DROP
            || (miss == OFPUTIL_TABLE_MISS_DEFAULT
                && w->pipeline->default_miss == RETENTION_MISS_DROPS));
}

/* Returns true if 'l''s table, or those after it, are sure to drop all of its
 * packets. */
static bool
lookup_drops(struct walk *w, const struct lookup *l)
{
    struct retention_query q = {
        .match = l->match,
        .max_priority = INT_MAX,
        .roles = RETENTION_ROLE_DROP | RETENTION_ROLE_PASS,
    };
    struct retention_overlap *overlap;
    struct rule_collection others;
    struct rule *cover, *rule;
    bool drops;

    if (l->table_id >= w->pipeline->n_stages) {
        return true;
    } else if (++w->n_lookups > MAX_LOOKUPS) {
        return false;
    }

    overlap = &w->pipeline->stages[l->table_id].overlap;
    cover = retention_overlap_find_cover(overlap, &q);
    if (!cover && !miss_drops(w, l)) {
        return false;
    }

    q.min_priority = cover ? cover->cr.priority : 0;
    q.roles = RETENTION_ROLE_ANY & ~RETENTION_ROLE_DROP;
    rule_collection_init(&others);
    retention_overlap_find(overlap, &q, MAX_BENEATH + 1, &others);
    drops = rule_collection_n(&others) <= MAX_BENEATH;
    RULE_COLLECTION_FOR_EACH (rule, &others) {
        drops = (drops && rule->retention.role == RETENTION_ROLE_PASS
                 && !(retention_rule_effects(rule) & RETENTION_ASKS)
                 && jumps_drop(w, rule, l->match));
    }
    rule_collection_destroy(&others);
    return drops;
}

/* Narrows 'match' to the value that 'a' gives to the metadata or a register,
 * if it gives one. */
static void
apply_mark(const struct ofpact *a, struct match *match)
{
    if (a->type == OFPACT_WRITE_METADATA) {
        const struct ofpact_metadata *mark = ofpact_get_WRITE_METADATA(a);

        match_set_metadata_masked(match, mark->metadata, mark->mask);
    } else if (a->type == OFPACT_SET_FIELD) {
        const struct ofpact_set_field *sf = ofpact_get_SET_FIELD(a);
        const union mf_value *mask = ofpact_set_field_mask(sf);

        if (retention_field_is_scratch(sf->field)) {
            mf_set_flow_value_masked(sf->field, sf->value, mask, &match->flow);
            mf_set_flow_value_masked(sf->field, mask, mask, &match->wc.masks);
        }
    }
}

/* Returns true if 'jump' in 'rule' is sure to end in a drop for the packets in
 * 'match'.  A block is often one rule that marks packets and another that
 * drops those with the mark, so marks are followed. */
static bool
jump_drops(struct walk *w, const struct rule *rule, const struct ofpact *jump,
           const struct minimatch *match)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    struct retention_region region;
    struct minimatch marked;
    const struct ofpact *a;
    struct match expanded;
    struct lookup next;
    bool drops;

    follow_jump(rule, jump, match, &region, &next);
    if (jump == actions->ofpacts) {
        return lookup_drops(w, &next);
    }

    minimatch_expand(next.match, &expanded);
    OFPACT_FOR_EACH (a, actions->ofpacts, actions->ofpacts_len) {
        if (a < jump) {
            apply_mark(a, &expanded);
        }
    }
    minimatch_init(&marked, &expanded);
    next.match = &marked;
    drops = lookup_drops(w, &next);
    minimatch_destroy(&marked);
    return drops;
}

/* Returns true if 'rule' has a jump of its own, and each is sure to end in a
 * drop for the packets in 'match'. */
static bool
jumps_drop(struct walk *w, const struct rule *rule,
           const struct minimatch *match)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;
    bool any = false;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        if (retention_action_jump(a) >= 0) {
            if (!jump_drops(w, rule, a, match)) {
                return false;
            }
            any = true;
        }
    }
    return any;
}

/* Returns true if 'rule' has a jump of its own, and each leads to tables that
 * are sure to drop its packets. */
bool
retention_jumps_drop(struct retention_pipeline *p, const struct rule *rule)
{
    struct walk w = { .pipeline = p, .rule = rule };

    return jumps_drop(&w, rule, &rule->cr.match);
}

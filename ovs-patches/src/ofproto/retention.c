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

#include "retention.h"

#include "bitmap.h"
#include "coverage.h"
#include "openvswitch/ofp-port.h"
#include "retention-actions.h"
#include "retention-table.h"
#include "smap.h"
#include "util.h"

COVERAGE_DEFINE(retention_refused);

#define N_PORT_BITS (UINT16_MAX + 1)

/* A rule that has idled out in the present sweep. */
struct idle_rule {
    struct rule *rule;
    long long int used;
    size_t order;               /* Breaks ties in 'used'. */
    enum retention_refusal refusal;
};

/* A bridge that has, or has had, a retention setting. */
struct retention {
    struct smap config;         /* The "retain-*" keys in force. */
    struct retention_settings *settings; /* For each visible table. */

    /* Bitmaps of OpenFlow port numbers. */
    unsigned long *gone_ports;  /* Deleted, and not added again. */
    unsigned long *lost_ports;  /* To be handled by retention_run(). */
    bool any_lost;

    struct idle_rule *idle;
    size_t n_idle, allocated_idle;
};

/* Returns the first table with retention in 'ofproto' whose number is at least
 * 'id', or NULL if there is none. */
static struct retention_table *
next_table(const struct ofproto *ofproto, int id)
{
    for (; ofproto->retention && id < ofproto->n_tables; id++) {
        if (ofproto->tables[id].retention) {
            return ofproto->tables[id].retention;
        }
    }
    return NULL;
}

#define OFPROTO_FOR_EACH_RETENTION_TABLE(T, OFPROTO) \
    for (int id__ = 0; ((T) = next_table(OFPROTO, id__)) != NULL; \
         id__ = (T)->oftable - (OFPROTO)->tables + 1)

/* Returns the retention state of 'rule''s table, or NULL if it has none. */
static struct retention_table *
rule_table(const struct rule *rule)
{
    return rule->ofproto->tables[rule->table_id].retention;
}

/* Which rules may be inactive. */

static size_t
port_bit(ofp_port_t ofp_port)
{
    return ofp_to_u16(ofp_port) % N_PORT_BITS;
}

static bool
pp_is_down(const struct ofputil_phy_port *pp)
{
    return (pp->config & OFPUTIL_PC_PORT_DOWN
            || pp->state & OFPUTIL_PS_LINK_DOWN);
}

static bool
port_is_down(const struct ofproto *ofproto, ofp_port_t ofp_port)
{
    const struct ofport *port = ofproto_get_port(ofproto, ofp_port);

    return (port
            ? pp_is_down(&port->pp)
            : bitmap_is_set(ofproto->retention->gone_ports,
                            port_bit(ofp_port)));
}

static bool
port_is_lost(const struct ofproto *ofproto, ofp_port_t ofp_port)
{
    return bitmap_is_set(ofproto->retention->lost_ports, port_bit(ofp_port));
}

/* Returns true if a miss in 'oftable' goes on to the next table, as if it had
 * a rule below all the others that said so. */
static bool
miss_continues(const struct oftable *oftable)
{
    enum ofputil_table_miss miss;

    atomic_read_relaxed(&CONST_CAST(struct oftable *, oftable)->miss_config,
                        &miss);
    return miss == OFPUTIL_TABLE_MISS_CONTINUE;
}

/* Returns the reason why 'rule' may not be inactive, overlap aside, or
 * RETENTION_ACCEPTED. */
static enum retention_refusal
check_rule(const struct retention_table *t, const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_settings *s = &t->settings;
    bool learned, shortened;

    ovs_mutex_lock(&rule->mutex);
    learned = rule->retention.learned;
    shortened = rule->retention.shortened;
    ovs_mutex_unlock(&rule->mutex);

    /* With "delete_learned", other rules expire along with this one. */
    if (learned || rule_get_actions(rule)->has_learn_with_delete) {
        return RETENTION_REFUSED_LEARN;
    } else if (shortened) {
        return RETENTION_REFUSED_FIN_TIMEOUT;
    } else if (s->exclude
               && (rule->flow_cookie & s->exclude_mask) == s->exclude_cookie) {
        return RETENTION_REFUSED_COOKIE;
    } else if (rule->retention.punts) {
        /* It would save no packet-in, and once revived it would hide the rule
         * that the controller adds below it in answer. */
        return RETENTION_REFUSED_CONTROLLER;
    } else if (!s->drops && retention_rule_drops(rule)) {
        /* Each retry would renew a block that was meant to end. */
        return RETENTION_REFUSED_DROP;
    } else if (rule->retention.lost_port
               || retention_rule_uses_port(rule, port_is_down)) {
        return RETENTION_REFUSED_PORT;
    }
    return RETENTION_ACCEPTED;
}

/* Bridges. */

static void
configure_table(struct ofproto *ofproto, struct oftable *oftable,
                const struct retention_settings *s)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = oftable->retention;
    struct rule *rule;
    bool exclude_more;

    if (!s->enabled) {
        if (t) {
            retention_table_expire_all(t, RETENTION_REMOVED_FLUSH);
            ofproto_table_vacancy_changed(ofproto, oftable);
            retention_table_destroy(t);
        }
        return;
    }

    if (!t) {
        t = retention_table_create(ofproto, oftable);
    }
    exclude_more = ((t->settings.drops && !s->drops)
                    || t->settings.exclude != s->exclude
                    || t->settings.exclude_mask != s->exclude_mask
                    || t->settings.exclude_cookie != s->exclude_cookie);
    t->settings = *s;

    if (exclude_more) {
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            if (check_rule(t, rule) != RETENTION_ACCEPTED) {
                retention_table_expire(t, rule, RETENTION_REMOVED_EXCLUDED);
            }
        }
    }
    retention_table_reconfigure(t);
}

/* Configures retention in 'ofproto' from the "retain-*" keys of
 * 'other_config'.  Does nothing if they have not changed. */
void
retention_configure(struct ofproto *ofproto, const struct smap *other_config)
    OVS_EXCLUDED(ofproto_mutex)
{
    int n_tables = ofproto_get_n_visible_tables(ofproto);
    struct retention *retention = ofproto->retention;
    struct retention_settings *settings;
    struct smap config;

    retention_settings_filter(&config, other_config);
    if (retention
        ? smap_equal(&config, &retention->config)
        : smap_is_empty(&config)) {
        smap_destroy(&config);
        return;
    }

    if (!retention) {
        retention = ofproto->retention = xzalloc(sizeof *retention);
        retention->gone_ports = bitmap_allocate(N_PORT_BITS);
        retention->lost_ports = bitmap_allocate(N_PORT_BITS);
        smap_init(&retention->config);
    }

    settings = xmalloc(n_tables * sizeof *settings);
    retention_settings_parse(ofproto->name, &config, &retention->config,
                             settings, n_tables);
    smap_destroy(&retention->config);
    smap_clone(&retention->config, &config);
    smap_destroy(&config);

    ovs_mutex_lock(&ofproto_mutex);
    for (int i = 0; i < n_tables; i++) {
        configure_table(ofproto, &ofproto->tables[i], &settings[i]);
    }
    ovs_mutex_unlock(&ofproto_mutex);

    free(retention->settings);
    retention->settings = settings;
}

/* Frees the retention state of 'ofproto', which is being destroyed and whose
 * flow tables have been flushed. */
void
retention_destroy(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention *retention = ofproto->retention;
    struct retention_table *t;

    if (retention) {
        ovs_mutex_lock(&ofproto_mutex);
        while ((t = next_table(ofproto, 0)) != NULL) {
            retention_table_destroy(t);
        }
        ovs_mutex_unlock(&ofproto_mutex);

        ofproto->retention = NULL;
        smap_destroy(&retention->config);
        free(retention->settings);
        bitmap_free(retention->gone_ports);
        bitmap_free(retention->lost_ports);
        free(retention);
    }
}

/* Notes that a port of 'ofproto' has changed from 'old_pp' to 'new_pp' or, if
 * 'old_pp' is null, that it has been added or 'deleted'.  A bundle may be in
 * progress, so the rules are left to retention_run(). */
void
retention_port_changed(struct ofproto *ofproto,
                       const struct ofputil_phy_port *old_pp,
                       const struct ofputil_phy_port *new_pp, bool deleted)
{
    struct retention *retention = ofproto->retention;

    /* An added port counts as lost, because a rule that already has its number
     * was meant for some other port. */
    if (retention
        && (!old_pp
            || (!pp_is_down(old_pp) && pp_is_down(new_pp))
            || old_pp->state & ~new_pp->state & OFPUTIL_PS_LIVE)) {
        bitmap_set(retention->gone_ports, port_bit(new_pp->port_no), deleted);
        bitmap_set1(retention->lost_ports, port_bit(new_pp->port_no));
        retention->any_lost = true;
    }
}

/* Deletes the inactive rules that use a port that has gone down or away.  The
 * active ones will expire as usual even if the port comes back, since it may
 * then lead somewhere else. */
void
retention_run(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention_table *t;
    struct rule *rule;

    if (!ofproto->retention || !ofproto->retention->any_lost) {
        return;
    }

    ovs_mutex_lock(&ofproto_mutex);
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            if (retention_rule_uses_port(rule, port_is_lost)) {
                retention_table_expire(t, rule, RETENTION_REMOVED_PORT);
            }
        }
    }
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        if (rule_table(rule) && retention_rule_uses_port(rule, port_is_lost)) {
            rule->retention.lost_port = true;
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);

    memset(ofproto->retention->lost_ports, 0, bitmap_n_bytes(N_PORT_BITS));
    ofproto->retention->any_lost = false;
}

/* Deletes the revived rules in table 'table_id' of 'ofproto', or in all of its
 * tables if 'table_id' is negative. */
void
retention_flush_revived(struct ofproto *ofproto, int table_id)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    LIST_FOR_EACH_SAFE (rule, expirable, &ofproto->expirable) {
        if (rule->retention.idled_out
            && (table_id < 0 || table_id == rule->table_id)) {
            rule->retention.removal = RETENTION_REMOVED_FLUSH;
            ofproto_rule_expire(rule, OFPRR_IDLE_TIMEOUT);
        }
    }
}

/* Tables. */

/* Returns the number of rules in 'oftable' that are not inactive. */
unsigned int
retention_n_active(const struct oftable *oftable)
{
    const struct retention_table *t = oftable->retention;

    return oftable->n_flows - (t ? t->n_inactive : 0);
}

/* Returns true if 'oftable' should find the rule that expires soonest to the
 * millisecond, so that the order of use goes on from its inactive rules to its
 * active ones.  A policy that preempts has an order of its own. */
bool
retention_wants_exact_eviction(const struct oftable *oftable)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_table *t = oftable->retention;

    return t && !(t->policy && t->preempting);
}

/* Must be called after a change to the flow limit, eviction mode or miss
 * configuration of 'oftable', before any rule is evicted for it. */
void
retention_table_changed(struct oftable *oftable)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = oftable->retention;

    if (t) {
        if (miss_continues(oftable)) {
            retention_table_expire_all(t, RETENTION_REMOVED_OVERLAP);
        }
        retention_table_reconfigure(t);
    }
}

/* The expiry sweep. */

/* Must precede the check of 'ofproto''s 'expirable' list, which it extends
 * with the inactive rules that have been hit. */
void
retention_sweep_start(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t;

    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        retention_table_sweep(t, now);
    }
}

/* Must be called for each active 'rule' that has an idle timeout, which has
 * passed if 'idle' is true.  Returns true if the caller should expire it. */
bool
retention_sweep_expires(struct rule *rule, bool idle, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention *retention = rule->ofproto->retention;

    /* The bound on a revived rule holds after retention is turned off. */
    if (rule->retention.idled_out
        && retention_rule_is_stale(rule, &retention->settings[rule->table_id],
                                   now)) {
        rule->retention.removal = RETENTION_REMOVED_MAX_STALE;
        return true;
    } else if (!idle || !rule_table(rule)) {
        return idle;
    }

    if (retention->n_idle >= retention->allocated_idle) {
        retention->idle = x2nrealloc(retention->idle,
                                     &retention->allocated_idle,
                                     sizeof *retention->idle);
    }
    retention->idle[retention->n_idle] = (struct idle_rule) {
        .rule = rule,
        .used = retention_rule_used(rule),
        .order = retention->n_idle,
    };
    retention->n_idle++;
    return false;
}

static int
compare_idle_rules(const void *a_, const void *b_)
{
    const struct idle_rule *a = a_;
    const struct idle_rule *b = b_;

    return (a->used != b->used
            ? (a->used > b->used ? 1 : -1)
            : (a->order > b->order) - (a->order < b->order));
}

/* Makes inactive, or expires, each rule that has idled out. */
static void
settle_idle_rules(struct retention *retention, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct idle_rule *end = &retention->idle[retention->n_idle];

    qsort(retention->idle, retention->n_idle, sizeof *retention->idle,
          compare_idle_rules);

    /* All are judged before any goes, so that their order does not matter.
     * Any of them may have gone already, along with a rule that learned it. */
    for (struct idle_rule *idle = retention->idle; idle < end; idle++) {
        struct retention_table *t = rule_table(idle->rule);

        idle->refusal = check_rule(t, idle->rule);
        if (idle->refusal == RETENTION_ACCEPTED
            && (miss_continues(t->oftable)
                || retention_overlap_covers(&t->overlap, idle->rule))) {
            idle->refusal = RETENTION_REFUSED_OVERLAP;
        }
    }

    for (struct idle_rule *idle = retention->idle; idle < end; idle++) {
        struct rule *rule = idle->rule;
        struct retention_table *t = rule_table(rule);

        if (rule->state != RULE_INSERTED) {
            continue;
        } else if (idle->refusal != RETENTION_ACCEPTED) {
            COVERAGE_INC(retention_refused);
            t->n_refused[idle->refusal]++;
            ofproto_rule_expire(rule, OFPRR_IDLE_TIMEOUT);
        } else {
            retention_table_deactivate(t, rule);
            if (retention_table_overstayed(t, rule, idle->used, now)) {
                retention_table_expire(t, rule, RETENTION_REMOVED_MAX_IDLE);
            } else if (retention_rule_is_stale(rule, &t->settings, now)) {
                retention_table_revoke(t, rule, RETENTION_REMOVED_MAX_STALE);
            }
        }
    }

    free(retention->idle);
    retention->idle = NULL;
    retention->n_idle = retention->allocated_idle = 0;
}

/* Must follow the check of 'ofproto''s 'expirable' list. */
void
retention_sweep_finish(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t;

    if (ofproto->retention && ofproto->retention->n_idle) {
        settle_idle_rules(ofproto->retention, now);
    }
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        retention_window_sample(&t->vacancy, retention_table_vacancy(t), now);
        retention_table_trim(t);
    }
}

/* The start of a flow_mod. */

/* Deletes 'rule' as part of 'ofm', if it is inactive and has not been hit. */
static void
give_up_inactive(struct ofproto_flow_mod *ofm, struct rule *rule,
                 enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    if (retention_table_still_idle(rule_table(rule), rule)) {
        rule->retention.removal = removal;
        ofproto_flow_mod_give_up(ofm, rule);
    }
}

/* If 'ofm' comes from a "learn" action, deletes the inactive rule that it
 * would modify.  The learned rule must not inherit that rule's timeouts, and
 * the controller that added the rule must hear that it is gone. */
void
retention_flow_mod_start(struct ofproto_flow_mod *ofm)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule = ofm->temp_rule;
    struct retention_table *t = rule ? rule_table(rule) : NULL;

    /* Nothing else can reach 'rule' yet, so its mutex is not needed. */
    if (t && t->n_inactive && rule->retention.learned) {
        struct rule *old_rule = rule_from_cls_rule(
            classifier_find_rule_exactly(&t->oftable->cls, &rule->cr,
                                         ofm->version));

        if (old_rule) {
            give_up_inactive(ofm, old_rule, RETENTION_REMOVED_REPLACED);
        }
    }
}

/* Deletes, as part of 'ofm', the inactive rules that would take packets from
 * new 'rule' or would fail its check for overlap. */
void
retention_uncover(struct ofproto_flow_mod *ofm, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = rule_table(rule);
    struct rule_collection rules;
    int max_priority = INT_MAX;
    struct rule *other;

    if (!t || !t->n_inactive) {
        return;
    }

    if (retention_rule_punts(rule)) {
        if (rule->state != RULE_INITIALIZED
            || !(rule->flags & OFPUTIL_FF_CHECK_OVERLAP)) {
            return;
        }
        max_priority = rule->cr.priority;
    }

    rule_collection_init(&rules);
    retention_overlap_find_inactive(&t->overlap, rule, max_priority, &rules);
    RULE_COLLECTION_FOR_EACH (other, &rules) {
        give_up_inactive(ofm, other, RETENTION_REMOVED_OVERLAP);
    }
    rule_collection_destroy(&rules);
}

/* Frees a slot in 'oftable' as part of 'ofm', if it is full and retention has
 * a rule to give up. */
void
retention_make_room(struct ofproto_flow_mod *ofm, struct oftable *oftable)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = oftable->retention;

    while (t && oftable->n_flows >= oftable->max_flows) {
        /* A table that is over its limit is not to lose several active rules
         * for one add. */
        bool preempt = t->preempting && oftable->n_flows == oftable->max_flows;
        struct rule *victim = retention_table_choose(t, preempt);

        if (!victim) {
            break;
        } else if (victim->retention.inactive) {
            give_up_inactive(ofm, victim, RETENTION_REMOVED_SLOT);
        } else {
            victim->retention.removal = RETENTION_REMOVED_SLOT;
            ofproto_flow_mod_give_up(ofm, victim);
        }
    }
}

/* Must be called just before 'new_rule' takes the place of 'old_rule', which
 * has the same match, by a 'modify' or else by an add. */
void
retention_replace_start(struct rule *old_rule, struct rule *new_rule,
                        bool modify)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule_retention *old = &old_rule->retention;
    struct rule_retention *new = &new_rule->retention;
    struct retention_table *t = rule_table(old_rule);
    bool inactive = t && retention_table_still_idle(t, old_rule);

    if (!modify) {
        return;
    }

    ovs_mutex_lock(&new_rule->mutex);
    ovs_mutex_lock(&old_rule->mutex);
    new->learned |= old->learned;
    new->shortened = old->shortened;
    new->lost_port = old->lost_port;
    new->idled_out = old->idled_out;
    if (inactive) {
        new->inactive = new->pending = true;
        new->serial = old->serial;
        ovs_list_insert(&old_rule->expirable, &new_rule->expirable);
    }
    ovs_mutex_unlock(&old_rule->mutex);
    ovs_mutex_unlock(&new_rule->mutex);
}

/* Restores the invariants after 'ofm' has started to replace rules, whose new
 * actions or cookie may not allow what the old ones did. */
void
retention_flow_mod_started(struct ofproto_flow_mod *ofm)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    if (!rule_collection_n(&ofm->old_rules)) {
        return;
    }

    RULE_COLLECTION_FOR_EACH (rule, &ofm->new_rules) {
        if (rule->state == RULE_INSERTED && rule->retention.inactive
            && check_rule(rule_table(rule), rule) != RETENTION_ACCEPTED) {
            give_up_inactive(ofm, rule, RETENTION_REMOVED_EXCLUDED);
        }
        if (rule->state == RULE_INSERTED) {
            retention_uncover(ofm, rule);
        }
    }
}

/* Must be called before 'rule''s state becomes RULE_INSERTED. */
void
retention_rule_insert(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = rule_table(rule);

    if (t) {
        retention_table_insert(t, rule);
    }
}

void
retention_rule_remove(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = rule_table(rule);

    if (t) {
        retention_table_remove(t, rule);
    }
}

/* The finish of a flow_mod. */

/* Must be called just before the provider's ->rule_insert(), with the same
 * arguments. */
void
retention_rule_added(struct rule *rule, struct rule *replaced_rule,
                     bool keep_counts)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = rule_table(rule);

    if (t) {
        retention_table_added(t, rule, replaced_rule, keep_counts);
    }
}

/* Must be called for each rule that is deleted or evicted, but not for one
 * that is replaced. */
void
retention_rule_deleted(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = rule_table(rule);

    if (t) {
        retention_table_deleted(t, rule);
    }
}

/* Rules. */

/* Returns the number of 'rules' that are not inactive. */
size_t
retention_count_active(const struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;
    size_t n = 0;

    RULE_COLLECTION_FOR_EACH (rule, rules) {
        n += !rule->retention.inactive;
    }
    return n;
}

/* Returns false if 'rule' should stay out of its table's eviction groups,
 * because it will go before they are consulted. */
bool
retention_rule_is_evictable(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    return !rule->retention.inactive || rule_table(rule)->preempting;
}

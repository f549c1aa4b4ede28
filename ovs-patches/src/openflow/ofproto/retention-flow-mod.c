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

/* Retention's part in a flow_mod: the rules that must make way for it. */

#include <config.h>

#include "retention.h"

#include "openvswitch/ofp-actions.h"
#include "retention-actions.h"
#include "retention-admission.h"
#include "retention-bridge.h"

/* The start of a flow_mod. */

static void
give_up(struct ofproto_flow_mod *ofm, struct rule *rule,
        enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    retention_rule_set_removal(rule, removal);
    ofproto_flow_mod_give_up(ofm, rule);
}

/* Deletes 'rule' as part of 'ofm', if it is inactive and has not been hit. */
static void
give_up_inactive(struct ofproto_flow_mod *ofm, struct rule *rule,
                 enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    if (rule->state == RULE_INSERTED
        && retention_table_still_idle(retention_get_table(rule), rule)) {
        give_up(ofm, rule, removal);
    }
}

/* Deletes 'rule', which 'ofm' is about to replace, if it is inactive or
 * revived.  Stock would have reported that rule's removal and counters, and
 * would start the new one afresh.  Returns 'rule' if it remains, otherwise
 * NULL.  'rule' may be null. */
struct rule *
retention_make_way(struct ofproto_flow_mod *ofm, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t;

    if (!rule || !rule->retention.idled_out) {
        return rule;
    }

    /* Counts a hit that the sweep has not seen yet. */
    t = retention_get_table(rule);
    if (t) {
        retention_table_still_idle(t, rule);
    }
    give_up(ofm, rule, RETENTION_REMOVED_REPLACED);
    return NULL;
}

/* Must be called before 'ofm' selects any rule. */
void
retention_flow_mod_start(struct ofproto_flow_mod *ofm)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule = ofm->temp_rule;
    struct retention_table *t = rule ? retention_get_table(rule) : NULL;

    /* Nothing else can reach 'rule' yet, so its mutex is not needed. */
    if (t && rule->retention.learned) {
        /* A learn is a modify in form, but an add in effect. */
        retention_make_way(ofm, rule_from_cls_rule(
            classifier_find_rule_exactly(&t->oftable->cls, &rule->cr,
                                         ofm->version)));
    }
}

/* Returns true if 'new' would be of no use in place of an inactive rule in
 * 't', because it has timeouts, which only an add uses, or could not stay
 * inactive, which would leave no rule at all. */
static bool
needs_add(const struct retention_table *t, const struct rule *new)
    OVS_REQUIRES(ofproto_mutex)
{
    return (new->idle_timeout || new->hard_timeout
            || (retention_rule_role(new, retention_rule_effects(new))
                & RETENTION_ROLE_DROP)
            || retention_admission_check_rule(t, new) != RETENTION_ACCEPTED);
}

/* Must be called once modify 'ofm' has selected its rules.
 *
 * Before OpenFlow 1.2, a modify that selects no rule adds one, so if all that
 * 'ofm' selects are inactive, stock would add.  They are modified like any
 * others unless needs_add(), in which case this deletes them and lets 'ofm'
 * add. */
void
retention_modify_start(struct ofproto_flow_mod *ofm)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = NULL;
    struct rule *rule;

    if (!ofm->modify_may_add_flow) {
        return;
    }
    RULE_COLLECTION_FOR_EACH (rule, &ofm->old_rules) {
        t = retention_get_table(rule);
        if (!rule->retention.inactive
            || !retention_table_still_idle(t, rule)) {
            return;
        }
    }

    if (t && needs_add(t, ofm->temp_rule)) {
        RULE_COLLECTION_FOR_EACH (rule, &ofm->old_rules) {
            give_up(ofm, rule, RETENTION_REMOVED_REPLACED);
        }
        rule_collection_destroy(&ofm->old_rules);
        rule_collection_init(&ofm->old_rules);
    }
}

/* Deletes, as part of 'ofm', the inactive rules in the table of new 'rule'
 * that would take packets from it or would fail its check for overlap. */
static void
uncover_in_table(struct ofproto_flow_mod *ofm, struct retention_pipeline *p,
                 const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    bool checks = (rule->state == RULE_INITIALIZED
                   && rule->flags & OFPUTIL_FF_CHECK_OVERLAP);
    bool punts = rule->retention.role == RETENTION_ROLE_PUNT;
    const struct retention_query q = {
        .match = &rule->cr.match,
        .min_priority = rule->cr.priority,
        .max_priority = punts ? rule->cr.priority : INT_MAX,
        .roles = RETENTION_ROLE_ANY,
        .inactive = true,
        .rule = rule,
    };
    struct rule_collection rules;
    struct rule *other;

    if (punts && !checks) {
        return;
    }

    rule_collection_init(&rules);
    retention_overlap_find(&p->stages[rule->table_id].overlap, &q, SIZE_MAX,
                           &rules);
    RULE_COLLECTION_FOR_EACH (other, &rules) {
        if ((checks && other->cr.priority == rule->cr.priority)
            || !retention_table_may_recheck(other)
            || !retention_fallback_survives(p, other, rule)) {
            give_up_inactive(ofm, other, RETENTION_REMOVED_OVERLAP);
        }
    }
    rule_collection_destroy(&rules);
}

/* Deletes, as part of 'ofm', the inactive rules in any table that would take
 * packets from new 'rule', and those that would fail its check for overlap. */
void
retention_uncover(struct ofproto_flow_mod *ofm, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(rule->ofproto);
    struct retention_table *t = retention_get_table(rule);
    bool any_inactive = t && t->n_inactive;
    struct rule_collection rules;
    struct rule *other;

    if (!p || rule->table_id >= p->n_stages
        || (!any_inactive && !p->stages[rule->table_id].any_dependent)) {
        return;
    }

    retention_pipeline_set_role(rule);
    if (any_inactive) {
        uncover_in_table(ofm, p, rule);
    }

    if (rule->retention.role != RETENTION_ROLE_PUNT) {
        rule_collection_init(&rules);
        retention_pipeline_find_dependents(p, rule, &rules);
        RULE_COLLECTION_FOR_EACH (other, &rules) {
            give_up_inactive(ofm, other, RETENTION_REMOVED_OVERLAP);
        }
        rule_collection_destroy(&rules);
    }
}

/* Frees a slot in 'oftable' as part of 'ofm', if it is full and retention has
 * a rule to give up. */
void
retention_make_room(struct ofproto_flow_mod *ofm, struct oftable *oftable)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = oftable->retention;

    while (t && oftable->n_flows >= oftable->max_flows) {
        struct rule *victim = retention_table_free_slot(t);

        if (!victim) {
            break;
        } else if (victim->retention.inactive) {
            give_up_inactive(ofm, victim, RETENTION_REMOVED_SLOT);
        } else {
            give_up(ofm, victim, RETENTION_REMOVED_SLOT);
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
    struct retention_pipeline *p = retention_get_pipeline(old_rule->ofproto);
    struct retention_table *t = retention_get_table(old_rule);
    bool inactive = t && retention_table_still_idle(t, old_rule);

    if (modify) {
        retention_rule_inherit(new_rule, old_rule);
        if (inactive) {
            retention_table_modify(old_rule, new_rule);
        }
    }
    if (p) {
        retention_pipeline_replace(p, old_rule, new_rule);
    }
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
            && retention_admission_check_rule(retention_get_table(rule), rule)
               != RETENTION_ACCEPTED) {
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
    struct retention_pipeline *p = retention_get_pipeline(rule->ofproto);
    struct retention_table *t = retention_get_table(rule);

    if (p) {
        retention_pipeline_insert(p, rule);
    }
    if (t) {
        retention_table_insert(t, rule);
    }
}

void
retention_rule_remove(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(rule->ofproto);
    struct retention_table *t = retention_get_table(rule);

    if (p) {
        retention_pipeline_remove(p, rule);
    }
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
    struct retention_table *t = retention_get_table(rule);

    if (t) {
        retention_table_added(t, rule, replaced_rule, keep_counts);
    }
}

/* Must be called for each rule that is deleted or evicted, but not for one
 * that is replaced, once its 'removed_reason' is set. */
void
retention_rule_deleted(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = retention_get_table(rule);

    if (t) {
        retention_table_deleted(t, rule);
    }
}

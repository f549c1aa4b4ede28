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

#include "retention-admission.h"

#include "coverage.h"
#include "retention-actions.h"
#include "retention-bridge.h"

COVERAGE_DEFINE(retention_recheck);

/* Returns true if 'rule', whose actions and groups have 'effects', sends
 * packets nowhere. */
static bool
rule_drops(const struct rule *rule, unsigned int effects)
{
    return (!(effects & (RETENTION_ASKS | RETENTION_OUTPUTS))
            && (!(effects & RETENTION_JUMPS)
                || retention_jumps_drop(retention_get_pipeline(rule->ofproto),
                                        rule)));
}

/* Returns the reason why 'rule' may not be inactive, whatever would take its
 * packets in its absence, or RETENTION_ACCEPTED. */
enum retention_refusal
retention_admission_check_rule(const struct retention_table *t,
                               const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_settings *s = &t->settings;
    enum retention_refusal past = retention_rule_refusal(rule);
    struct retention_reach reach;

    /* With "delete_learned", other rules expire along with this one. */
    if (rule_get_actions(rule)->has_learn_with_delete) {
        return RETENTION_REFUSED_LEARN;
    } else if (past != RETENTION_ACCEPTED) {
        return past;
    } else if (s->exclude
               && (rule->flow_cookie & s->exclude_mask) == s->exclude_cookie) {
        return RETENTION_REFUSED_COOKIE;
    }

    reach = retention_ports_trace(&t->ofproto->retention->ports, rule);
    if (reach.effects & RETENTION_CLAUSE
        || MINIFLOW_GET_U32(&rule->cr.match.mask->masks, conj_id)) {
        /* Their matches do not show which packets such rules share. */
        return RETENTION_REFUSED_CONJUNCTION;
    } else if (retention_effects_only_ask(reach.effects)) {
        /* It would save no packet-in, and once revived it would hide the rule
         * that the controller adds below it in answer. */
        return RETENTION_REFUSED_CONTROLLER;
    } else if (reach.down) {
        return RETENTION_REFUSED_PORT;
    } else if (!s->drops && rule_drops(rule, reach.effects)) {
        /* Each retry would renew a block that was meant to end. */
        return RETENTION_REFUSED_DROP;
    } else if (!s->rewrites && reach.effects & RETENTION_TRANSLATES) {
        /* A load balancer or NAT remembers the connection only for as long as
         * packet-ins show it, and would choose anew at a later miss. */
        return RETENTION_REFUSED_REWRITE;
    }
    return RETENTION_ACCEPTED;
}

static enum retention_refusal
check(const struct retention_table *t, const struct rule *rule,
      bool needs_controller, struct retention_obstacle *obstacle)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(t->ofproto);
    enum retention_refusal refusal = retention_admission_check_rule(t, rule);

    return (refusal != RETENTION_ACCEPTED ? refusal
            : p->stages[rule->table_id].shared ? RETENTION_REFUSED_PIPELINE
            : retention_fallback_asks(p, rule, needs_controller, obstacle)
            ? RETENTION_ACCEPTED : RETENTION_REFUSED_OVERLAP);
}

/* Returns the reason why 'rule' may not be inactive, or RETENTION_ACCEPTED.
 * For RETENTION_REFUSED_OVERLAP, fills in '*obstacle'. */
enum retention_refusal
retention_admission_check(const struct retention_table *t,
                          const struct rule *rule,
                          struct retention_obstacle *obstacle)
    OVS_REQUIRES(ofproto_mutex)
{
    return check(t, rule, false, obstacle);
}

/* Ends retention for 'rule' because of 'bar'.  An inactive rule goes now, and
 * a revived one as soon as a controller can add it again.  Any other expires
 * as usual. */
void
retention_admission_end(struct rule *rule, enum retention_bar bar)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = retention_get_table(rule);

    /* With "delete_learned", one deletion can bring about another. */
    if (rule->state != RULE_INSERTED) {
        return;
    }

    if ((t && retention_table_still_idle(t, rule))
        || (rule->retention.idled_out
            && retention_may_end_revived(rule->ofproto))) {
        retention_rule_expire(rule, retention_bar_removal(bar));
    } else if (!rule->retention.bar) {
        retention_rule_set_bar(rule, bar);
        if (t) {
            retention_overlap_remove(t->overlap, rule);
            retention_overlap_insert(t->overlap, rule);
        }
    }
}

/* Does the same for each of 'rules', and destroys 'rules'. */
void
retention_admission_end_all(struct rule_collection *rules,
                            enum retention_bar bar)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    RULE_COLLECTION_FOR_EACH (rule, rules) {
        retention_admission_end(rule, bar);
    }
    rule_collection_destroy(rules);
}

/* Deletes inactive 'rule' if it may no longer be inactive. */
static void
recheck(struct retention_table *t, struct rule *rule, bool needs_controller)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_obstacle obstacle;
    enum retention_refusal why = check(t, rule, needs_controller, &obstacle);

    COVERAGE_INC(retention_recheck);
    if (why == RETENTION_REFUSED_OVERLAP
        || why == RETENTION_REFUSED_PIPELINE) {
        retention_table_expire(t, rule, RETENTION_REMOVED_OVERLAP);
    } else if (why == RETENTION_REFUSED_PORT) {
        retention_table_expire(t, rule, RETENTION_REMOVED_PORT);
    } else if (why != RETENTION_ACCEPTED) {
        retention_table_expire(t, rule, RETENTION_REMOVED_EXCLUDED);
    }
}

/* Ends retention for the rules that use a port that has gone down or away.
 * The controller may take them to have expired long ago, and if the port comes
 * back it may lead somewhere else. */
static void
handle_lost_ports(struct ofproto *ofproto)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_ports *ports = &ofproto->retention->ports;
    struct rule_collection rules;
    struct retention_table *t;
    struct rule *rule;

    rule_collection_init(&rules);
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        LIST_FOR_EACH (rule, expirable, retention_table_order(t)) {
            if (retention_ports_trace(ports, rule).lost) {
                rule_collection_add(&rules, rule);
            }
        }
    }
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        if (retention_get_table(rule)
            && retention_ports_trace(ports, rule).lost) {
            rule_collection_add(&rules, rule);
        }
    }
    retention_admission_end_all(&rules, RETENTION_BAR_PORT);
    retention_ports_forget_lost(ports);
}

static void
recheck_suspects(struct retention_pipeline *p)
    OVS_REQUIRES(ofproto_mutex)
{
    struct hmapx suspects = HMAPX_INITIALIZER(&suspects);
    struct hmapx_node *node;

    /* A bundle that failed leaves suspects too, but must not cost a rule. */
    bool unchanged = p->version == p->ofproto->tables_version;

    /* The deletion of an inactive rule deletes no other. */
    retention_pipeline_take_suspects(p, &suspects);
    HMAPX_FOR_EACH (node, &suspects) {
        struct rule *rule = node->data;
        struct retention_table *t = retention_get_table(rule);

        if (!rule->retention.inactive) {
            continue;
        } else if (unchanged || retention_table_may_recheck(rule)) {
            /* Whoever adds a miss entry expects a drop without it. */
            recheck(t, rule, true);
        } else {
            retention_table_expire(t, rule, RETENTION_REMOVED_OVERLAP);
        }
    }
    hmapx_destroy(&suspects);
}

/* Deletes the inactive rules that changes to 'ofproto', which must have a
 * pipeline, have made unsafe.  Must not be called in a bundle. */
void
retention_admission_run(struct ofproto *ofproto)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);
    struct retention_table *t;
    struct rule *rule;

    retention_pipeline_refresh(p);
    if (p->ports->any_lost) {
        handle_lost_ports(ofproto);
    }

    if (!hmapx_is_empty(&p->suspects)) {
        recheck_suspects(p);
    }
    if (p->all_suspect) {
        retention_pipeline_forget_dependents(p);
        OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
            LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
                recheck(t, rule, false);
            }
        }
    }
    retention_pipeline_checked(p);
}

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

/* Changes to nearby rules that one rule outlasts while it is inactive. */
#define MAX_RECHECKS 64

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
    struct retention_reach reach;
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
    } else if (rule->retention.restored) {
        return RETENTION_REFUSED_RESTORED;
    } else if (rule->retention.moved) {
        return RETENTION_REFUSED_MOVE;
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
    } else if (rule->retention.lost_port || reach.down) {
        return RETENTION_REFUSED_PORT;
    } else if (!s->drops && rule_drops(rule, reach.effects)) {
        /* Each retry would renew a block that was meant to end. */
        return RETENTION_REFUSED_DROP;
    }
    return RETENTION_ACCEPTED;
}

/* Returns the reason why 'rule' may not be inactive, or RETENTION_ACCEPTED.
 * For RETENTION_REFUSED_OVERLAP, fills in '*obstacle'. */
enum retention_refusal
retention_admission_check(const struct retention_table *t,
                          const struct rule *rule,
                          struct retention_obstacle *obstacle)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(t->ofproto);
    enum retention_refusal refusal = retention_admission_check_rule(t, rule);

    return (refusal != RETENTION_ACCEPTED ? refusal
            : p->stages[rule->table_id].shared ? RETENTION_REFUSED_PIPELINE
            : retention_fallback_asks(p, rule, obstacle) ? RETENTION_ACCEPTED
            : RETENTION_REFUSED_OVERLAP);
}

/* Returns false if inactive 'rule' should go without another look, after a
 * change to a rule that it overlaps.  Otherwise, N such changes under M
 * inactive rules could take N * M steps. */
bool
retention_admission_may_recheck(struct rule *rule)
{
    if (rule->retention.n_rechecks >= MAX_RECHECKS) {
        return false;
    }
    rule->retention.n_rechecks++;
    return true;
}

/* Deletes inactive 'rule' if it may no longer be inactive. */
static void
recheck(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_obstacle obstacle;
    enum retention_refusal why = retention_admission_check(t, rule, &obstacle);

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

/* Deletes the inactive and revived rules that use a port that has gone down or
 * away, since the controller may take them to have expired long ago.  The
 * others will expire as usual even if the port comes back, since it may then
 * lead somewhere else. */
static void
handle_lost_ports(struct ofproto *ofproto)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_ports *ports = &ofproto->retention->ports;
    struct rule_collection revived;
    struct retention_table *t;
    struct rule *rule;

    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            if (retention_ports_trace(ports, rule).lost) {
                retention_table_revoke(t, rule, RETENTION_REMOVED_PORT);
            }
        }
    }

    /* With "delete_learned", one deletion can bring about another. */
    rule_collection_init(&revived);
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        if (retention_get_table(rule)
            && retention_ports_trace(ports, rule).lost) {
            rule->retention.lost_port = true;
            if (rule->retention.idled_out) {
                rule_collection_add(&revived, rule);
            }
        }
    }
    RULE_COLLECTION_FOR_EACH (rule, &revived) {
        if (rule->state == RULE_INSERTED) {
            retention_table_revoke(retention_get_table(rule), rule,
                                   RETENTION_REMOVED_PORT);
        }
    }
    rule_collection_destroy(&revived);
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

    /* Whoever adds a miss entry expects misses to be dropped without it. */
    p->default_miss_doubted = true;

    /* The deletion of an inactive rule deletes no other. */
    hmapx_swap(&suspects, &p->suspects);
    HMAPX_FOR_EACH (node, &suspects) {
        struct rule *rule = node->data;
        struct retention_table *t = retention_get_table(rule);

        if (!rule->retention.inactive) {
            continue;
        } else if (unchanged || retention_admission_may_recheck(rule)) {
            recheck(t, rule);
        } else {
            retention_table_expire(t, rule, RETENTION_REMOVED_OVERLAP);
        }
    }
    hmapx_destroy(&suspects);

    p->default_miss_doubted = false;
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
        p->all_suspect = false;
        retention_pipeline_forget_dependents(p);
        OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
            LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
                recheck(t, rule);
            }
        }
    }
    p->version = ofproto->tables_version;
}

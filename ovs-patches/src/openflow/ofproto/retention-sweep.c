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

/* Retention's part in the expiry sweep. */

#include <config.h>

#include "retention.h"

#include "retention-admission.h"
#include "retention-bridge.h"
#include "util.h"

/* A rule that has idled out in the present sweep. */
struct idle_rule {
    struct rule *rule;
    long long int used;
    size_t order;               /* Breaks ties in 'used'. */
};

/* Bridges are swept one at a time. */
static struct idle_rule *idle_rules OVS_GUARDED_BY(ofproto_mutex);
static size_t n_idle OVS_GUARDED_BY(ofproto_mutex);
static size_t allocated_idle OVS_GUARDED_BY(ofproto_mutex);

/* Must precede the check of 'ofproto''s 'expirable' list, which it extends
 * with the inactive rules that have been hit. */
void
retention_sweep_start(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);
    struct retention_table *t;

    if (p) {
        retention_pipeline_review_groups(p);
    }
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
    const struct retention *retention = rule->ofproto->retention;
    enum retention_bar bar = rule->retention.bar;

    /* What is due for a revived rule stays so after retention is off. */
    if (rule->retention.idled_out
        && (bar || retention_rule_is_stale(
                       rule, &retention->settings[rule->table_id], now))
        && (idle || retention_may_end_revived(rule->ofproto))) {
        retention_rule_set_removal(rule, (bar ? retention_bar_removal(bar)
                                          : RETENTION_REMOVED_MAX_STALE));
        return true;
    } else if (!idle || !retention_get_table(rule)) {
        return idle;
    }

    if (n_idle >= allocated_idle) {
        idle_rules = x2nrealloc(idle_rules, &allocated_idle,
                                sizeof *idle_rules);
    }
    idle_rules[n_idle] = (struct idle_rule) { .rule = rule, .order = n_idle };
    n_idle++;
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
settle_idle_rules(long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct idle_rule *rules = idle_rules;
    size_t n_accepted = 0;

    /* All are judged before any goes, so that their order does not matter.
     * Any of them may have gone already, along with a rule that learned it. */
    for (size_t i = 0; i < n_idle; i++) {
        struct idle_rule idle = rules[i];
        struct retention_table *t = retention_get_table(idle.rule);
        struct retention_obstacle obstacle;
        enum retention_refusal refusal;

        if (idle.rule->state != RULE_INSERTED) {
            continue;
        }
        refusal = retention_admission_check(t, idle.rule, &obstacle);
        if (refusal == RETENTION_ACCEPTED) {
            idle.used = retention_rule_used(idle.rule);
            rules[i] = rules[n_accepted];
            rules[n_accepted++] = idle;
        } else {
            retention_table_refused(t, refusal);
            if (refusal == RETENTION_REFUSED_OVERLAP) {
                retention_table_obstructed(t, obstacle.table_id, obstacle.rule,
                                           now);
            }
        }
    }

    /* The accepted rules go first, so that they become suspects if they rely
     * on a rule that is about to expire. */
    qsort(rules, n_accepted, sizeof *rules, compare_idle_rules);
    for (size_t i = 0; i < n_accepted; i++) {
        struct rule *rule = rules[i].rule;
        struct retention_table *t = retention_get_table(rule);

        retention_table_deactivate(t, rule, rules[i].used);
        if (retention_table_overstayed(t, rule, rules[i].used, now)) {
            retention_table_expire(t, rule, RETENTION_REMOVED_MAX_IDLE);
        } else if (retention_rule_is_stale(rule, &t->settings, now)) {
            retention_table_expire(t, rule, RETENTION_REMOVED_MAX_STALE);
        }
    }
    for (size_t i = n_accepted; i < n_idle; i++) {
        if (rules[i].rule->state == RULE_INSERTED) {
            ofproto_rule_expire(rules[i].rule, OFPRR_IDLE_TIMEOUT);
        }
    }

    free(idle_rules);
    idle_rules = NULL;
    n_idle = allocated_idle = 0;
}

/* Must follow the check of 'ofproto''s 'expirable' list. */
void
retention_sweep_finish(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t;

    if (n_idle) {
        retention_admission_run(ofproto);
        settle_idle_rules(now);
    }
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        retention_table_finish_sweep(t, now);
    }
}

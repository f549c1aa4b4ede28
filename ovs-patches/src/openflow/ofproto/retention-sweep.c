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

#include "coverage.h"
#include "retention-admission.h"
#include "retention-bridge.h"
#include "retention-explain.h"
#include "util.h"

COVERAGE_DEFINE(retention_refused);

/* A rule that has idled out in the present sweep. */
struct retention_idle_rule {
    struct rule *rule;
    long long int used;
    size_t order;               /* Breaks ties in 'used'. */
};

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
        retention_review_moves(ofproto, now);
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
    struct retention *retention = rule->ofproto->retention;

    /* The bound on a revived rule holds after retention is turned off. */
    if (rule->retention.idled_out
        && retention_rule_is_stale(rule, &retention->settings[rule->table_id],
                                   now)) {
        rule->retention.removal = RETENTION_REMOVED_MAX_STALE;
        return true;
    } else if (!idle || !retention_get_table(rule)) {
        return idle;
    }

    if (retention->n_idle >= retention->allocated_idle) {
        retention->idle = x2nrealloc(retention->idle,
                                     &retention->allocated_idle,
                                     sizeof *retention->idle);
    }
    retention->idle[retention->n_idle] = (struct retention_idle_rule) {
        .rule = rule,
        .order = retention->n_idle,
    };
    retention->n_idle++;
    return false;
}

static int
compare_idle_rules(const void *a_, const void *b_)
{
    const struct retention_idle_rule *a = a_;
    const struct retention_idle_rule *b = b_;

    return (a->used != b->used
            ? (a->used > b->used ? 1 : -1)
            : (a->order > b->order) - (a->order < b->order));
}

/* Makes inactive, or expires, each rule that has idled out. */
static void
settle_idle_rules(struct retention *retention, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_idle_rule *rules = retention->idle;
    size_t n_accepted = 0;

    /* All are judged before any goes, so that their order does not matter.
     * Any of them may have gone already, along with a rule that learned it. */
    for (size_t i = 0; i < retention->n_idle; i++) {
        struct retention_idle_rule idle = rules[i];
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
            COVERAGE_INC(retention_refused);
            t->n_refused[refusal]++;
            if (refusal == RETENTION_REFUSED_OVERLAP) {
                retention_explain_note_obstacle(t, &obstacle, now);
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
            retention_table_revoke(t, rule, RETENTION_REMOVED_MAX_STALE);
        }
    }
    for (size_t i = n_accepted; i < retention->n_idle; i++) {
        if (rules[i].rule->state == RULE_INSERTED) {
            ofproto_rule_expire(rules[i].rule, OFPRR_IDLE_TIMEOUT);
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
        retention_admission_run(ofproto);
        settle_idle_rules(ofproto->retention, now);
    }
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        retention_window_sample(&t->vacancy, retention_table_vacancy(t), now);
        retention_table_trim(t);
    }
}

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

#include "retention-table.h"

#include "coverage.h"
#include "openvswitch/dynamic-string.h"
#include "retention-policy.h"
#include "timeval.h"
#include "util.h"

COVERAGE_DEFINE(retention_retained);
COVERAGE_DEFINE(retention_reactivated);
COVERAGE_DEFINE(retention_refused);
COVERAGE_DEFINE(retention_removed);

/* Inactive rules in a table that has neither a flow limit nor a "max". */
#define DEFAULT_MAX 10000

/* Histories are not sized for more rules than this. */
#define MAX_CAPACITY (1u << 20)

/* Changes to nearby rules that one rule outlasts while it is inactive. */
#define MAX_RECHECKS 64

static bool
rule_punts(const struct rule *rule)
{
    return rule->retention.role == RETENTION_ROLE_PUNT;
}

static uint64_t
rule_n_packets(struct rule *rule)
{
    struct pkt_stats stats;
    long long int used;

    rule->ofproto->ofproto_class->rule_get_stats(rule, &stats, &used);
    return stats.n_packets;
}

/* Ages. */

/* Returns the greatest age in 'bucket'.  Ages up to 8 have a bucket each, and
 * each doubling from there has four. */
uint64_t
retention_age_bound(size_t bucket)
{
    return (bucket < 8
            ? bucket + 1
            : (uint64_t) (5 + bucket % 4) << (bucket / 4 - 1));
}

static struct retention_age_bucket *
age_bucket(struct retention_table *t, uint32_t age)
{
    size_t bucket = age - 1;

    if (bucket >= 8) {
        int shift = log_2_floor(age - 1) - 2;

        bucket = 4 * shift + ((age - 1) >> shift);
    }
    if (bucket >= t->n_ages) {
        t->ages = xrealloc(t->ages, (bucket + 1) * sizeof *t->ages);
        memset(&t->ages[t->n_ages], 0,
               (bucket + 1 - t->n_ages) * sizeof *t->ages);
        t->n_ages = bucket + 1;
    }
    return &t->ages[bucket];
}

static void
count_reactivation(struct retention_table *t, uint32_t age)
{
    COVERAGE_INC(retention_reactivated);
    t->n_reactivated++;
    t->age_sum += age;
    age_bucket(t, age)->n_reactivated++;
}

/* Returns the age of inactive 'rule' without a walk along the list.  It is
 * exact for the oldest rule, and otherwise errs on the high side. */
static uint32_t
estimate_age(const struct retention_table *t, const struct rule *rule)
{
    return MAX(1, MIN(t->n_inactive, t->next_serial - rule->retention.serial));
}

/* Order. */

static int
compare_serials(const void *a_, const void *b_)
{
    const struct rule *const *a = a_;
    const struct rule *const *b = b_;

    return (int32_t) ((*a)->retention.serial - (*b)->retention.serial);
}

/* Returns the list of 't''s inactive rules, oldest first. */
struct ovs_list *
retention_table_order(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    if (OVS_UNLIKELY(!ovs_list_is_empty(&t->restored))) {
        struct ovs_list *position = t->inactive.next;
        struct rule_collection rules;
        struct rule *rule;

        rule_collection_init(&rules);
        LIST_FOR_EACH_POP (rule, expirable, &t->restored) {
            rule_collection_add(&rules, rule);
        }
        qsort(rule_collection_rules(&rules), rule_collection_n(&rules),
              sizeof rule, compare_serials);

        RULE_COLLECTION_FOR_EACH (rule, &rules) {
            for (; position != &t->inactive; position = position->next) {
                struct rule *other = CONTAINER_OF(position, struct rule,
                                                  expirable);

                if (compare_serials(&other, &rule) > 0) {
                    break;
                }
            }
            ovs_list_insert(position, &rule->expirable);
        }
        rule_collection_destroy(&rules);
    }
    return &t->inactive;
}

/* Changes of state. */

static void
set_inactive(struct retention_table *t, struct rule *rule, bool inactive)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.inactive = inactive;
    ovs_list_remove(&rule->expirable);
    ovs_list_push_back(inactive ? &t->inactive : &t->ofproto->expirable,
                       &rule->expirable);
    t->n_inactive += inactive ? 1 : -1;

    retention_overlap_toggled(t->overlap, rule);
    if (!t->preempting) {
        ofproto_rule_update_eviction(rule);
    }
    if (t->policy) {
        t->policy->class->toggled(t->policy, rule);
    }
}

/* Makes 'rule', which has idled out since it was last 'used', the newest
 * inactive rule. */
void
retention_table_deactivate(struct retention_table *t, struct rule *rule,
                           long long int used)
    OVS_REQUIRES(ofproto_mutex)
{
    COVERAGE_INC(retention_retained);
    t->n_retained++;
    rule->retention.serial = t->next_serial++;
    rule->retention.n_rechecks = 0;
    retention_rule_set_idled_out(rule, used + rule->idle_timeout * 1000);
    set_inactive(t, rule, true);
}

/* Returns true if inactive 'rule', last used at 'used', has been hit.  Every
 * inactive rule was past its idle timeout at the last sweep. */
static bool
was_hit(const struct retention_table *t, const struct rule *rule,
        long long int used)
    OVS_REQUIRES(ofproto_mutex)
{
    return used + rule->idle_timeout * 1000 >= t->last_sweep;
}

/* Returns true if 'rule' is inactive and has not been hit.  If it has, makes
 * it active. */
bool
retention_table_still_idle(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    /* A pending rule has yet to receive its predecessor's statistics. */
    if (rule->retention.inactive && !rule->retention.pending
        && was_hit(t, rule, retention_rule_used(rule))) {
        count_reactivation(t, estimate_age(t, rule));
        set_inactive(t, rule, false);
    }
    return rule->retention.inactive;
}

/* Deletes 'rule' as having idled out, if it is inactive and has not been
 * hit. */
void
retention_table_expire(struct retention_table *t, struct rule *rule,
                       enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    if (retention_table_still_idle(t, rule)) {
        retention_rule_expire(rule, removal);
    }
}

/* Returns false if inactive 'rule' should go without another look, after a
 * change to a rule that it overlaps.  Otherwise, N such changes under M
 * inactive rules could take N * M steps. */
bool
retention_table_may_recheck(struct rule *rule)
{
    if (rule->retention.n_rechecks >= MAX_RECHECKS) {
        return false;
    }
    rule->retention.n_rechecks++;
    return true;
}

void
retention_table_expire_all(struct retention_table *t,
                           enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
        retention_table_expire(t, rule, removal);
    }
}

/* Returns true if 'rule', last used at 'used', idled out more than the
 * "max-idle" time ago. */
bool
retention_table_overstayed(const struct retention_table *t,
                           const struct rule *rule, long long int used,
                           long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    long long int max_idle = t->settings.max_idle;

    return max_idle && now > used + (rule->idle_timeout + max_idle) * 1000;
}

static bool
past_hard_timeout(const struct rule *rule, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    long long int modified;

    if (!rule->hard_timeout) {
        return false;
    }

    ovs_mutex_lock(&rule->mutex);
    modified = rule->modified;
    ovs_mutex_unlock(&rule->mutex);

    return now > modified + rule->hard_timeout * 1000;
}

/* Revives the inactive rules that have been hit, and deletes those whose time
 * is up. */
void
retention_table_sweep(struct retention_table *t, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct ovs_list *inactive = retention_table_order(t);
    struct rule *rule, *older;
    uint32_t age = 0;

    LIST_FOR_EACH_REVERSE_SAFE (rule, older, expirable, inactive) {
        long long int used;

        /* The walk is bound by cache misses. */
        if (older) {
            OVS_PREFETCH(&older->ofproto);
            OVS_PREFETCH(&older->idle_timeout);
            OVS_PREFETCH(&older->expirable);
            OVS_PREFETCH(older + 1);
        }

        age++;
        used = retention_rule_used(rule);
        if (was_hit(t, rule, used)) {
            count_reactivation(t, age);
            set_inactive(t, rule, false);
        } else if (past_hard_timeout(rule, now)) {
            retention_rule_set_removal(rule, RETENTION_REMOVED_HARD_TIMEOUT);
            ofproto_rule_expire(rule, OFPRR_HARD_TIMEOUT);
        } else if (retention_table_overstayed(t, rule, used, now)) {
            retention_table_expire(t, rule, RETENTION_REMOVED_MAX_IDLE);
        } else if (retention_rule_is_stale(rule, &t->settings, now)) {
            retention_table_expire(t, rule, RETENTION_REMOVED_MAX_STALE);
        }
    }
    t->last_sweep = now;

    if (t->policy) {
        t->policy->class->sweep(t->policy, now);
    }
}

/* The threshold. */

/* Returns the number of slots that active rules leave free. */
unsigned int
retention_table_vacancy(const struct retention_table *t)
{
    unsigned int n_active = t->oftable->n_flows - t->n_inactive;

    return t->oftable->max_flows - MIN(n_active, t->oftable->max_flows);
}

/* Returns the number of inactive rules that the operator's settings allow. */
unsigned int
retention_table_ceiling(const struct retention_table *t)
{
    const struct retention_settings *s = &t->settings;
    double vacancy;

    if (t->oftable->max_flows == UINT_MAX) {
        return s->max == RETENTION_UNSET ? DEFAULT_MAX : s->max;
    }

    /* The small term keeps, say, 0.29 * 100 from rounding down to 28. */
    vacancy = retention_window_mean(&t->vacancy, retention_table_vacancy(t));
    return MIN(s->weight * vacancy + 0.000001, s->max);
}

unsigned int
retention_table_threshold(const struct retention_table *t)
{
    return MIN(retention_table_ceiling(t), t->settings.target);
}

/* Returns the rule that 't' should give up next, or NULL if there is none.
 * Only with 'preempt' may it be an active rule.  An inactive one may have been
 * hit. */
static struct rule *
choose(struct retention_table *t, bool preempt)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *victim = NULL;

    if (t->n_inactive) {
        victim = CONTAINER_OF(ovs_list_front(retention_table_order(t)),
                              struct rule, expirable);
    }
    if (preempt) {
        struct rule *evictee = ofproto_table_next_eviction(t->oftable);

        if (!victim || (evictee && evictee->importance < victim->importance)) {
            victim = evictee;
        }
    }
    if (victim && t->policy) {
        victim = t->policy->class->choose(t->policy, victim, preempt,
                                          time_msec());
    }
    return victim;
}

/* Returns a restored rule of 't' that may have been inactive, or NULL if there
 * is none. */
static struct rule *
choose_maybe_idle(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    struct ovs_list *expirable = &t->ofproto->expirable;

    /* Rotates the list, so that the next search starts where this one ends. */
    while (t->n_maybe_idle && !ofproto_get_flow_restore_wait()) {
        struct rule *rule = CONTAINER_OF(ovs_list_pop_front(expirable),
                                         struct rule, expirable);

        ovs_list_push_back(expirable, &rule->expirable);
        if (rule->retention.maybe_idle
            && rule->table_id == retention_table_id(t)) {
            if (retention_rule_used(rule) <= rule->created) {
                return rule;
            }
            rule->retention.maybe_idle = false;
            t->n_maybe_idle--;
        }
    }
    return NULL;
}

/* Returns the rule that full table 't' should give up for an add, or NULL if
 * the add must fare as it would without retention. */
struct rule *
retention_table_free_slot(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct oftable *oftable = t->oftable;

    /* A table that is over its limit is not to lose several active rules for
     * one add. */
    struct rule *victim = choose(t, (t->preempting && oftable->n_flows
                                                      == oftable->max_flows));

    if (!victim && !oftable->eviction) {
        victim = choose_maybe_idle(t);
        t->n_refused_adds += !victim;
    }
    return victim;
}

/* Deletes the inactive rules that exceed the flow limit or the threshold. */
static void
trim(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    while (t->n_inactive && t->oftable->n_flows > t->oftable->max_flows) {
        retention_table_expire(t, choose(t, false), RETENTION_REMOVED_SLOT);
    }
    while (t->n_inactive > retention_table_threshold(t)) {
        retention_table_expire(t, choose(t, false),
                               RETENTION_REMOVED_THRESHOLD);
    }
    ofproto_table_vacancy_changed(t->ofproto, t->oftable);
}

/* Must be called once the rules that idled out in a sweep are inactive. */
void
retention_table_finish_sweep(struct retention_table *t, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    retention_window_sample(&t->vacancy, retention_table_vacancy(t), now);
    trim(t);
}

/* Rules coming and going. */

/* Gives 'new_rule' the place of inactive 'old_rule', which it modifies. */
void
retention_table_modify(struct rule *old_rule, struct rule *new_rule)
    OVS_REQUIRES(ofproto_mutex)
{
    new_rule->retention.inactive = new_rule->retention.pending = true;
    new_rule->retention.serial = old_rule->retention.serial;
    ovs_list_insert(&old_rule->expirable, &new_rule->expirable);
}

/* Notes that 'rule', which is about to be added, may have been inactive in an
 * earlier process.  Until it is hit, it gives up its slot to an add. */
void
retention_table_doubt(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.maybe_idle = true;
}

/* Adds 'rule' to 't''s data structures.  This can be reverted. */
void
retention_table_insert(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (t->policy) {
        t->policy->class->prefetch(t->policy, rule);
    }
    retention_rule_set_removal(rule, RETENTION_REMOVED_DELETE);
    t->n_maybe_idle += rule->retention.maybe_idle;

    if (rule->retention.inactive) {
        t->n_inactive++;

        /* A new rule already stands next to the one that it modifies. */
        if (rule->state == RULE_REMOVED) {
            ovs_list_push_back(&t->restored, &rule->expirable);
        }
    }
}

/* Removes 'rule' from 't''s data structures, except for its 'expirable' node.
 * This can be reverted. */
void
retention_table_remove(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (t->policy) {
        t->policy->class->prefetch(t->policy, rule);
    }
    t->n_maybe_idle -= rule->retention.maybe_idle;
    t->n_inactive -= rule->retention.inactive;
}

static void
forget_punt(struct retention_table *t, struct rule *rule)
{
    if (rule_punts(rule)) {
        t->punt_offset += rule_n_packets(rule);
        hmapx_find_and_delete(&t->punts, rule);
    }
}

static void
forget_rule(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.gone = true;
    forget_punt(t, rule);
    if (t->policy) {
        t->policy->class->remove(t->policy, rule, time_msec());
    }
}

static void
count_removal(struct retention_table *t, enum retention_removal removal)
{
    COVERAGE_INC(retention_removed);
    t->n_removed[removal]++;
}

/* The memo of a rule that was lost to the target. */
enum {
    MEMO_SERIAL,                /* The history's 'n_stored' before it. */
    MEMO_IDLE_SINCE,            /* When it idled out, in seconds. */
};

/* If 'rule' comes back after it was lost to the target, counts the age that it
 * would have reached: it would stand behind today's inactive rules and those
 * that were lost after it and have not come back. */
static void
count_missed(struct retention_table *t, const struct rule *rule)
{
    struct retention_memo memo;

    if (retention_history_take(&t->trimmed, rule, &memo)) {
        uint32_t idle = time_now() - memo.words[MEMO_IDLE_SINCE];
        uint32_t rank = t->trimmed.n_stored - memo.words[MEMO_SERIAL];

        if ((!t->settings.max_idle || idle <= t->settings.max_idle)
            && (!t->settings.max_stale || idle <= t->settings.max_stale)) {
            rank = MIN(rank, t->trimmed.n_records + 1);
            age_bucket(t, MAX(1, t->n_inactive + rank))->n_missed++;
        }
    }
}

/* Accounts for 'rule' having joined the table for good, in place of 'replaced'
 * if that is nonnull.  Must precede the transfer of 'replaced''s statistics,
 * which includes its counters if 'keep_counts' is true. */
void
retention_table_added(struct retention_table *t, struct rule *rule,
                      struct rule *replaced, bool keep_counts)
    OVS_REQUIRES(ofproto_mutex)
{
    /* Earlier in the bundle, "delete_learned" may have deleted 'rule'. */
    if (rule->retention.gone) {
        if (replaced) {
            forget_rule(t, replaced);
        }
        return;
    }

    rule->retention.pending = false;

    if (!replaced) {
        t->n_adds += rule->idle_timeout != 0;
        count_missed(t, rule);
    } else {
        if (rule_punts(rule) && keep_counts) {
            t->punt_offset -= rule_n_packets(replaced);
        }
        forget_punt(t, replaced);
    }

    if (rule_punts(rule)) {
        hmapx_add(&t->punts, rule);
    }
    if (t->policy) {
        t->policy->class->add(t->policy, rule, replaced, time_msec());
    }
}

/* Accounts for 'rule' having left the table for good. */
void
retention_table_deleted(struct retention_table *t, struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    enum retention_removal removal = rule->retention.removal;

    forget_rule(t, rule);

    if (rule->removed_reason == OFPRR_HARD_TIMEOUT) {
        t->n_hard_timeouts += rule->idle_timeout != 0;
    } else if (rule->removed_reason == OFPRR_DELETE) {
        t->n_deletes += !rule_punts(rule);
    } else if (rule->removed_reason == OFPRR_EVICTION) {
        t->n_evictions++;
    }

    if (!rule->retention.inactive) {
        if (removal == RETENTION_REMOVED_SLOT) {
            t->n_preempted++;
        } else if (removal != RETENTION_REMOVED_DELETE) {
            count_removal(t, removal);
        }
    } else if (removal == RETENTION_REMOVED_DELETE
               && was_hit(t, rule, retention_rule_used(rule))) {
        count_reactivation(t, estimate_age(t, rule));
    } else {
        count_removal(t, removal);
        if (removal == RETENTION_REMOVED_THRESHOLD
            && t->settings.target != RETENTION_UNSET) {
            struct retention_memo memo = { {
                [MEMO_SERIAL] = t->trimmed.n_stored,
                [MEMO_IDLE_SINCE] = (retention_rule_used(rule) / 1000
                                     + rule->idle_timeout),
            } };

            retention_history_put(&t->trimmed, rule, &memo);
        }
    }
}

/* Counts a rule that idled out and was not retained. */
void
retention_table_refused(struct retention_table *t,
                        enum retention_refusal refusal)
{
    COVERAGE_INC(retention_refused);
    t->n_refused[refusal]++;
}

/* Keeps 'rule', or a miss in 'table_id' if it is null, as the example of what
 * is in the way of 't''s rules, unless 't' has one from 'now'. */
void
retention_table_obstructed(struct retention_table *t, int table_id,
                           const struct rule *rule, long long int now)
{
    if (!t->obstacle || t->obstacle_time != now) {
        struct ds s = DS_EMPTY_INITIALIZER;

        if (rule) {
            retention_rule_format(rule, &s);
        }
        free(t->obstacle);
        t->obstacle = ds_steal_cstr(&s);
        t->obstacle_table = table_id;
        t->obstacle_time = now;
    }
}

/* Counts a miss in 't' for a packet whose path has a gap. */
void
retention_table_stranded(struct retention_table *t)
{
    t->n_stranded++;
}

/* Returns the number of packets, since 't' was created, that matched no rule
 * or one that only sends to the controller. */
uint64_t
retention_table_n_misses(const struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    uint64_t n = t->punt_offset;
    struct hmapx_node *node;
    unsigned long n_missed;

    HMAPX_FOR_EACH (node, &t->punts) {
        n += rule_n_packets(node->data);
    }
    atomic_read_relaxed(&t->oftable->n_missed, &n_missed);
    return n + n_missed;
}

/* Tables. */

/* Starts retention in 'oftable', whose rules are in 'overlap'.  The caller
 * must then call retention_table_configure(). */
struct retention_table *
retention_table_create(struct ofproto *ofproto, struct oftable *oftable,
                       struct retention_overlap *overlap)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = xzalloc(sizeof *t);
    struct rule *rule;

    t->ofproto = ofproto;
    t->oftable = oftable;
    ovs_list_init(&t->inactive);
    ovs_list_init(&t->restored);
    t->overlap = overlap;
    retention_window_init(&t->vacancy, 0);
    retention_history_init(&t->trimmed, 0);
    hmapx_init(&t->punts);

    CLS_FOR_EACH (rule, cr, &t->oftable->cls) {
        retention_table_insert(t, rule);
        if (rule_punts(rule)) {
            hmapx_add(&t->punts, rule);
        }
    }
    t->punt_offset = -retention_table_n_misses(t);
    atomic_read_relaxed(&oftable->n_matched, &t->matched_offset);
    atomic_read_relaxed(&oftable->n_missed, &t->missed_offset);

    oftable->retention = t;
    return t;
}

/* Ends retention in 't', which must have no inactive rules. */
void
retention_table_destroy(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    ovs_assert(!t->n_inactive);

    t->oftable->retention = NULL;
    if (t->policy) {
        t->policy->class->destroy(t->policy);
    }
    retention_window_destroy(&t->vacancy);
    retention_history_destroy(&t->trimmed);
    hmapx_destroy(&t->punts);
    free(t->ages);
    free(t->obstacle);
    free(t);
}

static void
restart_policy(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_policy_class *class = t->settings.policy;
    long long int now = time_msec();
    struct rule *rule;

    if (t->policy) {
        t->policy->class->destroy(t->policy);
    }
    t->policy = class ? class->create(class, t->capacity) : NULL;
    if (t->policy) {
        CLS_FOR_EACH (rule, cr, &t->oftable->cls) {
            class->add(t->policy, rule, NULL, now);
        }
    }
}

void
retention_table_configure(struct retention_table *t,
                          const struct retention_settings *s)
    OVS_REQUIRES(ofproto_mutex)
{
    t->settings = *s;
    retention_table_reconfigure(t);
}

/* Brings 't' into line with its settings and with its oftable's flow limit and
 * eviction mode.  Keeps whatever state they leave valid. */
void
retention_table_reconfigure(struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_settings *s = &t->settings;
    bool preempting = s->preempt && t->oftable->eviction;
    size_t capacity = t->oftable->max_flows;
    struct rule *rule;

    if (capacity == UINT_MAX) {
        capacity = retention_table_ceiling(t);
    }
    capacity = MAX(1, MIN(capacity, MAX_CAPACITY));

    if (capacity != t->capacity) {
        t->capacity = capacity;
        retention_history_destroy(&t->trimmed);
        retention_history_init(&t->trimmed, 2 * capacity);
        retention_window_destroy(&t->vacancy);
        retention_window_init(&t->vacancy, 0);
        restart_policy(t);
    } else if (s->policy != (t->policy ? t->policy->class : NULL)) {
        restart_policy(t);
    }

    if (t->vacancy.length != s->window * 1000LL) {
        retention_window_destroy(&t->vacancy);
        retention_window_init(&t->vacancy, s->window * 1000LL);
    }

    if (preempting != t->preempting) {
        t->preempting = preempting;
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            ofproto_rule_update_eviction(rule);
        }
    }

    trim(t);
}

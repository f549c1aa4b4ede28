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

#include "retention-ranking.h"

#include "util.h"

/* Rules from which a victim is chosen.  They are drawn in runs of neighbors,
 * whose memos share a cache line or two. */
#define N_SAMPLES 32
#define SAMPLE_RUN 4

/* Beyond this many rules the memos outgrow the CPU's nearer caches.  Then half
 * as many samples are drawn, and each sampling sets a bar for the next
 * BAR_USES choices. */
#define MANY_RULES 32768
#define BAR_USES 16

/* Departed rules that are remembered, for each that the table has room for. */
#define HISTORY_FACTOR 4

/* Sweeps run back to back while flow_mods arrive.  The ranking joins in only
 * after 1 ms for each SWEEP_RULES_PER_MSEC rules, which bounds its share of
 * the time, or after SWEEP_MAX_PAUSE ms, which is less than the usual period
 * of 500 ms. */
#define SWEEP_RULES_PER_MSEC 128
#define SWEEP_MAX_PAUSE 450

/* A sweep looks at this many records of the history, or at one for each rule
 * in the table if that is more. */
#define SWEEP_RECORDS 32768

/* How many rules ahead the sweep prefetches. */
#define SWEEP_PREFETCH 8

/* A rule, and its statistics as they were when last looked at. */
struct retention_member {
    struct rule *rule;
    uint64_t n_packets;
    long long int used;
};

static struct retention_ranking *
ranking_cast(const struct retention_policy *policy)
{
    return CONTAINER_OF(policy, struct retention_ranking, up);
}

/* Initializes 'r' for a table of about 'capacity' rules. */
void
retention_ranking_init(struct retention_ranking *r,
                       const struct retention_policy_class *class,
                       const struct retention_ranker *ranker, size_t capacity)
{
    *r = (struct retention_ranking) { .up.class = class, .ranker = ranker };
    retention_history_init(&r->history, HISTORY_FACTOR * capacity);
}

void
retention_ranking_destroy(struct retention_policy *policy)
{
    struct retention_ranking *r = ranking_cast(policy);

    retention_history_destroy(&r->history);
    free(r->members);
    free(r->memos);
    free(r);
}

size_t
retention_ranking_n_remembered(const struct retention_policy *policy)
{
    return ranking_cast(policy)->history.n_records;
}

/* The arrays. */

static void
store(struct retention_ranking *r, size_t i, struct retention_member member,
      struct retention_memo memo)
{
    r->members[i] = member;
    r->memos[i] = memo;
    member.rule->retention.policy_slot = i + 1;
}

static void
exchange(struct retention_ranking *r, size_t i, size_t j)
{
    if (i != j) {
        struct retention_member member = r->members[i];
        struct retention_memo memo = r->memos[i];

        store(r, i, r->members[j], r->memos[j]);
        store(r, j, member, memo);
    }
}

/* Moves 'rule' among the inactive rules or among the others. */
static void
partition(struct retention_ranking *r, const struct rule *rule, bool inactive)
{
    size_t i = rule->retention.policy_slot - 1;

    if (inactive && i >= r->n_inactive) {
        exchange(r, i, r->n_inactive++);
    } else if (!inactive && i < r->n_inactive) {
        exchange(r, i, --r->n_inactive);
    }
}

void
retention_ranking_toggled(struct retention_policy *policy, struct rule *rule)
{
    if (rule->retention.policy_slot) {
        partition(ranking_cast(policy), rule, rule->retention.inactive);
    }
}

/* Tells the ranker of any packets that rule 'i' has taken since it was last
 * looked at. */
static void
observe(struct retention_ranking *r, size_t i)
{
    struct retention_member *m = &r->members[i];
    long long int used, since;
    struct pkt_stats stats;
    uint64_t n_packets;

    m->rule->ofproto->ofproto_class->rule_get_stats(m->rule, &stats, &used);

    /* A flow_mod may have reset the count. */
    n_packets = (stats.n_packets >= m->n_packets
                 ? stats.n_packets - m->n_packets
                 : stats.n_packets);
    m->n_packets = stats.n_packets;
    if (!n_packets) {
        return;
    }

    /* Only the last packet's time is known.  Takes them as evenly spread. */
    used = MAX(used, m->used);
    since = MIN(MAX(r->last_sweep, m->used), used);
    r->ranker->hit(r, &r->memos[i], n_packets,
                   since + (used - since) / n_packets, used);
    m->used = used;
}

/* Rules coming and going. */

void
retention_ranking_prefetch(const struct retention_policy *policy,
                           const struct rule *rule)
{
    retention_history_prefetch(&ranking_cast(policy)->history, rule);
}

void
retention_ranking_remove(struct retention_policy *policy, struct rule *rule,
                         long long int now OVS_UNUSED)
{
    struct retention_ranking *r = ranking_cast(policy);
    size_t i;

    if (!rule->retention.policy_slot) {
        return;
    }

    partition(r, rule, false);
    i = rule->retention.policy_slot - 1;
    observe(r, i);
    if (r->ranker->leave) {
        r->ranker->leave(r, &r->memos[i]);
    }
    retention_history_put(&r->history, rule, &r->memos[i]);

    r->n--;
    store(r, i, r->members[r->n], r->memos[r->n]);
    rule->retention.policy_slot = 0;
}

void
retention_ranking_add(struct retention_policy *policy, struct rule *rule,
                      struct rule *replaced, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_ranking *r = ranking_cast(policy);

    if (!rule->idle_timeout && !rule->hard_timeout) {
        if (replaced) {
            retention_ranking_remove(policy, replaced, now);
        }
        return;
    }

    if (replaced && replaced->retention.policy_slot) {
        size_t i = replaced->retention.policy_slot - 1;

        observe(r, i);
        replaced->retention.policy_slot = 0;
        rule->retention.policy_slot = i + 1;
        r->members[i].rule = rule;
    } else {
        struct retention_member member = { .rule = rule };
        struct retention_memo memo = { { 0 } };
        bool known = retention_history_take(&r->history, rule, &memo);
        struct pkt_stats stats;

        /* The rule has a past if it is older than the policy. */
        rule->ofproto->ofproto_class->rule_get_stats(rule, &stats,
                                                     &member.used);
        member.n_packets = stats.n_packets;

        if (r->n >= r->allocated) {
            r->members = x2nrealloc(r->members, &r->allocated,
                                    sizeof *r->members);
            r->memos = xrealloc(r->memos, r->allocated * sizeof *r->memos);
        }
        store(r, r->n++, member, memo);
        r->ranker->join(r, &r->memos[r->n - 1], known, member.used);
    }
    partition(r, rule, rule->retention.inactive);
}

/* The sweep. */

static void
wait_departed(struct retention_memo *memo, void *r_)
{
    struct retention_ranking *r = r_;

    r->ranker->wait(r, memo, r->last_sweep);
}

void
retention_ranking_sweep(struct retention_policy *policy, long long int now)
{
    struct retention_ranking *r = ranking_cast(policy);

    if (now - r->last_sweep < MIN(r->n / SWEEP_RULES_PER_MSEC,
                                  SWEEP_MAX_PAUSE)) {
        return;
    }

    /* An inactive rule that had been hit would just have been revived. */
    for (size_t i = r->n_inactive; i < r->n; i++) {
        if (i + SWEEP_PREFETCH < r->n) {
            const struct rule *rule = r->members[i + SWEEP_PREFETCH].rule;

            /* The provider keeps the statistics just past the rule. */
            OVS_PREFETCH(&rule->ofproto);
            OVS_PREFETCH(rule + 1);
            OVS_PREFETCH((const char *) (rule + 1) + CACHE_LINE_SIZE);
        }
        observe(r, i);
    }
    for (size_t i = 0; i < r->n; i++) {
        r->ranker->wait(r, &r->memos[i], now);
    }
    r->last_sweep = now;

    if (r->ranker->departed_wait) {
        retention_history_walk(&r->history, MAX(SWEEP_RECORDS, r->n),
                               wait_departed, r);
    }
}

/* The choice of a victim. */

struct sample {
    uint32_t index;
    bool observed;
    double worth;
};

static struct sample *
lowest(struct sample samples[], size_t n)
{
    struct sample *low = samples;

    for (struct sample *s = samples; s < &samples[n]; s++) {
        if (s->worth < low->worth) {
            low = s;
        }
    }
    return low;
}

/* Returns true if 'candidate' is worth no more than what sampling has lately
 * found.  In a flood of flows that nobody uses, that is the usual case. */
static bool
meets_bar(struct retention_ranking *r, const struct rule *candidate,
          long long int now)
{
    size_t i = candidate->retention.policy_slot - 1;

    if (!r->bar_uses || !candidate->retention.policy_slot) {
        return false;
    }
    r->bar_uses--;
    observe(r, i);
    return r->ranker->worth(r, &r->memos[i], now) <= r->bar;
}

struct rule *
retention_ranking_choose(struct retention_policy *policy,
                         struct rule *candidate, bool preempt,
                         long long int now)
{
    struct retention_ranking *r = ranking_cast(policy);
    size_t range = preempt ? r->n : r->n_inactive;
    struct sample samples[N_SAMPLES];
    size_t n = range > MANY_RULES ? N_SAMPLES / 2 : N_SAMPLES;

    if (!range || meets_bar(r, candidate, now)) {
        return candidate;
    }

    for (size_t i = 0, index = 0; i < n; i++) {
        if (i % SAMPLE_RUN == 0) {
            index = retention_ranking_random(r, range);
        } else if (++index == range) {
            index = 0;
        }
        samples[i] = (struct sample) { .index = index };
        OVS_PREFETCH(&r->memos[index]);
    }

    /* The candidate comes first and so wins a tie.  It is the cheapest to give
     * up, being in the CPU's cache already. */
    if (candidate->retention.policy_slot) {
        samples[0].index = candidate->retention.policy_slot - 1;
    }
    if (r->runner_up < range) {
        samples[1].index = r->runner_up;
    }
    for (struct sample *s = samples; s < &samples[n]; s++) {
        s->worth = r->ranker->worth(r, &r->memos[s->index], now);
    }

    /* A look at a rule costs several cache misses, so only a rule that is
     * about to be chosen gets one. */
    while (n) {
        struct sample *s = lowest(samples, n);
        struct rule *rule = r->members[s->index].rule;

        if (rule->state != RULE_INSERTED
            || (preempt && rule->importance > candidate->importance)) {
            *s = samples[--n];
        } else if (!s->observed) {
            observe(r, s->index);
            s->observed = true;
            s->worth = r->ranker->worth(r, &r->memos[s->index], now);
        } else {
            r->bar = s->worth;
            r->bar_uses = range > MANY_RULES ? BAR_USES : 0;
            *s = samples[--n];
            r->runner_up = lowest(samples, n)->index;
            return rule;
        }
    }
    return candidate;
}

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

#ifndef OFPROTO_RETENTION_RANKING_H
#define OFPROTO_RETENTION_RANKING_H 1

/* A base for policies that give each rule a worth and give up the lowest.
 *
 * The ranking keeps a memo for each rule that has a timeout, reads the rule's
 * statistics, and remembers the memo when the rule leaves.  It finds a victim
 * by sampling, so no order has to be kept up as worths change with time.  A
 * "ranker" supplies the meaning of the memo, and never sees a rule. */

#include "retention-history.h"
#include "retention-policy.h"

struct retention_ranking;

/* Times are those of time_msec(). */
struct retention_ranker {
    /* A rule has joined the table, and was added or last hit at 'used'.  If
     * the history knew it, its memo is as it was left.  Otherwise, the memo is
     * all zeros. */
    void (*join)(struct retention_ranking *, struct retention_memo *,
                 bool known, long long int used);

    /* The rule has taken 'n_packets' since it was last looked at.  'first' is
     * an estimate of when the first of them came, and 'last' is exact. */
    void (*hit)(struct retention_ranking *, struct retention_memo *,
                uint64_t n_packets, long long int first, long long int last);

    /* Called at each sweep, after any hit(), for the rules in the table.  If
     * 'departed_wait' is true, it is also called now and then for those in the
     * history. */
    void (*wait)(struct retention_ranking *, struct retention_memo *,
                 long long int now);
    bool departed_wait;

    /* Returns what the rule is worth, if it has had no further hit.  Called
     * many times for each victim, so it must be cheap. */
    double (*worth)(struct retention_ranking *, struct retention_memo *,
                    long long int now);

    /* The rule has left, and its memo is about to enter the history.  May be
     * null. */
    void (*leave)(struct retention_ranking *, struct retention_memo *);
};

/* Must be the first member of the ranker's own structure, which must come from
 * malloc(). */
struct retention_ranking {
    struct retention_policy up;
    const struct retention_ranker *ranker;

    /* Parallel arrays, with the inactive rules first.  A rule's 'policy_slot'
     * is its index plus 1.  Sampling reads only 'memos'. */
    struct retention_member *members;
    struct retention_memo *memos;
    size_t n, n_inactive, allocated;

    struct retention_history history;
    long long int last_sweep;
    size_t runner_up;           /* Index of the last choice's second best. */
    double bar;                 /* The worth of its victim. */
    unsigned int bar_uses;      /* Choices that may yet rely on 'bar'. */
    uint64_t random_state;
};

void retention_ranking_init(struct retention_ranking *,
                            const struct retention_policy_class *,
                            const struct retention_ranker *, size_t capacity);

/* Returns a number less than 'n'.  Unlike random_range(), it gives the same
 * sequence in every run, so that an experiment can be repeated. */
static inline uint32_t
retention_ranking_random(struct retention_ranking *r, uint32_t n)
{
    r->random_state = r->random_state * UINT64_C(6364136223846793005) + 1;
    return ((r->random_state >> 32) * n) >> 32;
}

/* The members of a ranker's 'struct retention_policy_class', except for 'name'
 * and 'create'. */
#define RETENTION_RANKING_FUNCTIONS                     \
    .destroy = retention_ranking_destroy,               \
    .prefetch = retention_ranking_prefetch,             \
    .add = retention_ranking_add,                       \
    .remove = retention_ranking_remove,                 \
    .toggled = retention_ranking_toggled,               \
    .sweep = retention_ranking_sweep,                   \
    .choose = retention_ranking_choose,                 \
    .n_remembered = retention_ranking_n_remembered

void retention_ranking_destroy(struct retention_policy *);
void retention_ranking_prefetch(const struct retention_policy *,
                                const struct rule *);
void retention_ranking_add(struct retention_policy *, struct rule *,
                           struct rule *replaced, long long int now)
    OVS_REQUIRES(ofproto_mutex);
void retention_ranking_remove(struct retention_policy *, struct rule *,
                              long long int now);
void retention_ranking_toggled(struct retention_policy *, struct rule *);
void retention_ranking_sweep(struct retention_policy *, long long int now);
struct rule *retention_ranking_choose(struct retention_policy *,
                                      struct rule *candidate, bool preempt,
                                      long long int now);
size_t retention_ranking_n_remembered(const struct retention_policy *);

#endif /* ofproto/retention-ranking.h */

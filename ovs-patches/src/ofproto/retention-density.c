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

/* The "density" policy gives up the rule that can be expected to earn the
 * fewest hits for the time that it would hold its slot.  The measure is the
 * hit density of Beckmann et al., "LHD: Improving Cache Hit Rate by Maximizing
 * Hit Density", NSDI 2018.
 *
 * A flow "waits" from each packet until the next, and "returns" if the wait
 * was a long one.  The time that it has waited is counted in bins, two to each
 * doubling.  The policy learns the "hazard": the rate at which flows that are
 * still waiting in a bin get their next packet.  It is the product of four
 * factors, which depend on:
 *
 *   - The bin alone.
 *
 *   - The flow's class and the bin's band of four.  The class is made of the
 *     number of the flow's returns and of its packets since the last one.
 *     Small counts are kept exact, since they tell a finished exchange from
 *     one that is under way.
 *
 *   - The class and the bin itself, which takes longer to learn.
 *
 *   - Whether this flow has lately returned in, next to or beyond the bin.
 *     This is what finds periodic flows.
 *
 * Each factor is the ratio of the hits that were seen to those that the other
 * three led us to expect.  Flows that have not come back count as waiting, so
 * that quick returns are not overrated.  So do flows that have left the table,
 * for as long as the history has them, so that the policy also learns about
 * the rules that it does not keep.
 *
 * With no evidence, the hazard falls with the time waited, which makes the
 * policy LRU. */

#include <config.h>

#include "retention-ranking.h"

#include "util.h"

/* The first two bins share AGE_UNIT ms.  The last begins after 105 minutes. */
#define N_BINS 32
#define AGE_UNIT_BITS 7
#define AGE_UNIT (1 << AGE_UNIT_BITS)
#define BINS_IN_BAND 4

/* The least wait that ends in a return, in ms.  A shorter one may fall between
 * two sweeps, unseen. */
#define RETURN_GAP 500

#define EXACT_BURSTS 16         /* Larger ones have a class per doubling. */
#define MAX_BURST 255
#define N_BURST_CLASSES (EXACT_BURSTS + 4)
#define N_RETURN_CLASSES 4      /* 0, 1, 2, and more. */
#define N_CLASSES (N_RETURN_CLASSES * N_BURST_CLASSES)

#define MAX_RETURNS 8
#define N_RETURN_LEVELS 5       /* 0, and one per doubling. */
#define N_ECHOES 16

#define N_FACTORS 4
#define PRIOR_HAZARD 0.1f       /* Hits per bin, with no evidence. */
#define PRIOR_WEIGHT 4          /* Hits that a factor's prior of 1 is worth. */
#define MAX_EVIDENCE 1000       /* Beyond this, a factor forgets half. */

/* Differences below this hazard are noise.  Ignoring them gives up hopeless
 * rules oldest first, which is also the order that is kindest to memory. */
#define MIN_HAZARD (1.0f / MAX_EVIDENCE)

/* Updates to the model after which 'new_worths' are out of date. */
#define NEW_WORTH_UPDATES 256

/* What the policy knows of a flow. */
struct rhythm {
    uint32_t used;              /* Low bits of its last packet's time. */
    uint32_t gaps;              /* Bins in which it has lately returned. */
    float worth;                /* Kept between samples.  0 if unknown. */
    uint8_t worth_bin;          /* The bin that 'worth' is for. */
    uint8_t bin;                /* Has been counted as waiting through this. */
    uint8_t returns;            /* At most MAX_RETURNS. */
    uint8_t burst;              /* Packets since the last return. */
};
BUILD_ASSERT_DECL(sizeof(struct rhythm) == sizeof(struct retention_memo));

struct factor {
    float hits;
    float expected;
};

struct density {
    struct retention_ranking up;
    int last_bin;               /* The furthest that any flow has reached. */

    struct factor by_age[N_BINS];
    struct factor by_band[N_CLASSES][N_BINS / BINS_IN_BAND];
    struct factor by_bin[N_CLASSES][N_BINS];
    struct factor by_echo[N_RETURN_LEVELS][N_ECHOES];

    /* Flows that have never returned differ only in their bursts, and in a
     * flood they are nearly all, so they share their worths.  0 if unknown. */
    float new_worths[EXACT_BURSTS][N_BINS];
    unsigned int n_updates;
};

static struct density *
density_cast(struct retention_ranking *ranking)
{
    return CONTAINER_OF(ranking, struct density, up);
}

static struct rhythm *
rhythm_cast(struct retention_memo *memo)
{
    return (struct rhythm *) memo;
}

/* Bins. */

static uint32_t
bin_width(int bin)
{
    return (AGE_UNIT / 2) << (bin / 2);
}

static uint32_t
bin_start(int bin)
{
    return bin_width(bin) * (2 + bin % 2) - AGE_UNIT;
}

/* Returns how long 'r' has waited by 'now'.  The result wraps after 24 days,
 * but by then 'r->bin' is the last. */
static uint32_t
waited(const struct rhythm *r, long long int now)
{
    return MAX(0, (int32_t) ((uint32_t) now - r->used));
}

/* Returns the bin that 'r' is in at 'now'. */
static int
present_bin(const struct rhythm *r, long long int now)
{
    uint32_t x = waited(r, now) + AGE_UNIT;
    int top = log_2_floor(x);
    int bin = 2 * (top - AGE_UNIT_BITS) + ((x >> (top - 1)) & 1);

    return MAX(r->bin, MIN(bin, N_BINS - 1));
}

/* The model. */

/* Stores in 'factors' those that apply to 'r' while it waits in 'bin'. */
static inline void
find_factors(struct density *d, const struct rhythm *r, int bin,
             struct factor *factors[N_FACTORS])
{
    int burst = (r->burst < EXACT_BURSTS
                 ? r->burst
                 : EXACT_BURSTS + log_2_floor(r->burst / EXACT_BURSTS));
    int class = (MIN(r->returns, N_RETURN_CLASSES - 1) * N_BURST_CLASSES
                 + burst);
    int level = log_2_floor(2 * r->returns + 1);

    /* A bit for the bin before, the bin itself, the next, and all later. */
    uint64_t around = ((uint64_t) r->gaps << 1) >> bin;
    int echo = (around & 7) | (around > 7 ? 8 : 0);

    factors[0] = &d->by_age[bin];
    factors[1] = &d->by_band[class][bin / BINS_IN_BAND];
    factors[2] = &d->by_bin[class][bin];
    factors[3] = &d->by_echo[level][echo];
}

/* Returns the hazard, in hits per width of the bin. */
static inline float
hazard(struct factor *const factors[N_FACTORS])
{
    float hits = PRIOR_HAZARD;
    float expected = 1;

    for (int i = 0; i < N_FACTORS; i++) {
        hits *= factors[i]->hits + PRIOR_WEIGHT;
        expected *= factors[i]->expected + PRIOR_WEIGHT;
    }
    return hits / expected;
}

/* Counts 'hits' for flows like 'r' in its present bin, and a 'share' of the
 * bin's width as spent waiting. */
static void
learn(struct density *d, const struct rhythm *r, float hits, float share)
{
    struct factor *factors[N_FACTORS];
    float expected;

    find_factors(d, r, r->bin, factors);
    expected = hazard(factors) * share;
    for (int i = 0; i < N_FACTORS; i++) {
        struct factor *f = factors[i];

        /* Takes the factor's own part out of what was expected. */
        f->expected += (expected * (f->expected + PRIOR_WEIGHT)
                        / (f->hits + PRIOR_WEIGHT));
        f->expected = MAX(f->expected, 0);
        f->hits += hits;
        if (f->hits + f->expected > MAX_EVIDENCE) {
            f->hits /= 2;
            f->expected /= 2;
        }
    }

    if (++d->n_updates % NEW_WORTH_UPDATES == 0) {
        memset(d->new_worths, 0, sizeof d->new_worths);
    }
}

/* Flows. */

/* A flow is counted as waiting through the whole of a bin as soon as it enters
 * it.  Otherwise, in a bin that flows are only beginning to reach, there would
 * be hits but no waits. */
static void
density_wait(struct retention_ranking *ranking, struct retention_memo *memo,
             long long int now)
{
    struct density *d = density_cast(ranking);
    struct rhythm *r = rhythm_cast(memo);
    int bin = present_bin(r, now);

    while (r->bin < bin) {
        r->bin++;
        learn(d, r, 0, 1);
        d->last_bin = MAX(d->last_bin, r->bin);
    }
}

static void
start_waiting(struct density *d, struct rhythm *r, uint64_t n_packets,
              long long int used)
{
    r->burst += MIN(n_packets, MAX_BURST - r->burst);
    r->used = used;
    r->bin = 0;
    r->worth = 0;
    learn(d, r, 0, 1);
}

static void
density_hit(struct retention_ranking *ranking, struct retention_memo *memo,
            uint64_t n_packets, long long int first, long long int last)
{
    struct density *d = density_cast(ranking);
    struct rhythm *r = rhythm_cast(memo);
    uint32_t gap = waited(r, first);
    float share;

    /* Takes back the part of the last bin that the flow did not wait. */
    density_wait(ranking, memo, first);
    share = ((float) gap - bin_start(r->bin)) / bin_width(r->bin);
    learn(d, r, 1, MAX(0, MIN(share, 1)) - 1);

    if (gap >= RETURN_GAP) {
        /* A bit that is not renewed lasts for N_BINS returns, on average. */
        r->gaps &= ~(1u << retention_ranking_random(ranking, N_BINS));
        r->gaps |= 1u << r->bin;
        r->returns = MIN(r->returns + 1, MAX_RETURNS);
        r->burst = 0;
    }
    start_waiting(d, r, n_packets, last);
}

/* An add stands for the packet that missed. */
static void
density_join(struct retention_ranking *ranking, struct retention_memo *memo,
             bool known, long long int used)
{
    if (known) {
        density_hit(ranking, memo, 1, used, used);
    } else {
        start_waiting(density_cast(ranking), rhythm_cast(memo), 1, used);
    }
}

/* Returns the most hits per millisecond that keeping 'r' from bin 'first'
 * onward can earn, over every bin at whose end it could be given up.  Only the
 * next hit counts, since after it the rule is in the table either way. */
static float
best_density(struct density *d, const struct rhythm *r, int first)
{
    float waiting = 1;          /* The chance of no hit so far. */
    float held = 0;             /* Expected time in the table so far. */
    float share = 0.5f;         /* On average, half of 'first' is left. */
    float best = 0;

    for (int bin = first; bin <= MAX(first, d->last_bin); bin++) {
        struct factor *factors[N_FACTORS];
        float h;

        /* 1 + h + h * h / 2 stands in for exp(h). */
        find_factors(d, r, bin, factors);
        h = hazard(factors);
        h = MAX(h, MIN_HAZARD) * share;
        waiting *= 1 / (1 + h + h * h / 2);
        held += waiting * (1 + h / 2) * share * bin_width(bin);
        best = MAX(best, (1 - waiting) / held);

        /* Stops when not even a certain hit could do better, or when there is
         * next to nothing left to gain. */
        if (best * held > 1 || waiting < 0.02f) {
            break;
        }
        share = 1;
    }
    return best;
}

static double
density_worth(struct retention_ranking *ranking, struct retention_memo *memo,
              long long int now)
{
    struct density *d = density_cast(ranking);
    struct rhythm *r = rhythm_cast(memo);
    int bin = present_bin(r, now);
    uint32_t wait = waited(r, now);
    float *worth = &r->worth;

    if (!r->returns && r->burst < EXACT_BURSTS) {
        worth = &d->new_worths[r->burst][bin];
    } else if (r->worth_bin != bin) {
        r->worth = 0;
        r->worth_bin = bin;
    }
    if (!*worth) {
        *worth = best_density(d, r, bin);
    }

    /* Of equals, the one that has waited longest goes first.  Eviction tells
     * times apart only to 1024 ms.  Doing the same for all but short waits
     * lets its candidate win a tie. */
    if (wait >= 2048) {
        wait = ROUND_DOWN(waited(r, now | 1023), 1024);
    }
    return *worth * (1 - wait / 1e12);
}

static const struct retention_ranker density_ranker = {
    .join = density_join,
    .hit = density_hit,
    .wait = density_wait,
    .departed_wait = true,
    .worth = density_worth,
};

static struct retention_policy *
density_create(size_t capacity)
{
    struct density *d = xzalloc(sizeof *d);

    retention_ranking_init(&d->up, &retention_density_class, &density_ranker,
                           capacity);
    return &d->up.up;
}

const struct retention_policy_class retention_density_class = {
    .name = "density",
    .create = density_create,
    RETENTION_RANKING_FUNCTIONS,
};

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

/* The hazard is a product of factors, one for each thing that is known of the
 * flow: a proportional hazards model, fitted as the packets come.  Each factor
 * is the ratio of the hits that were seen to those that the other factors led
 * us to expect.  It starts at 1, and a factor that tells nothing stays there.
 *
 * With no evidence the hazard is the same in every bin.  Bins widen with the
 * wait, so the flow that has waited longest is then worth least, as in LRU. */

#include <config.h>

#include "retention-hazard.h"

#include "retention-model.h"

/* Only some 16 bins are in use at one time, so their numbers can wrap. */
#define N_BINS 32
#define BINS_IN_BAND 4          /* A band has more evidence than a bin. */
#define N_BANDS (N_BINS / BINS_IN_BAND)

/* Small packet counts are kept exact, since they tell a finished exchange from
 * one that is under way.  Larger ones have a class for each doubling. */
#define EXACT_COUNTS 16
#define N_COUNT_CLASSES (EXACT_COUNTS + 4)
#define N_BURST_LEVELS 5        /* One for each doubling, up to 16. */

#define MAX_RETURNS 15
#define N_RETURN_CLASSES 4      /* 0, 1, 2, and more. */
#define N_RETURN_LEVELS 5       /* 0, and one for each doubling. */

/* The wait is compared with a flow's earlier ones up to this many bins off. */
#define MAX_OFFSET 12
#define N_OFFSETS (2 * MAX_OFFSET + 1)

#define N_TRAIT_VALUES (1 << RETENTION_TRAIT_BITS)
#define N_ECHOES 16
#define N_TRENDS 5

#define GAP_WEIGHT 0.3f         /* Of the latest gap in 'mean_gap'. */

#define PRIOR_HAZARD 0.1f       /* Hits per bin, with no evidence. */
#define PRIOR_WEIGHT 8          /* Hits that a factor's prior of 1 is worth. */
#define MAX_EVIDENCE 1000       /* Beyond this, a factor forgets half. */

/* Differences below this hazard are noise.  Ignoring them gives up hopeless
 * flows oldest first, which is also the order that is kindest to memory. */
#define MIN_HAZARD (1.0f / MAX_EVIDENCE)

struct factor {
    float hits;
    float expected;
};

#define N_BAND_FACTORS 6
#define N_BIN_FACTORS 6
#define N_FACTORS (N_BAND_FACTORS + N_BIN_FACTORS)

struct retention_hazard {
    /* By band. */
    struct factor class_band[N_RETURN_CLASSES][N_COUNT_CLASSES][N_BANDS];
    struct factor packets[N_COUNT_CLASSES][N_BANDS];
    struct factor trend[N_TRENDS][N_BANDS];
    struct factor source[N_TRAIT_VALUES][N_BANDS];
    struct factor destination[N_TRAIT_VALUES][N_BANDS];
    struct factor service[N_TRAIT_VALUES][N_BANDS]; /* With the burst. */

    /* By bin. */
    struct factor wait[N_BINS];
    struct factor class_bin[N_RETURN_CLASSES][N_COUNT_CLASSES][N_BINS];

    /* By how the bin compares with the flow's own past.  These find periodic
     * flows, and carry over from one period to another. */
    struct factor echo[N_RETURN_LEVELS][N_ECHOES];
    struct factor last_gap[N_RETURN_CLASSES][N_OFFSETS];
    struct factor mean_gap[N_RETURN_LEVELS][N_OFFSETS];
    struct factor pace[N_BURST_LEVELS + 1][N_OFFSETS];
};

struct retention_hazard *
retention_hazard_create(void)
{
    return xzalloc(sizeof(struct retention_hazard));
}

void
retention_hazard_destroy(struct retention_hazard *h)
{
    free(h);
}

/* The factors of a flow. */

static int
count_class(uint8_t n)
{
    return n < EXACT_COUNTS ? n : EXACT_COUNTS + log_2_floor(n / EXACT_COUNTS);
}

/* Says how the present burst compares with the one before.  A flow that polls
 * has finished when the two are equal. */
static int
trend(const struct retention_rhythm *r)
{
    return (!r->returns ? 0
            : r->burst < r->last_burst ? 1
            : r->burst > r->last_burst ? 2
            : r->burst > 1 ? 3
            : 4);
}

/* Returns a bit each for whether 'r' has returned in the bin before 'bin', in
 * 'bin', in the next, and in any later one. */
static int
echo(const struct retention_rhythm *r, int bin)
{
    uint64_t gaps = (uint64_t) r->gaps << N_BINS | r->gaps;
    uint16_t around = gaps >> (bin + N_BINS - 1) % N_BINS;

    return (around & 7) | (around > 7 ? 8 : 0);
}

static int
offset(int bin, int step)
{
    int distance = bin - step / RETENTION_STEPS_IN_BIN;

    return MAX_OFFSET + MIN(MAX(distance, -MAX_OFFSET), MAX_OFFSET);
}

static inline void
find_band_factors(struct retention_hazard *h, const struct retention_rhythm *r,
                  int bin, struct factor *f[N_BAND_FACTORS])
{
    uint32_t src = retention_trait(r->traits, RETENTION_TRAIT_SOURCE);
    uint32_t dst = retention_trait(r->traits, RETENTION_TRAIT_DESTINATION);
    uint32_t service = retention_trait(r->traits, RETENTION_TRAIT_SERVICE);
    int band = bin % N_BINS / BINS_IN_BAND;
    int burst = count_class(r->burst);

    f[0] = &h->class_band[MIN(r->returns, N_RETURN_CLASSES - 1)][burst][band];
    f[1] = &h->packets[count_class(r->packets)][band];
    f[2] = &h->trend[trend(r)][band];
    f[3] = &h->source[src][band];
    f[4] = &h->destination[dst][band];
    f[5] = &h->service[(service + burst) % N_TRAIT_VALUES][band];
}

static inline void
find_bin_factors(struct retention_hazard *h, const struct retention_rhythm *r,
                 int bin, struct factor *f[N_BIN_FACTORS])
{
    int burst_level = MIN(log_2_floor(r->burst | 1), N_BURST_LEVELS - 1);
    int returns = MIN(r->returns, N_RETURN_CLASSES - 1);
    int level = log_2_floor(2 * r->returns + 1);

    f[0] = &h->wait[bin % N_BINS];
    f[1] = &h->class_bin[returns][count_class(r->burst)][bin % N_BINS];
    f[2] = &h->echo[level][echo(r, bin)];
    f[3] = &h->last_gap[returns][returns ? offset(bin, r->last_gap) : 0];
    f[4] = &h->mean_gap[level][returns ? offset(bin, r->mean_gap) : 0];
    f[5] = (r->pace ? &h->pace[1 + burst_level][offset(bin, r->pace)]
            : &h->pace[0][0]);
}

static inline float
product(struct factor *const factors[], int n)
{
    float hits = 1;
    float expected = 1;

    for (int i = 0; i < n; i++) {
        hits *= factors[i]->hits + PRIOR_WEIGHT;
        expected *= factors[i]->expected + PRIOR_WEIGHT;
    }
    return hits / expected;
}

/* Learning. */

/* Counts 'hits' for flows like 'r' in 'bin', and 'n_steps' spent waiting. */
static void
learn_bin(struct retention_hazard *h, const struct retention_rhythm *r,
          int bin, float n_steps, float hits)
{
    struct factor *factors[N_FACTORS];
    float expected;

    find_band_factors(h, r, bin, factors);
    find_bin_factors(h, r, bin, &factors[N_BAND_FACTORS]);
    expected = (PRIOR_HAZARD * n_steps / RETENTION_STEPS_IN_BIN
                * product(factors, N_BAND_FACTORS)
                * product(&factors[N_BAND_FACTORS], N_BIN_FACTORS));

    /* Factors that have each met only their own kind of flow can multiply to
     * more than any evidence could show. */
    expected = MIN(expected, PRIOR_WEIGHT);

    for (int i = 0; i < N_FACTORS; i++) {
        struct factor *f = factors[i];

        /* Takes the factor's own part out of what was expected. */
        f->expected += (expected * (f->expected + PRIOR_WEIGHT)
                        / (f->hits + PRIOR_WEIGHT));
        f->hits += hits;
        if (f->hits + f->expected > MAX_EVIDENCE) {
            f->hits /= 2;
            f->expected /= 2;
        }
    }
}

/* Learns that a flow like 'r' waited from step 'from' to step 'to', and if
 * 'hit' is true, that it then got a packet. */
void
retention_hazard_learn(struct retention_hazard *h,
                       const struct retention_rhythm *r,
                       int from, int to, bool hit)
{
    int bin = from / RETENTION_STEPS_IN_BIN;

    for (; bin < to / RETENTION_STEPS_IN_BIN; bin++) {
        int end = (bin + 1) * RETENTION_STEPS_IN_BIN;

        learn_bin(h, r, bin, end - from, 0);
        from = end;
    }
    if (hit || to > from) {
        learn_bin(h, r, bin, to - from + 0.5f * hit, hit);
    }
}

/* Returns the most hits per unit of time that keeping 'r' from 'first_bin'
 * onward can earn, over every bin up to 'last_bin' at whose end it could be
 * given up.  Only the next hit counts, since after that packet the flow is in
 * the cache either way. */
float
retention_hazard_density(struct retention_hazard *h,
                         const struct retention_rhythm *r,
                         int first_bin, int last_bin)
{
    float waiting = 1;          /* The chance of no hit so far. */
    float held = 0;             /* Expected time in the cache so far. */
    float share = 0.5f;         /* On average, half of 'first_bin' is left. */
    float band_hazard = 0;
    float best = 0;

    for (int bin = first_bin; bin <= last_bin; bin++) {
        struct factor *factors[MAX(N_BAND_FACTORS, N_BIN_FACTORS)];
        long long int width = (long long) RETENTION_STEPS_IN_BIN << (bin / 2);
        float x;

        if (bin == first_bin || bin % BINS_IN_BAND == 0) {
            find_band_factors(h, r, bin, factors);
            band_hazard = PRIOR_HAZARD * product(factors, N_BAND_FACTORS);
        }
        find_bin_factors(h, r, bin, factors);
        x = band_hazard * product(factors, N_BIN_FACTORS);
        x = MIN(MAX(x, MIN_HAZARD), MAX_EVIDENCE) * share;

        /* 1 + x + x * x / 2 stands in for exp(x). */
        waiting *= 1 / (1 + x + x * x / 2);
        held += waiting * (1 + x / 2) * share * width;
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

/* Rhythms. */

/* Notes that 'r' has returned after a wait of 'gap'. */
void
retention_rhythm_return(struct retention_rhythm *r, uint32_t gap,
                        uint64_t *random_state)
{
    double weight = MAX(GAP_WEIGHT, 1.0 / (r->returns + 1));
    double mean = (retention_step_start(r->mean_gap)
                   + retention_step_start(r->mean_gap + 1)) / 2.0;

    r->mean_gap = retention_step(MIN(mean + weight * (gap - mean),
                                     UINT32_MAX));
    r->last_gap = retention_step(gap);

    /* A bit that is not renewed lasts for N_BINS returns, on average. */
    r->gaps &= ~(1u << retention_random(random_state, N_BINS));
    r->gaps |= 1u << r->last_gap / RETENTION_STEPS_IN_BIN % N_BINS;

    r->returns = MIN(r->returns + 1, MAX_RETURNS);
    r->last_burst = r->burst;
    r->burst = 0;
}

/* Notes that 'r' has sent 'n_packets', with waits of 'pace' before them. */
void
retention_rhythm_count(struct retention_rhythm *r, uint64_t n_packets,
                       uint32_t pace)
{
    r->packets += MIN(n_packets, UINT8_MAX - r->packets);
    r->burst += MIN(n_packets, UINT8_MAX - r->burst);
    r->pace = MAX(1, retention_step(pace));
}

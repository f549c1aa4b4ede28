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

/* The "density" model values a flow by the hits that it can be expected to
 * earn for the time that it would hold its slot.  The measure is the hit
 * density of Beckmann et al., "LHD: Improving Cache Hit Rate by Maximizing Hit
 * Density", NSDI 2018.
 *
 * This file turns looks at a flow's counters into waits and hits, from which
 * retention-hazard.c learns.  Flows that have not come back count as waiting,
 * so that quick returns are not overrated.  So do flows that have left the
 * cache, for as long as the history has them, so that the model also learns
 * about the flows that it does not keep.
 *
 * What counts as a short or a long wait follows from the reach of LRU, which
 * retention-shadow.c estimates, so the model works at any speed. */

#include <config.h>

#include <limits.h>
#include <math.h>

#include "retention-clock.h"
#include "retention-hazard.h"
#include "retention-model.h"
#include "retention-shadow.h"
#include "util.h"

/* In terms of LRU's usual reach.  A wait of less than 1 / YOUNG of it is too
 * short to learn from.  A wait of 1 / RETURN of it ends in a return.
 * A flow's prospects are followed up to FORESIGHT times the reach. */
#define YOUNG 16
#define RETURN 8
#define FORESIGHT 16

/* More than any density. */
#define YOUNG_WORTH 1000

/* The model learns from a sample of at most about this many cached flows. */
#define MAX_STUDIED 4096

/* The first few hits would each sway every factor of the hazard, so the model
 * is not trusted until it has learned from this many. */
#define MIN_HITS 8

/* More sweeps than this in LRU's reach would tell the model nothing new.  The
 * longest pause is far shorter than it takes a flow's 'used' to wrap. */
#define SWEEPS_PER_REACH 64
#define MAX_SWEEP_PAUSE (60 * 1000 * RETENTION_CLOCK_MSEC)

/* Records of the history that are visited for each flow that joins, and at
 * least at each sweep. */
#define JOIN_RECORDS 2
#define SWEEP_RECORDS 32768

struct density_memo {
    uint32_t used;              /* Low bits of its last packet's time. */
    struct retention_rhythm rhythm;
};
BUILD_ASSERT_DECL(sizeof(struct density_memo)
                  <= sizeof(struct retention_memo));

/* A flow's 'scratch' is 0, or its density as a float in which these bits have
 * given way to the bin that the density is for. */
#define SCRATCH_BIN 0xff

struct density {
    struct retention_model up;
    struct retention_clock clock;
    struct retention_shadow shadow;
    struct retention_hazard *hazard; /* Created when the first flow joins. */
    long long int last_sweep;
    unsigned int n_hits;        /* Learned from, up to MIN_HITS. */
    uint64_t random_state;
};

static struct density *
density_cast(const struct retention_model *model)
{
    return CONTAINER_OF(model, struct density, up);
}

/* Returns the model, with its clock brought to time 'now'. */
static struct density *
density_at(struct retention_model *model, long long int now)
{
    struct density *d = density_cast(model);

    retention_clock_advance(&d->clock, now, d->shadow.size);
    return d;
}

static struct density_memo *
memo_cast(struct retention_memo *memo)
{
    return (struct density_memo *) memo;
}

/* Waits. */

static uint32_t
saturate(long long int wait)
{
    return MIN(MAX(wait, 0), UINT32_MAX);
}

static int
step_of(long long int wait)
{
    return retention_step(saturate(wait));
}

/* Returns how long 'm' has waited.  The low bits of the clock wrap after some
 * days, by when 'waited' has recorded that the wait is a long one. */
static long long int
present_wait(const struct density *d, const struct density_memo *m)
{
    uint32_t wait = d->clock.now - m->used;

    return MAX(wait, retention_step_start(m->rhythm.waited));
}

/* Notes that 'm' has waited until 'step', and then got a packet if 'hit'. */
static void
wait_until(struct density *d, struct density_memo *m, int step, bool hit)
{
    struct retention_rhythm *r = &m->rhythm;

    if (r->studied && (hit || step > r->waited)) {
        int young = step_of(d->shadow.usual_reach / YOUNG);

        if (step >= young) {
            retention_hazard_learn(d->hazard, r,
                                   MIN(MAX(r->waited, young), step), step,
                                   hit);
            d->n_hits = MIN(d->n_hits + hit, MIN_HITS);
        }
    }
    r->waited = MAX(r->waited, step);
}

static void
keep_waiting(struct retention_memo *memo, void *d)
{
    struct density_memo *m = memo_cast(memo);

    wait_until(d, m, step_of(present_wait(d, m)), false);
}

/* Starts a wait at time 'used'.  Its part up to now is not learned from: a
 * look is more likely to find a long wait under way than a short one. */
static void
start_waiting(struct density *d, struct density_memo *m, long long int used)
{
    m->used = used;
    m->rhythm.waited = step_of(d->clock.now - used);
    retention_shadow_use(&d->shadow, used, d->clock.now);
}

/* Ends a wait of 'gap' with 'n_packets', which took 'span' from the first to
 * the last. */
static void
stop_waiting(struct density *d, struct density_memo *m, long long int gap,
             uint64_t n_packets, long long int span)
{
    long long int pace = n_packets > 1 ? span / (n_packets - 1) : gap;

    wait_until(d, m, step_of(gap), true);
    if (gap >= d->shadow.usual_reach / RETURN) {
        retention_rhythm_return(&m->rhythm, saturate(gap), &d->random_state);
    }
    retention_rhythm_count(&m->rhythm, n_packets, saturate(pace));
}

/* The model. */

static void
density_look(struct retention_model *model, struct retention_flow *flow,
             uint64_t n_packets, long long int used, long long int now)
{
    struct density *d = density_at(model, now);
    struct density_memo *m = memo_cast(&flow->memo);
    long long int before, since, start, end, first, last;
    bool late;

    if (!n_packets) {
        if (retention_shadow_is_silent(&d->shadow, d->clock.now)) {
            /* Its hits may only be unreported, so this teaches nothing. */
            m->rhythm.waited = step_of(present_wait(d, m));
        } else {
            keep_waiting(&flow->memo, d);
        }
        return;
    }
    d->shadow.heard = d->clock.now;

    /* The packets came after the last look, unless the datapath had not yet
     * reported them then. */
    before = d->clock.now - present_wait(d, m);
    since = before + retention_step_start(m->rhythm.waited);
    end = MAX(retention_clock_at(&d->clock, used + 1), before);
    late = end < since;
    if (late) {
        since = MIN(MAX(before, d->last_sweep), end);
    }

    /* Only the last packet's millisecond is known.  The first is put between
     * where an even stream and a single burst would have it. */
    start = MIN(MAX(retention_clock_at(&d->clock, used), since), end);
    last = end - (end - start) / (long long int) (MIN(n_packets, 255) + 1);
    first = since + (long long int) ((last - since) / sqrt(n_packets));

    /* LRU would have learned of a late hit no sooner. */
    if (late) {
        retention_shadow_hit(&d->shadow, d->clock.now - before, 0);
    } else {
        retention_shadow_hit(&d->shadow, (first + last) / 2 - before,
                             d->clock.now - first);
    }
    retention_shadow_forget(&d->shadow, before);

    stop_waiting(d, m, first - before, n_packets, last - first);
    start_waiting(d, m, last);
    flow->scratch = 0;
}

/* A join stands for the packet that missed. */
static void
density_join(struct retention_model *model, struct retention_flow *flow,
             const struct retention_key *key, long long int used,
             long long int now)
{
    struct density *d = density_at(model, now);
    struct density_memo *m = memo_cast(&flow->memo);
    long long int avoidable_wait = LLONG_MAX;
    uint32_t sampling;

    if (!d->hazard) {
        d->hazard = retention_hazard_create();
    }
    retention_clock_count_join(&d->clock);
    d->shadow.size++;

    memset(flow, 0, sizeof *flow);
    if (retention_model_joined(model, key->hash, &flow->memo)) {
        long long int wait = present_wait(d, m);

        if (m->rhythm.evicted) {
            avoidable_wait = wait;
            retention_shadow_forget(&d->shadow, d->clock.now - wait);
        }
        stop_waiting(d, m, wait, 1, 0);
    } else {
        m->rhythm.packets = m->rhythm.burst = 1;
    }
    retention_shadow_miss(&d->shadow, avoidable_wait, d->clock.now);

    sampling = d->shadow.size / MAX_STUDIED + 1;
    m->rhythm.studied = !retention_random(&d->random_state, sampling);
    m->rhythm.traits = key->traits;
    start_waiting(d, m, retention_clock_at(&d->clock, used + 1));

    retention_history_walk(&model->history, JOIN_RECORDS, keep_waiting, d);
}

static void
density_leave(struct retention_model *model, struct retention_flow *flow,
              uint64_t hash, bool evicted, long long int now)
{
    struct density *d = density_at(model, now);
    struct density_memo *m = memo_cast(&flow->memo);

    /* LRU might have kept an evicted flow, but would have lost any other. */
    m->rhythm.evicted = evicted;
    if (!evicted) {
        retention_shadow_forget(&d->shadow,
                                d->clock.now - present_wait(d, m));
    }
    d->shadow.size--;
    retention_model_left(model, hash, &flow->memo);
}

static double
density_worth(struct retention_model *model, struct retention_flow *flow,
              long long int now)
{
    struct density *d = density_at(model, now);
    struct density_memo *m = memo_cast(&flow->memo);
    long long int young = d->shadow.usual_reach / YOUNG;
    long long int wait = present_wait(d, m);
    int bin = step_of(MAX(wait, young)) / RETENTION_STEPS_IN_BIN;
    int step = step_of(wait);
    union { float density; uint32_t bits; } u;

    /* Young flows are kept, but only the newest: a scan takes so little time
     * that it could fill the cache with young ones. */
    if (wait < MIN(young, d->shadow.newest_reach)) {
        return YOUNG_WORTH - step;
    }

    if (!flow->scratch || (flow->scratch & SCRATCH_BIN) != bin) {
        int last_bin = (step_of(d->shadow.usual_reach * FORESIGHT)
                        / RETENTION_STEPS_IN_BIN);

        u.density = retention_hazard_density(d->hazard, &m->rhythm, bin,
                                             MAX(last_bin, bin + 2));
        flow->scratch = (u.bits & ~SCRATCH_BIN) | bin;
    }
    u.bits = flow->scratch & ~SCRATCH_BIN;

    /* Of equals, the one that has waited longest goes first. */
    return u.density * (1 - step / 100000000.0);
}

static bool
density_wants_sweep(struct retention_model *model, long long int now)
{
    struct density *d = density_at(model, now);

    return (d->clock.now - d->last_sweep
            >= MIN(d->shadow.reach / SWEEPS_PER_REACH, MAX_SWEEP_PAUSE));
}

static void
density_sweep(struct retention_model *model, long long int now)
{
    struct density *d = density_at(model, now);

    retention_shadow_update(&d->shadow, d->clock.now);
    retention_history_walk(&model->history,
                           MAX(SWEEP_RECORDS, d->shadow.size),
                           keep_waiting, d);
    d->last_sweep = d->shadow.heard = d->clock.now;
}

static bool
density_trusted(const struct retention_model *model)
{
    const struct density *d = density_cast(model);

    return d->n_hits == MIN_HITS && !retention_shadow_is_ahead(&d->shadow);
}

static struct retention_model *
density_create(size_t capacity)
{
    struct density *d = xzalloc(sizeof *d);

    retention_model_init(&d->up, &retention_density_model, capacity);
    return &d->up;
}

static void
density_destroy(struct retention_model *model)
{
    struct density *d = density_cast(model);

    retention_history_destroy(&model->history);
    retention_hazard_destroy(d->hazard);
    free(d);
}

const struct retention_model_class retention_density_model = {
    .looks_per_join = 2,
    .create = density_create,
    .destroy = density_destroy,
    .join = density_join,
    .look = density_look,
    .worth = density_worth,
    .leave = density_leave,
    .wants_sweep = density_wants_sweep,
    .sweep = density_sweep,
    .trusted = density_trusted,
};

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

/* The "alfe" policy adapts to a whole table the scheme of Pan et al., "ALFE: A
 * Replacement Policy to Cache Elephant Flows in the Presence of Mice
 * Flooding".  A flow that has been evicted many times is probably an elephant,
 * so it starts further from eviction than a mouse.
 *
 * The paper orders each set of eight entries, from tail to head, into a "mice
 * tomb", a "rabbit slam" and an "elephant eden".  Each insertion pushes
 * entries toward the tail, and each hit moves one a place forward.  Here, a
 * place is an eighth of the table, and nothing is moved.  A clock counts adds
 * instead, and each rule carries the time on that clock at which it reaches
 * the tail.
 *
 * The paper's eden has a time-out with a second chance, which keeps an idle
 * elephant for two turnovers of the table on average.  Here it is exactly
 * two. */

#include <config.h>

#include "retention-model.h"

#include "unaligned.h"
#include "util.h"

/* Places, in eighths of the table from its tail. */
enum {
    TOMB_HEAD = 2,
    SLAM_MIDDLE = 4,
    SLAM_HEAD = 5,
    EDEN_HEAD = 8,
    EDEN_TIMEOUT = 16,
};

#define MAX_EVICTIONS 31        /* The counter has 5 bits. */
#define MORE_TIMES 4            /* What a bursty flow's eviction counts. */
#define FIRST_ALPHA 8
#define ZETA 1
#define EDEN_SHARE 10           /* Other adds for each to a full eden. */

/* What the policy knows of a flow. */
struct standing {
    ovs_32aligned_u64 due;      /* The clock when it reaches the tail. */
    uint8_t evictions;
    bool in_eden;
    bool bursty;                /* Has passed the slam by hits alone. */
};
BUILD_ASSERT_DECL(sizeof(struct standing) <= sizeof(struct retention_memo));

struct alfe {
    struct retention_model up;
    uint32_t size;              /* Of the table; a place on the clock. */
    uint64_t clock;             /* Advances by EDEN_HEAD with each add. */
    uint32_t n_elephants;       /* Flows in the eden. */

    /* A flow starts in the tomb with fewer than 'beta' evictions, in the slam
     * with fewer than 'alpha', and otherwise in the eden. */
    double alpha, beta;

    /* Since 'alpha' and 'beta' were last set. */
    uint32_t n_adds, n_eden_adds;
    uint64_t n_departures, departed_evictions;
};

static struct alfe *
alfe_cast(struct retention_model *model)
{
    return CONTAINER_OF(model, struct alfe, up);
}

static struct standing *
standing_cast(struct retention_flow *flow)
{
    return (struct standing *) &flow->memo;
}

/* Returns how far 's' is from the tail, on the clock.  It is negative if the
 * table has had no need to give the rule up in time. */
static int64_t
distance(const struct alfe *a, const struct standing *s)
{
    return get_32aligned_u64(&s->due) - a->clock;
}

static void
place_at(const struct alfe *a, struct standing *s, uint32_t place)
{
    put_32aligned_u64(&s->due, a->clock + place * a->size);
}

static bool
eden_has_hole(const struct alfe *a)
{
    return a->n_elephants * EDEN_HEAD < (EDEN_HEAD - SLAM_HEAD) * a->size;
}

static void
enter_eden(struct alfe *a, struct standing *s)
{
    place_at(a, s, EDEN_TIMEOUT);
    s->in_eden = true;
    a->n_elephants++;
}

static void
leave_eden(struct alfe *a, struct standing *s)
{
    a->n_elephants -= s->in_eden;
    s->in_eden = false;
}

/* Sets 'alpha' and 'beta' as in section III-C of the paper.  The rules that
 * have departed stand in for its random sample of flows. */
static void
adapt(struct alfe *a)
{
    if (a->n_departures) {
        double mean = (double) a->departed_evictions / a->n_departures;

        a->beta = (a->beta + mean + ZETA) / 2;
    }

    if (eden_has_hole(a)) {
        a->alpha--;
    } else if (a->n_eden_adds * EDEN_SHARE > a->n_adds - a->n_eden_adds) {
        a->alpha++;
    }
    a->alpha = MIN(MAX(a->alpha, a->beta), MAX_EVICTIONS);

    a->n_adds = a->n_eden_adds = 0;
    a->n_departures = a->departed_evictions = 0;
}

static void
alfe_join(struct retention_model *model, struct retention_flow *flow,
          const struct retention_key *key, long long int used OVS_UNUSED,
          long long int now OVS_UNUSED)
{
    struct standing *s = standing_cast(flow);
    struct alfe *a = alfe_cast(model);

    memset(flow, 0, sizeof *flow);
    retention_model_joined(model, key->hash, &flow->memo);

    /* The paper adapts at each time-out, every 4/3 turnovers. */
    a->clock += EDEN_HEAD;
    if (3 * ++a->n_adds >= 4 * a->size) {
        adapt(a);
    }

    if (s->evictions < a->beta) {
        place_at(a, s, TOMB_HEAD);
    } else if (s->evictions < a->alpha) {
        place_at(a, s, SLAM_MIDDLE);
    } else if (eden_has_hole(a)) {
        enter_eden(a, s);
    } else {
        place_at(a, s, EDEN_HEAD);
        a->n_eden_adds++;
    }
}

static void
promote(struct alfe *a, struct standing *s, uint64_t n_packets)
{
    uint32_t to;

    if (s->in_eden) {
        place_at(a, s, EDEN_TIMEOUT);
        return;
    }

    to = MAX(distance(a, s), (int64_t) (TOMB_HEAD * a->size));
    to = MIN(to + MIN(n_packets, EDEN_HEAD) * a->size, EDEN_HEAD * a->size);
    put_32aligned_u64(&s->due, a->clock + to);
    if (to > SLAM_HEAD * a->size) {
        s->bursty = true;
        if (eden_has_hole(a)) {
            enter_eden(a, s);
        }
    }
}

static void
alfe_look(struct retention_model *model, struct retention_flow *flow,
          uint64_t n_packets, long long int used OVS_UNUSED,
          long long int now OVS_UNUSED)
{
    struct standing *s = standing_cast(flow);
    struct alfe *a = alfe_cast(model);

    if (n_packets) {
        promote(a, s, n_packets);
    } else if (s->in_eden && distance(a, s) < 0) {
        leave_eden(a, s);
    }
}

/* As in the paper, rules are told apart only by whole places. */
static double
alfe_worth(struct retention_model *model, struct retention_flow *flow,
           long long int now OVS_UNUSED)
{
    struct alfe *a = alfe_cast(model);

    return distance(a, standing_cast(flow)) / (int64_t) a->size;
}

static void
alfe_leave(struct retention_model *model, struct retention_flow *flow,
           uint64_t hash, bool evicted OVS_UNUSED,
           long long int now OVS_UNUSED)
{
    struct standing *s = standing_cast(flow);
    struct alfe *a = alfe_cast(model);

    leave_eden(a, s);
    a->n_departures++;
    a->departed_evictions += s->evictions;
    s->evictions = MIN(s->evictions + (s->bursty ? MORE_TIMES : 1),
                       MAX_EVICTIONS);
    s->bursty = false;
    retention_model_left(model, hash, &flow->memo);
}

static void
alfe_sweep(struct retention_model *model OVS_UNUSED,
           long long int now OVS_UNUSED)
{
}

/* The paper has no guard. */
static bool
alfe_trusted(const struct retention_model *model OVS_UNUSED)
{
    return true;
}

static struct retention_model *
alfe_create(size_t capacity)
{
    struct alfe *a = xzalloc(sizeof *a);

    retention_model_init(&a->up, &retention_alfe_model, capacity);
    a->size = capacity;
    a->alpha = FIRST_ALPHA;
    a->beta = ZETA;
    return &a->up;
}

static void
alfe_destroy(struct retention_model *model)
{
    retention_history_destroy(&model->history);
    free(alfe_cast(model));
}

const struct retention_model_class retention_alfe_model = {
    .create = alfe_create,
    .destroy = alfe_destroy,
    .join = alfe_join,
    .look = alfe_look,
    .worth = alfe_worth,
    .leave = alfe_leave,
    .sweep = alfe_sweep,
    .trusted = alfe_trusted,
};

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

#include "retention-datapath-plan.h"

#include <math.h>
#include <stdlib.h>

#include "util.h"

#define GAIN 0.25               /* Weight of a period in a moving average. */

/* Bounds on the headroom, as shares of the limit.
 *
 * Refusing a flow that has only one packet costs nothing.  So the headroom is
 * at most MAX_HEADROOM_USELESS plus the share of new flows that are hit in
 * their first round.
 *
 * Deleting a busy flow gains nothing, since it is back at once.  So the
 * headroom is also at most what busy flows leave free, taken as no less than
 * MAX_HEADROOM_BUSY and no more than MAX_HEADROOM_QUIET. */
#define MAX_HEADROOM_USELESS (1.0 / 32)
#define MAX_HEADROOM_BUSY (1.0 / 3)
#define MAX_HEADROOM_QUIET (3.0 / 4)

/* In a flood, less than this share of new flows are hit, or return. */
#define FLOOD_SHARE (1.0 / 32)

#define MAX_PERIODS 64          /* After these, an average has forgotten. */
#define CAP_STEP 100            /* Growth of the cap in each quick round. */

static unsigned int
excess(unsigned int n, unsigned int bound)
{
    return n > bound ? n - bound : 0;
}

/* Updates the moving averages, once for each period that has passed.  Rounds
 * come sooner than that when the OpenFlow tables change. */
static void
update_averages(struct retention_planner *p, const struct retention_census *c)
{
    long long int elapsed = p->updated ? c->now - p->updated : c->period;
    long long int n_periods = (elapsed + c->period / 2) / c->period;
    double scale;

    p->n_new += c->n_new;
    p->n_new_hit += c->n_new_hit;
    p->n_refused += c->n_refused;
    p->n_returned += c->n_returned;
    if (n_periods < 1) {
        return;
    }

    scale = (double) c->period / elapsed;
    for (int i = 0; i < MIN(n_periods, MAX_PERIODS); i++) {
        double demand = MIN((p->n_new + p->n_refused) * scale, c->limit);

        p->deviation += GAIN * (fabs(demand - p->demand) - p->deviation);
        p->demand += GAIN * (demand - p->demand);
        p->installs += GAIN * (p->n_new * scale - p->installs);
        p->useful += GAIN * (p->n_new_hit * scale - p->useful);
        p->returns += GAIN * (p->n_returned * scale - p->returns);
    }
    p->n_new = p->n_new_hit = p->n_refused = p->n_returned = 0;
    p->updated = c->now;
}

static unsigned int
headroom(const struct retention_planner *p, const struct retention_census *c)
{
    double useful = (p->useful + 1) / (p->installs + 1);
    double quiet = 1 - (double) c->n_busy / MAX(c->limit, 1);
    double spare = MIN(MAX(quiet, MAX_HEADROOM_BUSY), MAX_HEADROOM_QUIET);
    double most = MIN(MAX_HEADROOM_USELESS + useful, spare);

    return MIN(p->demand + p->deviation, most * c->limit) + 0.5;
}

/* Halves the retained flows at each slow round but the first, which may be an
 * accident, and lets them grow back gradually. */
static void
update_cap(struct retention_planner *p, const struct retention_census *c)
{
    if (c->slow && p->was_slow) {
        p->capped = true;
        p->cap = c->n_retained / 2;
    } else if (!c->slow && p->capped) {
        p->cap += CAP_STEP + p->cap / 64;
        p->capped = p->cap < c->limit;
    }
    p->was_slow = c->slow;
}

/* Returns the plan for the round that found 'c', and updates 'p'. */
struct retention_plan
retention_plan_round(struct retention_planner *p,
                     const struct retention_census *c)
{
    struct retention_plan plan = { .n_slow = 0 };
    unsigned int n_retained = c->n_retained;
    unsigned int target;

    update_averages(p, c);
    plan.headroom = headroom(p, c);
    plan.flooded = MIN(p->useful, p->returns) < FLOOD_SHARE * p->installs;
    target = c->limit - plan.headroom;

    /* Crowding ends when live flows have left the headroom free for as long
     * as those that were given up would have stayed live. */
    if (c->n_live + c->n_refused > c->limit
        || (c->now < p->crowded_until && c->n_live > target)) {
        p->crowded_until = c->now + c->max_idle;
    }
    plan.crowded = c->now < p->crowded_until;

    update_cap(p, c);
    plan.n_slow = p->capped ? excess(n_retained, p->cap) : 0;
    n_retained -= plan.n_slow;

    if (c->limit < p->limit) {
        plan.n_limit = MIN(n_retained, excess(c->n_live + n_retained, target));
        n_retained -= plan.n_limit;
    }
    p->limit = c->limit;

    plan.n_room = excess(c->n_live + n_retained, target);
    if (!plan.crowded) {
        plan.n_room = MIN(plan.n_room, n_retained);
    } else if (plan.n_room > n_retained) {
        /* Live flows must go too.  Those without a record cannot be chosen,
         * and their part of the excess is not taken from the others. */
        plan.n_room -= ((uint64_t) (plan.n_room - n_retained) * c->n_unseen
                        / c->n_live);
    }
    return plan;
}

/* Returns the most flows that may be retained beside 'n_live' live ones. */
unsigned int
retention_plan_threshold(double weight, unsigned int limit,
                         unsigned int n_live)
{
    /* The small term keeps 0.29 * 100 from rounding down to 28. */
    return MIN(weight * excess(limit, n_live) + 0.000001, INT32_MAX);
}

/* Notes that a flow was hit 'gap' ms after its last hit in an earlier round.
 * Returns true if that was its first return. */
bool
retention_gaps_add(struct retention_gaps *g, long long int gap,
                   unsigned int period)
{
    gap = MIN(gap, INT32_MAX);
    if (gap <= period / 2) {
        /* This is one burst that the end of a round has cut in two. */
        return false;
    } else if (!g->mean) {
        g->mean = gap;
        g->deviation = gap / 2;
        return true;
    }
    g->deviation = (3LL * g->deviation + llabs(gap - g->mean)) / 4;
    g->mean = (3LL * g->mean + gap) / 4;
    return false;
}

/* Returns true if a flow that has been idle for 'wait' ms is still expected
 * back.  The deadline is that of TCP's retransmission timer (RFC 6298). */
bool
retention_gaps_expect(const struct retention_gaps *g, long long int wait,
                      unsigned int period)
{
    return g->mean && wait < g->mean + 4LL * g->deviation + period;
}

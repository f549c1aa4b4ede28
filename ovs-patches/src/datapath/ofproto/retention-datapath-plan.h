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

#ifndef OFPROTO_RETENTION_DATAPATH_PLAN_H
#define OFPROTO_RETENTION_DATAPATH_PLAN_H 1

/* Decides how many flows a datapath gives up at the end of a round of
 * revalidation.  The policy decides which.  Everything here is arithmetic on
 * its arguments.
 *
 * Flows can be deleted only once a round, but they arrive all the time.  So a
 * round leaves "headroom" below the limit for those that it expects before the
 * next one.
 *
 * Normally no more flows go than are retained, since the live ones alone would
 * have fitted.  When live flows overflow the limit, the datapath is "crowded".
 * Then the headroom is made in full, in place of the revalidators' own remedy
 * of deleting every flow that has been idle for 100 ms.
 *
 * A flow "returns" if it is hit again in a later round.  If hardly any new
 * flows are hit, or hardly any return, the datapath is "flooded".  A flood can
 * turn the datapath over faster than a policy learns, so then the flows that
 * are expected to return go last, whatever the policy. */

#include <stdbool.h>

/* Without retention, a crowded datapath keeps only the flows this busy. */
#define RETENTION_BUSY_MSEC 100

/* What a round found.  Times are in ms. */
struct retention_census {
    long long int now;
    unsigned int period;        /* The longest time between rounds. */
    unsigned int max_idle;      /* How long an idle flow counts as live. */
    unsigned int limit;         /* The flow limit in force. */
    unsigned int n_live;
    unsigned int n_unseen;      /* Those of them that cannot be chosen. */
    unsigned int n_busy;        /* Those hit within RETENTION_BUSY_MSEC. */
    unsigned int n_retained;
    bool slow;                  /* The round took too long. */

    /* Since the previous round. */
    unsigned int n_new;         /* Flows installed. */
    unsigned int n_new_hit;     /* Those of them that have been hit. */
    unsigned int n_refused;     /* Installs refused. */
    unsigned int n_returned;    /* Flows that returned for the first time. */
};

/* What is carried from one round to the next.  Initially all zeros. */
struct retention_planner {
    /* Moving averages, for one period. */
    double demand;              /* Installs, done or refused. */
    double deviation;           /* Of 'demand'. */
    double installs, useful;    /* Of 'n_new' and 'n_new_hit'. */
    double returns;             /* Of 'n_returned'. */

    /* Sums since the averages were last updated. */
    long long int updated;
    unsigned int n_new, n_new_hit, n_refused, n_returned;

    long long int crowded_until;
    unsigned int limit;         /* Of the previous round. */
    bool was_slow;              /* The previous round took too long. */
    bool capped;                /* Slow rounds have imposed 'cap'. */
    unsigned int cap;           /* The most flows to retain. */
};

/* The flows to give up, in this order.  After them go any retained flows
 * beyond retention_plan_threshold(). */
struct retention_plan {
    unsigned int n_slow;        /* Retained, because rounds are slow. */
    unsigned int n_limit;       /* Retained, because the limit has fallen. */
    unsigned int n_room;        /* Retained or live, to make headroom. */

    unsigned int headroom;
    bool crowded;
    bool flooded;
};

struct retention_plan retention_plan_round(struct retention_planner *,
                                           const struct retention_census *);
unsigned int retention_plan_threshold(double weight, unsigned int limit,
                                      unsigned int n_live);

/* The times between a flow's returns, in ms.  Initially all zeros. */
struct retention_gaps {
    unsigned int mean;          /* 0 until it has returned. */
    unsigned int deviation;
};

bool retention_gaps_add(struct retention_gaps *, long long int gap,
                        unsigned int period);
bool retention_gaps_expect(const struct retention_gaps *, long long int wait,
                           unsigned int period);

#endif /* ofproto/retention-datapath-plan.h */

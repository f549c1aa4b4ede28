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

#include "retention-datapath-ledger.h"

#include <stdlib.h>

#include "util.h"

/* Among many flows, victims are chosen from a sample: SAMPLES_PER_VICTIM for
 * each victim, but at least MIN_SAMPLES. */
#define SAMPLES_PER_VICTIM 8
#define MIN_SAMPLES 4096

/* The model hears of an idle flow each time that its wait has grown by one
 * part in LOOK_SHARE, and not at every round. */
#define LOOK_SHARE 8

/* Bounds the model's history if "flow-limit" is set out of reach. */
#define MAX_CAPACITY 1000000

#define PREFETCH_AHEAD 8

enum flow_state {
    FLOW_NEW,                   /* No round has seen it yet. */
    FLOW_LIVE,
    FLOW_RETAINED,
    FLOW_GONE,                  /* Only waits to be forgotten. */
};

void
retention_ledger_init(struct retention_ledger *l)
{
    *l = (struct retention_ledger) { .flows = NULL };
    hmap_init(&l->masks);
}

static bool
flow_is_cached(const struct retention_dp_flow *flow)
{
    return flow->state == FLOW_LIVE || flow->state == FLOW_RETAINED;
}

/* Takes 'flow' out of the ledger's masks. */
static void
flow_leave(struct retention_ledger *l, struct retention_dp_flow *flow)
{
    if (flow_is_cached(flow)) {
        retention_mask_unref(&l->masks, flow->mask);
    }
    flow->state = FLOW_GONE;
}

/* Ranks by a model of 'class', or by LRU if that is null.  A model starts
 * afresh if 'capacity' has changed much. */
static void
set_model(struct retention_ledger *l,
          const struct retention_model_class *class, unsigned int capacity,
          long long int now)
{
    capacity = MIN(MAX(capacity, 1), MAX_CAPACITY);
    if (l->model && (l->model->class != class || capacity > 2 * l->capacity
                     || l->capacity > 2 * capacity)) {
        l->model->class->destroy(l->model);
        l->model = NULL;
    }
    if (class && !l->model) {
        l->model = class->create(capacity);
        l->capacity = capacity;
        for (size_t i = 0; i < l->n; i++) {
            struct retention_dp_flow *flow = l->flows[i];

            if (flow_is_cached(flow)) {
                class->join(l->model, &flow->ranking, &flow->key, flow->used,
                            now);
            }
        }
    }
}

/* No ukey may refer to a record any longer. */
void
retention_ledger_destroy(struct retention_ledger *l)
{
    for (size_t i = 0; i < l->n; i++) {
        flow_leave(l, l->flows[i]);
        free(l->flows[i]);
    }
    set_model(l, NULL, 0, 0);
    free(l->flows);
    free(l->victims);
    hmap_destroy(&l->masks);
}

/* Takes ownership of 'flow', which must come from malloc(), with zeros in all
 * but 'used', 'n_packets' and its constant members. */
void
retention_ledger_add(struct retention_ledger *l,
                     struct retention_dp_flow *flow)
{
    flow->verdict = RETENTION_DP_KEEP;
    flow->present = true;
    if (l->n >= l->allocated) {
        l->flows = x2nrealloc(l->flows, &l->allocated, sizeof *l->flows);
    }
    l->flows[l->n++] = flow;
}

static bool
flow_is_forgotten(struct retention_dp_flow *flow)
{
    bool forgotten;

    atomic_read_explicit(&flow->forgotten, &forgotten, memory_order_acquire);
    return forgotten;
}

/* Takes the place of retention_ledger_settle() while retention is off.  Frees
 * the records that can be, and forgets all that was learned. */
void
retention_ledger_drain(struct retention_ledger *l)
{
    size_t n = 0;

    for (size_t i = 0; i < l->n; i++) {
        struct retention_dp_flow *flow = l->flows[i];

        flow_leave(l, flow);
        if (flow_is_forgotten(flow)) {
            free(flow);
        } else {
            flow->state = FLOW_NEW;
            l->flows[n++] = flow;
        }
    }
    l->n = n;
    l->n_victims = 0;
    l->roll_call = false;
    set_model(l, NULL, 0, 0);
    l->planner = (struct retention_planner) { .updated = 0 };
    l->stats = (struct retention_datapath_stats) { .n_live = 0 };
}

/* Giving flows up. */

/* Counts the loss of 'flow', which is live or retained. */
static void
flow_remove(struct retention_ledger *l, struct retention_dp_flow *flow,
            enum retention_datapath_removal reason)
{
    if (flow->state == FLOW_RETAINED) {
        l->stats.n_retained_flows--;
        l->stats.n_removed[reason]++;
    } else {
        l->stats.n_live--;
        l->stats.n_preempted += reason == RETENTION_DP_ROOM;
        l->stats.n_not_retained += reason == RETENTION_DP_UPCALL;
    }
    if (l->model) {
        l->model->class->leave(l->model, &flow->ranking, flow->key.hash,
                               reason == RETENTION_DP_ROOM, l->now);
    }
    flow_leave(l, flow);
}

static void
give_up(struct retention_ledger *l, struct retention_dp_flow *flow,
        enum retention_datapath_removal reason)
{
    flow_remove(l, flow, reason);
    if (l->n_victims >= l->allocated_victims) {
        l->victims = x2nrealloc(l->victims, &l->allocated_victims,
                                sizeof *l->victims);
    }
    l->victims[l->n_victims++] = flow->id;
}

struct candidate {
    struct retention_dp_flow *flow;
    long long int used;
    double worth;
    size_t index;
    bool expected;              /* Is due to return, in a flood. */
};

/* Orders candidates from the first to go to the last. */
static int
compare_candidates(const void *a_, const void *b_)
{
    const struct candidate *a = a_;
    const struct candidate *b = b_;

    return (a->expected != b->expected ? a->expected - b->expected
            : a->worth != b->worth ? (a->worth < b->worth ? -1 : 1)
            : a->used != b->used ? (a->used < b->used ? -1 : 1)
            : (a->index > b->index) - (a->index < b->index));
}

/* Gives up the 'n' flows of least worth.  Only to make room may they be live
 * ones. */
static void
give_up_coldest(struct retention_ledger *l, size_t n,
                enum retention_datapath_removal reason)
{
    bool live_too = reason == RETENTION_DP_ROOM;
    struct retention_model *model = l->model;
    struct candidate *candidates;
    size_t n_eligible, stride, skip;
    size_t n_candidates = 0;

    if (!n) {
        return;
    } else if (model && !model->class->trusted(model)) {
        model = NULL;
    }

    n_eligible = l->stats.n_retained_flows + (live_too ? l->stats.n_live : 0);
    stride = MAX(1, n_eligible / MAX(MIN_SAMPLES, SAMPLES_PER_VICTIM * n));
    skip = l->n_choices++ % stride;
    candidates = xmalloc((n_eligible / stride + 1) * sizeof *candidates);
    for (size_t i = 0; i < l->n; i++) {
        struct retention_dp_flow *flow = l->flows[i];

        if ((flow->state == FLOW_RETAINED
             || (flow->state == FLOW_LIVE && live_too)) && !skip--) {
            candidates[n_candidates++] = (struct candidate) {
                .flow = flow,
                .used = flow->used,
                .worth = (model
                          ? model->class->worth(model, &flow->ranking, l->now)
                          : 0),
                .index = i,
                .expected = (l->flooded
                             && retention_gaps_expect(&flow->gaps,
                                                      l->now - flow->used,
                                                      l->period)),
            };
            skip = stride - 1;
        }
    }

    qsort(candidates, n_candidates, sizeof *candidates, compare_candidates);
    for (size_t i = 0; i < MIN(n, n_candidates); i++) {
        give_up(l, candidates[i].flow, reason);
    }
    free(candidates);
}

static void
give_up_idle_masks(struct retention_ledger *l,
                   const struct retention_lookups *lookups)
{
    if (!retention_masks_judge(&l->masks, lookups, &l->stats.n_idle_masks)) {
        return;
    }
    for (size_t i = 0; i < l->n; i++) {
        struct retention_dp_flow *flow = l->flows[i];

        if (flow->state == FLOW_RETAINED && flow->mask->unwanted) {
            give_up(l, flow, RETENTION_DP_MASKS);
        }
    }
}

/* The round. */

/* Takes in what the dump wrote to 'flow'. */
static void
flow_update(struct retention_ledger *l, struct retention_dp_flow *flow,
            struct retention_census *c)
{
    struct retention_model *model = l->model;

    if (flow->state == FLOW_NEW) {
        flow->mask = retention_mask_ref(&l->masks, flow->mask_hash);
        flow->state = FLOW_LIVE;
        l->stats.n_live++;
        flow->old_used = flow->used;
        c->n_new++;
        c->n_new_hit += flow->n_packets != 0;
        if (model) {
            model->class->join(model, &flow->ranking, &flow->key,
                               flow->n_packets ? flow->created : flow->used,
                               c->now);
        }
    } else if (flow->state == FLOW_RETAINED
               && (flow->n_packets || flow->used >= c->now - c->max_idle)) {
        /* Without packets, "max-idle" must have been raised. */
        flow->state = FLOW_LIVE;
        l->stats.n_live++;
        l->stats.n_retained_flows--;
        l->stats.n_avoided += flow->n_packets != 0;
    }

    if (flow->n_packets) {
        long long int gap = flow->used - flow->old_used;

        c->n_returned += retention_gaps_add(&flow->gaps, gap, c->period);
        flow->old_used = flow->used;
    }
    if (model && (flow->n_packets || c->now >= flow->next_look)) {
        model->class->look(model, &flow->ranking, flow->n_packets, flow->used,
                           c->now);
        flow->next_look = c->now + (c->now - flow->used) / LOOK_SHARE;
    }
    flow->n_packets = 0;
}

/* Retains 'flow' if it is idle, or gives it up if it has to go whatever the
 * other flows. */
static void
flow_judge(struct retention_ledger *l, struct retention_dp_flow *flow,
           struct retention_round *r)
{
    long long int idle = r->census.now - flow->used;

    if (flow->verdict != RETENTION_DP_KEEP) {
        give_up(l, flow, flow->verdict);
        return;
    } else if (l->roll_call && !flow->present) {
        give_up(l, flow, RETENTION_DP_INVALID);
        return;
    }

    if (idle > r->census.max_idle) {
        if (flow->state == FLOW_LIVE) {
            flow->state = FLOW_RETAINED;
            l->stats.n_live--;
            l->stats.n_retained_flows++;
            l->stats.n_retained++;
        }
        if (r->flush) {
            give_up(l, flow, RETENTION_DP_FLUSH);
            return;
        } else if (r->settings.max_idle
                   && idle > r->settings.max_idle * 1000LL) {
            give_up(l, flow, RETENTION_DP_MAX_IDLE);
            return;
        }
    }

    r->census.n_busy += idle <= RETENTION_BUSY_MSEC;
    flow->present = false;
    flow->mask->n_live += flow->state == FLOW_LIVE;
    flow->mask->n_retained += flow->state == FLOW_RETAINED;
    flow->mask->used = MAX(flow->mask->used, flow->used);
}

/* Updates and judges each flow, and frees the records of deleted ones. */
static void
review_flows(struct retention_ledger *l, struct retention_round *r)
{
    size_t n = 0;

    for (size_t i = 0; i < l->n; i++) {
        struct retention_dp_flow *flow = l->flows[i];
        bool forgotten = flow_is_forgotten(flow);

        if (i + PREFETCH_AHEAD < l->n) {
            OVS_PREFETCH_WRITE(l->flows[i + PREFETCH_AHEAD]);
        }
        if (flow->state != FLOW_GONE) {
            flow_update(l, flow, &r->census);
            if (!forgotten) {
                flow_judge(l, flow, r);
            } else {
                flow_remove(l, flow, (flow->verdict == RETENTION_DP_KEEP
                                      ? RETENTION_DP_INVALID
                                      : flow->verdict));
            }
        }
        if (forgotten) {
            free(flow);
        } else {
            l->flows[n++] = flow;
        }
    }
    l->n = n;
}

/* Ends round 'r'.  Leaves the flows to be deleted in 'l->victims', and the
 * state of the datapath after their deletion in 'l->stats'. */
void
retention_ledger_settle(struct retention_ledger *l, struct retention_round *r)
{
    struct retention_datapath_stats *stats = &l->stats;
    struct retention_census *c = &r->census;
    unsigned int n_recorded, n_others;
    struct retention_plan plan;

    l->n_victims = 0;
    l->now = c->now;
    l->period = c->period;
    set_model(l, r->settings.policy->model, r->capacity, c->now);
    review_flows(l, r);
    if (l->model && c->now >= l->next_sweep) {
        l->model->class->sweep(l->model, c->now);
        l->next_sweep = c->now + c->period / 2;
    }

    n_recorded = stats->n_live + stats->n_retained_flows + l->n_victims;
    n_others = r->n_flows > n_recorded ? r->n_flows - n_recorded : 0;
    l->roll_call = r->n_flows < n_recorded && !l->roll_call;

    give_up_idle_masks(l, &r->lookups);

    c->n_live = stats->n_live + n_others;
    c->n_unseen = n_others;
    c->n_retained = stats->n_retained_flows;
    plan = retention_plan_round(&l->planner, c);
    l->flooded = plan.flooded;
    give_up_coldest(l, plan.n_slow, RETENTION_DP_SLOW);
    give_up_coldest(l, plan.n_limit, RETENTION_DP_LIMIT);
    give_up_coldest(l, plan.n_room, RETENTION_DP_ROOM);

    stats->threshold = retention_plan_threshold(r->settings.weight, c->limit,
                                                stats->n_live + n_others);
    if (stats->n_retained_flows > stats->threshold) {
        give_up_coldest(l, stats->n_retained_flows - stats->threshold,
                        RETENTION_DP_THRESHOLD);
    }

    stats->n_unrecorded = n_others;
    stats->flow_limit = c->limit;
    stats->headroom = plan.headroom;
    stats->crowded = plan.crowded;
    stats->n_refused += c->n_refused;
}

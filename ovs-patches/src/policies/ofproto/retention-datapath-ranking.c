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

/* Lets a model of retention-model.h rank datapath flows. */

#include <config.h>

#include "retention-datapath-ranking.h"

#include <stdlib.h>

#include "retention-datapath-settings.h"
#include "retention-model.h"
#include "util.h"

/* The model hears of an idle flow each time that its wait has grown by one
 * part in LOOK_SHARE, and not at every round. */
#define LOOK_SHARE 8

/* Rounds come faster than this when the tables change. */
#define MIN_SWEEP_MSEC 250

struct ranking {
    struct retention_model *model;
    long long int next_sweep;
};

struct rank {
    struct retention_flow flow;
    uint64_t id;
    long long int next_look;
};

static bool
ranking_has(const char *policy)
{
    return retention_model_find(policy) != NULL;
}

static void *
ranking_create(const char *policy, unsigned int capacity)
{
    struct ranking *r = xzalloc(sizeof *r);

    r->model = retention_model_find(policy)->create(MAX(capacity, 1));
    return r;
}

static void
ranking_destroy(void *r_)
{
    struct ranking *r = r_;

    r->model->class->destroy(r->model);
    free(r);
}

static void *
ranking_join(void *r_, const struct flow *flow, uint64_t id,
             long long int used, long long int now)
{
    struct retention_key key = { id, retention_traits(flow) };
    struct rank *rank = xzalloc(sizeof *rank);
    struct ranking *r = r_;

    rank->id = id;
    r->model->class->join(r->model, &rank->flow, &key, used, now);
    return rank;
}

static void
ranking_look(void *r_, void *rank_, uint64_t n_packets, long long int used,
             long long int now)
{
    struct rank *rank = rank_;
    struct ranking *r = r_;

    if (n_packets || now >= rank->next_look) {
        r->model->class->look(r->model, &rank->flow, n_packets, used, now);
        rank->next_look = now + (now - used) / LOOK_SHARE;
    }
}

static double
ranking_worth(void *r_, void *rank_, long long int now)
{
    struct retention_model *model = ((struct ranking *) r_)->model;
    struct rank *rank = rank_;

    return (model->class->trusted(model)
            ? model->class->worth(model, &rank->flow, now)
            : 0);
}

static void
ranking_leave(void *r_, void *rank_, bool for_room, long long int now)
{
    struct rank *rank = rank_;
    struct ranking *r = r_;

    r->model->class->leave(r->model, &rank->flow, rank->id, for_room, now);
    free(rank);
}

static void
ranking_end_round(void *r_, long long int now)
{
    struct ranking *r = r_;

    if (now >= r->next_sweep) {
        r->model->class->sweep(r->model, now);
        r->next_sweep = now + MIN_SWEEP_MSEC;
    }
}

/* Offers every model as a value of "retain-datapath-policy". */
void
retention_datapath_ranking_init(void)
{
    static const struct retention_ranking_class class = {
        .has = ranking_has,
        .create = ranking_create,
        .destroy = ranking_destroy,
        .join = ranking_join,
        .look = ranking_look,
        .worth = ranking_worth,
        .leave = ranking_leave,
        .end_round = ranking_end_round,
    };

    retention_datapath_set_ranking(&class);
}

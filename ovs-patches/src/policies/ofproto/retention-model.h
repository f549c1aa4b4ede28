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

#ifndef OFPROTO_RETENTION_MODEL_H
#define OFPROTO_RETENTION_MODEL_H 1

/* Models of what a cached flow is worth.
 *
 * A model knows a flow only by its key, its packet count and the time of its
 * last packet, so it can rank OpenFlow rules and datapath flows alike.  It has
 * no lock: the caller serializes the calls to one model.
 *
 * Times are those of time_msec(). */

#include "retention-history.h"

struct flow;

/* What the header fields of a flow tell a model. */
struct retention_key {
    uint64_t hash;              /* Of all that identifies the flow. */
    uint32_t traits;            /* From retention_traits(), or 0. */
};

/* A flow's traits are hashes of what it shares with other flows. */
enum retention_trait {
    RETENTION_TRAIT_SOURCE,
    RETENTION_TRAIT_DESTINATION,
    RETENTION_TRAIT_SERVICE,
};
#define RETENTION_TRAIT_BITS 9

uint32_t retention_traits(const struct flow *);

static inline uint32_t
retention_trait(uint32_t traits, enum retention_trait trait)
{
    return ((traits >> (trait * RETENTION_TRAIT_BITS))
            & ((1u << RETENTION_TRAIT_BITS) - 1));
}

/* A model's state for one cached flow.  The caller stores it, and may move it
 * between calls. */
struct retention_flow {
    struct retention_memo memo; /* Outlives the flow, in the history. */
    uint32_t scratch;           /* Does not. */
};

struct retention_model {
    const struct retention_model_class *class;
    struct retention_history history;
    size_t capacity;            /* Of the cache. */
    size_t n_flows;             /* In the cache. */
    size_t history_for;         /* Cached flows that 'history' is sized for. */
};

/* Departed flows that a model remembers, for each of 'history_for'. */
#define RETENTION_HISTORY_FACTOR 4

struct retention_model_class {
    /* The model learns best if, besides the looks of each sweep, it gets this
     * many at other flows, in turn, for each flow that joins. */
    int looks_per_join;

    /* Returns a model for a cache of about 'capacity' flows. */
    struct retention_model *(*create)(size_t capacity);
    void (*destroy)(struct retention_model *);

    /* A flow has joined the cache, and was added or last hit at 'used'.
     * Initializes the 'struct retention_flow'. */
    void (*join)(struct retention_model *, struct retention_flow *,
                 const struct retention_key *, long long int used,
                 long long int now);

    /* The flow has taken 'n_packets', possibly 0, since the last look at it.
     * If it has taken any, the last came at 'used'. */
    void (*look)(struct retention_model *, struct retention_flow *,
                 uint64_t n_packets, long long int used, long long int now);

    /* Returns what the flow is worth, if it has had no packet since the last
     * look.  The flow of least worth should go first. */
    double (*worth)(struct retention_model *, struct retention_flow *,
                    long long int now);

    /* The flow with key 'hash' has left the cache.  It was 'evicted' if it was
     * chosen to make room, and did not expire or get deleted. */
    void (*leave)(struct retention_model *, struct retention_flow *,
                  uint64_t hash, bool evicted, long long int now);

    /* Returns false if a sweep and its looks would tell the model so little
     * that the caller may leave them out.  May be null. */
    bool (*wants_sweep)(struct retention_model *, long long int now);

    /* Called about every 500 ms, after a look at the flows. */
    void (*sweep)(struct retention_model *, long long int now);

    /* Returns false until the model has learned something, and while its
     * choices have lately cost more misses than LRU's would have.  The caller
     * should then follow LRU. */
    bool (*trusted)(const struct retention_model *);
};

extern const struct retention_model_class retention_alfe_model;
extern const struct retention_model_class retention_density_model;

void retention_model_register(const char *name,
                              const struct retention_model_class *);
const struct retention_model_class *retention_model_find(const char *name);

void retention_model_init(struct retention_model *,
                          const struct retention_model_class *,
                          size_t capacity);
bool retention_model_joined(struct retention_model *, uint64_t hash,
                            struct retention_memo *);
void retention_model_left(struct retention_model *, uint64_t hash,
                          const struct retention_memo *);

/* Returns a number less than 'n', and advances '*state'.  Unlike
 * random_range(), it gives the same sequence in every run, so that an
 * experiment can be repeated. */
static inline uint32_t
retention_random(uint64_t *state, uint32_t n)
{
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return ((*state >> 32) * n) >> 32;
}

#endif /* ofproto/retention-model.h */

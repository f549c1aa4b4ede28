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

#include "retention-model.h"

#include "flow.h"
#include "hash.h"
#include "openvswitch/shash.h"
#include "packets.h"
#include "util.h"

/* A history is not made smaller than for this many cached flows. */
#define MIN_HISTORY_FOR 2048

static struct shash models = SHASH_INITIALIZER(&models);

void
retention_model_register(const char *name,
                         const struct retention_model_class *class)
{
    shash_add_assert(&models, name, class);
}

/* Returns the model that is registered as 'name', or NULL if there is none. */
const struct retention_model_class *
retention_model_find(const char *name)
{
    return shash_find_data(&models, name);
}

/* Gives 'model' an empty history, for the smallest of its capacity, half of
 * that, a quarter and so on that is enough for the present flows.  A datapath
 * seldom has nearly as many flows as it has room for. */
static void
init_history(struct retention_model *model)
{
    size_t n = model->capacity;

    while (n / 2 >= MAX(model->n_flows, MIN_HISTORY_FOR)) {
        n /= 2;
    }
    model->history_for = n;
    retention_history_init(&model->history, RETENTION_HISTORY_FACTOR * n);
}

/* Initializes 'model' for a cache of about 'capacity' flows. */
void
retention_model_init(struct retention_model *model,
                     const struct retention_model_class *class,
                     size_t capacity)
{
    *model = (struct retention_model) { .class = class, .capacity = capacity };
    init_history(model);
}

/* Notes that the flow with key 'hash' has joined the cache.  If 'model'
 * remembers it, stores its memo in '*memo' and returns true. */
bool
retention_model_joined(struct retention_model *model, uint64_t hash,
                       struct retention_memo *memo)
{
    bool known = retention_history_fetch(&model->history, hash, memo);

    /* A record has too little of its hash to be moved to a larger history, so
     * growth forgets.  That happens only a few times in a model's life. */
    if (++model->n_flows > model->history_for
        && model->history_for < model->capacity) {
        retention_history_destroy(&model->history);
        init_history(model);
    }
    return known;
}

/* Notes that the flow with key 'hash' has left, and remembers its 'memo'. */
void
retention_model_left(struct retention_model *model, uint64_t hash,
                     const struct retention_memo *memo)
{
    model->n_flows--;
    retention_history_store(&model->history, hash, memo);
}

static uint32_t
hash_host(ovs_be32 ipv4, const struct in6_addr *ipv6, struct eth_addr mac)
{
    return (ipv4 ? hash_int(ntohl(ipv4), 0)
            : ipv6_addr_is_set(ipv6) ? hash_bytes(ipv6, sizeof *ipv6, 0)
            : hash_uint64(eth_addr_to_uint64(mac)));
}

/* The lower port is taken to be the server's.  Requests and replies are
 * different services. */
static uint32_t
hash_service(const struct flow *flow)
{
    uint32_t src = ntohs(flow->tp_src);
    uint32_t dst = ntohs(flow->tp_dst);
    bool reply = src && (src < dst || !dst);

    return hash_2words(reply ? src : dst, 2 * flow->nw_proto + reply);
}

static uint32_t
make_trait(enum retention_trait trait, uint32_t hash)
{
    return hash >> (32 - RETENTION_TRAIT_BITS) << trait * RETENTION_TRAIT_BITS;
}

/* Returns the traits of 'flow', in which wildcarded fields must be zero. */
uint32_t
retention_traits(const struct flow *flow)
{
    uint32_t src = hash_host(flow->nw_src, &flow->ipv6_src, flow->dl_src);
    uint32_t dst = hash_host(flow->nw_dst, &flow->ipv6_dst, flow->dl_dst);

    return (make_trait(RETENTION_TRAIT_SOURCE, src)
            | make_trait(RETENTION_TRAIT_DESTINATION, dst)
            | make_trait(RETENTION_TRAIT_SERVICE, hash_service(flow)));
}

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

#ifndef OFPROTO_RETENTION_DATAPATH_H
#define OFPROTO_RETENTION_DATAPATH_H 1

/* Retention of datapath flows.
 *
 * A datapath flow is "live" until it has been idle for "max-idle".  Instead of
 * being deleted then, it becomes "retained".  The datapath and revalidation
 * treat both kinds alike, so a retained flow is never more out of date than a
 * live one.  A few changes cause no revalidation, and rely on flows to idle
 * out.  So a flow is also revalidated when it becomes retained, and when it
 * becomes live again.
 *
 * An idle flow is "vetted" after each revalidation: its translation is checked
 * for effects that need an upcall.
 *
 * While they dump, the revalidators report each flow to this module, which
 * spares it from their own idle timeouts.  At the end of the round, their
 * leader asks which flows to delete.
 *
 *
 * Thread-safety
 * =============
 *
 * Each group of functions below names the threads that may call it.  A
 * 'struct retention_handle' is guarded by the mutex of the ukey that holds
 * it. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct dpif;
struct dpif_flow;
struct ds;
struct json;
struct nlattr;
struct ofpbuf;
struct ofproto;
struct smap;
struct xlate_cache;

/* Main thread. */

struct retention_datapath *retention_datapath_create(struct dpif *);
void retention_datapath_destroy(struct retention_datapath *);

void retention_datapath_configure(const struct smap *other_config);
bool retention_datapath_misses_changed(const struct ofproto *, uint32_t *hash);
void retention_datapath_flush(void);
void retention_datapath_show(struct ds *);
struct json *retention_datapath_stats(void);

/* Any thread. */

/* Part of a ukey.  Initially all zeros. */
struct retention_handle {
    struct retention_dp_flow *flow; /* Null unless this module governs it. */
    uint64_t vetted_seq;        /* 'reval_seq' when last vetted; 0 if live. */
    long long int vet_start;    /* CPU time, if its revalidation is timed. */
    bool must_vet;              /* retention_datapath_vet() is due. */
};

void retention_datapath_forget(struct retention_handle *);
bool retention_datapath_lend(struct retention_datapath *,
                             unsigned int n_flows, unsigned int flow_limit);

/* Revalidators. */

/* A flow, as a dump found it. */
struct retention_sighting {
    const struct dpif_flow *flow;
    const struct nlattr *key, *mask; /* A terse dump lacks these. */
    size_t key_len, mask_len;
    uint64_t old_n_packets;     /* As of the previous dump. */
    long long int created;
    long long int used;         /* Its last packet, or else its creation. */
    long long int now;
    uint64_t reval_seq;         /* Of this round. */
    bool outdated;              /* Has to be revalidated. */

    bool recheck;               /* Output: revalidate even if not outdated. */
};

void retention_datapath_start_round(struct retention_datapath *);
size_t retention_datapath_count(const struct retention_datapath *,
                                size_t n_flows, unsigned int flow_limit);
long long int retention_datapath_live_share(const struct retention_datapath *,
                                            long long int duration);
bool retention_datapath_spare(struct retention_datapath *,
                              struct retention_handle *,
                              struct retention_sighting *);
void retention_datapath_vet(struct retention_datapath *,
                            struct retention_handle *,
                            const struct xlate_cache *,
                            const struct ofpbuf *actions);
bool retention_datapath_may_skip_sweep(const struct retention_datapath *);

/* The leader of the revalidators, between one round's sweep and the next
 * round's dump. */

struct retention_victim {
    ovs_u128 ufid;
    unsigned int pmd_id;
};

size_t retention_datapath_finish_round(struct retention_datapath *,
                                       unsigned int n_flows,
                                       unsigned int flow_limit,
                                       struct retention_victim **);
void retention_datapath_wait(struct retention_datapath *);

#endif /* ofproto/retention-datapath.h */

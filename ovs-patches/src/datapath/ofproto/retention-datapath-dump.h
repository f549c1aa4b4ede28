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

#ifndef OFPROTO_RETENTION_DATAPATH_DUMP_H
#define OFPROTO_RETENTION_DATAPATH_DUMP_H 1

/* Decides what becomes of each datapath flow that a revalidator dumps. */

#include "dpif.h"
#include "retention-datapath-ledger.h"

struct xlate_cache;

/* In a round, a revalidator spends at most this many microseconds on
 * translations that only retention needs, other than of flows that are hit. */
#define RETENTION_ROUND_BUDGET 250000

/* Part of a ukey, and guarded by its mutex. */
struct retention_dp_flow {
    uint64_t serial;            /* The flow obeys the changes up to this. */
    struct retention_trail *trail; /* Of its last translation, or null. */
    uint16_t xcache_size;       /* When that was last freed. */
    bool announces_neighbor;    /* See retention_announces_neighbor(). */
    struct retention_dp_entry entry;
};

void retention_dp_flow_init(struct retention_dp_flow *, uint64_t serial);
void retention_dp_flow_forget(struct retention_dp_flow *);

/* One thread's part in a dump. */
struct retention_dump {
    /* From retention_datapath_start_dump(). */
    struct retention_datapath_settings settings;
    struct retention_ledger *ledger;
    atomic_llong *credit;       /* Microseconds to translate for changes. */
    uint64_t seqs;              /* Changes if any flow may be out of date. */
    long long int seen;         /* Dumps have covered the time up to this. */
    unsigned int round;
    bool userspace;

    long long int spent;        /* Microseconds, on translations of ours. */
    unsigned int n_visits, n_retained, n_quiet; /* Quiet: live, not busy. */
    unsigned int n_live_translations, n_translations;
    unsigned int n_passed, n_avoided, n_skipped, n_differences;
    unsigned int n_ops;         /* Flows modified or deleted by the caller. */

    /* Of the flow being visited. */
    uint64_t old_serial, serial;
    long long int start;        /* CPU time, if its translation is ours. */
    bool woke;                  /* It was retained, and has been hit. */
    bool translates;            /* The caller will translate it... */
    bool verifies;              /* ...and check its actions by that. */
    bool vets;                  /* Ask whether it needs its upcall. */
    bool charges;               /* The translation is paid from 'credit'. */
};

/* A flow, as a dump found it. */
struct retention_sighting {
    const struct dpif_flow *flow;
    const struct nlattr *key, *mask; /* A terse dump lacks these. */
    size_t key_len, mask_len;
    uint64_t n_packets;         /* Since the previous dump. */
    long long int created;
    long long int used;         /* Its last packet, or else its creation. */
    long long int now;
    bool outdated;              /* The revalidator would translate it. */
    struct xlate_cache **xcache;
};

enum retention_verdict {
    RETENTION_IGNORE,           /* Treat it as without retention. */
    RETENTION_DELETE,

    /* It has no idle timeout, and: */
    RETENTION_KEEP,             /* Nothing else differs. */
    RETENTION_SKIP,             /* No change so far can affect it. */
    RETENTION_REVALIDATE,       /* Must be revalidated, outdated or not. */
    RETENTION_POPULATE,         /* Its xcache must be made. */
};

bool retention_dump_passes_over(struct retention_dump *, long long int used,
                                long long int now);
enum retention_verdict retention_dump_visit(struct retention_dump *,
                                            struct retention_dp_flow *,
                                            const struct retention_sighting *);
bool retention_dump_insists(void);
bool retention_dump_leave(struct retention_dump *, struct retention_dp_flow *,
                          struct xlate_cache **, const struct ofpbuf *actions);

#endif /* ofproto/retention-datapath-dump.h */

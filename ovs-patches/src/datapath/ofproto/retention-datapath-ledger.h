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

#ifndef OFPROTO_RETENTION_DATAPATH_LEDGER_H
#define OFPROTO_RETENTION_DATAPATH_LEDGER_H 1

/* A record of each flow of one datapath, and the choice of those that go.
 *
 * The revalidators write to a flow's record during a dump, and only if
 * something has happened to the flow.  Their leader reads all of the records
 * afterward, so neither needs a lock and the policies run in one thread. */

#include "openvswitch/hmap.h"
#include "ovs-atomic.h"
#include "retention-datapath-masks.h"
#include "retention-datapath-plan.h"
#include "retention-datapath-settings.h"
#include "retention-datapath.h"
#include "retention-model.h"

/* Why a retained flow was deleted. */
#define RETENTION_DATAPATH_REMOVALS                                         \
    REASON(ROOM, "room")                /* To make headroom. */             \
    REASON(THRESHOLD, "threshold")      /* More than weight * vacancy. */   \
    REASON(LIMIT, "limit")              /* The flow limit fell. */          \
    REASON(MAX_IDLE, "max_idle")                                            \
    REASON(SLOW, "slow")                /* Revalidation cost too much. */   \
    REASON(MASKS, "masks")              /* Its mask lengthened lookups. */  \
    REASON(UPCALL, "needs_upcall")      /* See retention_needs_upcall(). */ \
    REASON(INVALID, "invalid")          /* Revalidation, or a purge. */     \
    REASON(FLUSH, "flush")

enum retention_datapath_removal {
    RETENTION_DP_KEEP = -1,
#define REASON(ENUM, NAME) RETENTION_DP_##ENUM,
    RETENTION_DATAPATH_REMOVALS
#undef REASON
    RETENTION_DP_N_REMOVALS
};

struct retention_dp_flow {
    /* Written during a dump. */
    long long int used;
    uint32_t n_packets;         /* Since the previous round. */
    int8_t verdict;             /* A retention_datapath_removal. */
    bool present;               /* Was dumped; see the ledger's 'roll_call'. */

    /* Set by any thread once the ukey no longer refers to the record. */
    atomic_bool forgotten;

    /* The rest belongs to the ledger. */
    uint8_t state;
    struct retention_mask *mask;
    long long int next_look;    /* When the model is to hear that it waits. */
    struct retention_flow ranking;
    long long int old_used;     /* 'used' as of the previous round. */
    struct retention_gaps gaps;

    /* Constant. */
    struct retention_datapath *datapath;
    uint32_t mask_hash;
    bool announces_neighbor;    /* See retention_announces_neighbor(). */
    struct retention_key key;   /* From the bits that its mask has. */
    long long int created;
    struct retention_victim id;
};

/* What the commands report. */
struct retention_datapath_stats {
    unsigned int flow_limit;
    unsigned int n_live;        /* Live flows that have a record. */
    unsigned int n_unrecorded;  /* Offloaded, or newer than the dump. */
    unsigned int n_retained_flows;
    unsigned int threshold;
    unsigned int headroom;
    unsigned int n_idle_masks;
    bool crowded;

    /* Totals. */
    uint64_t n_retained;        /* Times that a flow became retained. */
    uint64_t n_avoided;         /* Times that a retained flow was hit. */
    uint64_t n_not_retained;    /* Idle flows that needed their upcall. */
    uint64_t n_preempted;       /* Live flows given up. */
    uint64_t n_refused;         /* Installs refused at the limit. */
    uint64_t n_removed[RETENTION_DP_N_REMOVALS];
};

struct retention_ledger {
    struct retention_dp_flow **flows; /* Oldest first. */
    size_t n, allocated;

    struct hmap masks;          /* Contains "struct retention_mask"s. */
    struct retention_model *model; /* Null for LRU. */
    unsigned int capacity;      /* That 'model' was made for. */
    long long int next_sweep;   /* Of 'model'. */
    struct retention_planner planner;
    struct retention_datapath_stats stats;

    /* Flows have been deleted behind the revalidators' backs, so the next dump
     * must set 'present' in each record. */
    bool roll_call;

    /* Of the round that is being settled. */
    long long int now;
    unsigned int period;
    bool flooded;

    unsigned int n_choices;     /* Varies the samples. */
    struct retention_victim *victims;
    size_t n_victims, allocated_victims;
};

/* The circumstances of a round. */
struct retention_round {
    struct retention_datapath_settings settings;
    struct retention_lookups lookups;
    unsigned int capacity;      /* The configured flow limit. */
    unsigned int n_flows;       /* In the datapath, with a record or not. */
    bool flush;                 /* Give up every retained flow. */

    /* The ledger fills in the numbers of flows. */
    struct retention_census census;
};

void retention_ledger_init(struct retention_ledger *);
void retention_ledger_destroy(struct retention_ledger *);

void retention_ledger_add(struct retention_ledger *,
                          struct retention_dp_flow *);
void retention_ledger_settle(struct retention_ledger *,
                             struct retention_round *);
void retention_ledger_drain(struct retention_ledger *);

#endif /* ofproto/retention-datapath-ledger.h */

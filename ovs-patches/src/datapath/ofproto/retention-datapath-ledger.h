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

/* The state of each flow of one datapath, and the choice of those that make
 * room.  Each function takes the ledger's mutex.  None needs to be called for
 * a flow to which nothing has happened, unless a policy ranks the flows. */

#include "openvswitch/list.h"
#include "ovs-thread.h"
#include "retention-datapath-settings.h"
#include "retention-datapath-worth.h"

enum retention_dp_state { RETENTION_DP_LIVE, RETENTION_DP_RETAINED };
#define RETENTION_DP_N_STATES 2

/* A flow with a packet in this many ms is busy.  Over the limit, a switch
 * without retention keeps only those. */
#define RETENTION_BUSY_MSEC 100

/* Why a flow was deleted. */
#define RETENTION_DP_REASONS                                                \
    REASON(INVALID, "invalid")          /* Revalidation, or a purge. */     \
    REASON(ROOM, "room")                /* To stay within the limit. */     \
    REASON(THRESHOLD, "threshold")      /* The weight, or the cap. */       \
    REASON(LIMIT, "limit")              /* The flow limit fell. */          \
    REASON(MAX_IDLE, "max_idle")                                            \
    REASON(WORTH, "worth")              /* Its like do not return. */       \
    REASON(SLOW, "slow")                /* Revalidation cost too much. */   \
    REASON(MASKS, "masks")              /* Its mask lengthened lookups. */  \
    REASON(UPCALL, "needs_upcall")      /* See retention_needs_upcall(). */ \
    REASON(FLUSH, "flush")

enum retention_dp_reason {
#define REASON(ENUM, NAME) RETENTION_DP_##ENUM,
    RETENTION_DP_REASONS
#undef REASON
    RETENTION_DP_N_REASONS
};

struct retention_dp_entry {
    struct retention_ledger *ledger; /* Null if it is in none. */
    long long int used;         /* Its last packet, or else its creation. */
    unsigned int gap;           /* Before that packet, or 0 if unknown. */
    unsigned int round;         /* The last one that dumped it. */
    uint8_t state;              /* A retention_dp_state. */
    uint8_t reason;             /* A retention_dp_reason, should it go. */
    struct retention_merit merit;
    void *rank;                 /* From the ledger's 'ranking', or null. */
    struct ovs_list node;       /* In one of the ledger's 'flows'. */
};

struct retention_ledger_stats {
    unsigned int n_flows[RETENTION_DP_N_STATES];
    unsigned int n_singles;     /* Live flows with no 'gap' yet. */
    unsigned int n_returned;    /* Retained flows that have returned before. */
    unsigned int n_idle_masks;

    /* Flows that made room after one packet within about "max-idle", less
     * several for each flow that has had a second. */
    double n_one_offs;

    /* Totals. */
    uint64_t n_added;
    uint64_t n_retained;        /* Times that a flow became retained. */
    uint64_t n_declined;        /* Idle flows not worth keeping. */
    uint64_t n_not_retained;    /* Idle flows that needed their upcall. */
    uint64_t n_preempted;       /* Live flows that made room. */
    uint64_t n_removed[RETENTION_DP_N_REASONS]; /* Retained flows. */
};

static inline bool
retention_ledger_flooded(const struct retention_ledger_stats *s,
                         unsigned int flow_limit)
{
    return s->n_one_offs + s->n_singles > flow_limit;
}

struct retention_ledger {
    struct ovs_mutex mutex;
    struct ovs_list flows[RETENTION_DP_N_STATES]; /* Oldest first. */
    struct retention_worth worth;
    struct retention_ledger_stats stats;

    /* Changed only between dumps. */
    const struct retention_ranking_class *class;
    char policy[RETENTION_POLICY_SIZE];
    unsigned int capacity;
    void *ranking;              /* Null for LRU. */
    struct retention_dp_entry **victims;
    size_t n_victims, allocated_victims;
};

void retention_ledger_init(struct retention_ledger *);
void retention_ledger_destroy(struct retention_ledger *);

/* Any thread. */
struct retention_ledger_stats retention_ledger_stats(
    struct retention_ledger *);
void retention_ledger_remove(struct retention_dp_entry *);

/* During a dump. */
void retention_ledger_add(struct retention_ledger *,
                          struct retention_dp_entry *, const struct flow *key,
                          const struct flow *mask, uint64_t id,
                          long long int created, long long int max_gap);
void retention_ledger_see(struct retention_dp_entry *, unsigned int round,
                          uint64_t n_packets, long long int used,
                          long long int now);
bool retention_ledger_pause(struct retention_dp_entry *);
void retention_ledger_retain(struct retention_dp_entry *);

/* Between dumps.  A review empties 'victims', and the others add to it. */
void retention_ledger_review(struct retention_ledger *,
                             const struct retention_datapath_settings *,
                             const struct retention_lookups *,
                             long long int elapsed);
size_t retention_ledger_choose_missing(struct retention_ledger *,
                                       unsigned int round);
void retention_ledger_choose(struct retention_ledger *,
                             enum retention_dp_state, size_t n,
                             enum retention_dp_reason,
                             unsigned int flow_limit);

#endif /* ofproto/retention-datapath-ledger.h */

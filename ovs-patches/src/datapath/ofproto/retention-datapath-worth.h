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

#ifndef OFPROTO_RETENTION_DATAPATH_WORTH_H
#define OFPROTO_RETENTION_DATAPATH_WORTH_H 1

/* Learns which idle datapath flows are worth keeping.
 *
 * A flow "pauses" when it has been idle for "max-idle", and "returns" if it
 * has another packet after that.  A history of departed flows sees the returns
 * of those that were not kept.  A flow that has returned is kept whenever it
 * pauses.
 *
 * A "newcomer" is a flow in its first pause.  It is judged by its mask, since
 * flows that never return tend to share one.  Each newcomer adds 1 to its
 * mask's "debt", and each first return takes off several.  A mask's newcomers
 * are kept while its debt is small.
 *
 * The caller serializes the calls.  Times are in ms. */

#include "openvswitch/hmap.h"
#include "ovs-atomic.h"
#include "retention-trail.h"

struct retention_mask {
    struct hmap_node node;      /* In struct retention_worth's 'masks'. */
    union retention_words known; /* From retention_words_from_mask(). */

    unsigned int n_flows;
    unsigned int n_paused;      /* Those of them that are kept in a pause. */
    unsigned int n_newcomers;   /* Those of them in their first. */
    double debt;
    double longest_gap;         /* Before a recent return. */

    /* Changed only by retention_worth_review(), so a dump needs no lock. */
    bool bankrupt;              /* The newcomers that were kept should go. */
    bool costly;                /* All paused flows should go. */
    long long int horizon;      /* Flows idle for longer should go. */
};

/* One flow's part. */
struct retention_merit {
    struct retention_mask *mask;
    uint64_t id;                /* The same each time that it is installed. */
    bool returned;              /* Ever. */
    bool kept;                  /* Has paused, and was worth keeping. */
};

struct retention_worth {
    struct hmap masks;
    struct retention_departure *history;
    unsigned int allowance;     /* A small debt. */
    unsigned int n_on_trust;    /* Newcomers kept against a debt. */
    unsigned int n_idle_masks;  /* Masks that only paused flows use. */
    double probe_credit;        /* What those may still cost. */
};

/* The datapath's lookups between two reviews. */
struct retention_lookups {
    uint64_t n_hits, n_misses;
    uint64_t n_probes;          /* Masks tried, or 0 if that is unknown. */
};

void retention_worth_init(struct retention_worth *);
void retention_worth_destroy(struct retention_worth *);

long long int retention_worth_join(struct retention_worth *,
                                   struct retention_merit *,
                                   const struct flow *mask, uint64_t id,
                                   long long int used, long long int max_gap);
bool retention_worth_pause(struct retention_worth *, struct retention_merit *);
void retention_worth_return(struct retention_worth *, struct retention_merit *,
                            long long int gap);
void retention_worth_leave(struct retention_worth *, struct retention_merit *,
                           long long int used);
void retention_worth_review(struct retention_worth *, unsigned int n_live,
                            const struct retention_lookups *,
                            long long int elapsed);

#endif /* ofproto/retention-datapath-worth.h */

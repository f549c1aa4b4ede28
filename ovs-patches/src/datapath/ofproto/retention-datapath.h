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
 * A flow is "live" until it has been idle for "max-idle", and is revalidated
 * exactly as without retention.  After that it is "retained" if it is worth
 * keeping (see retention-datapath-worth.h).  A retained flow is translated
 * again only for a change that can affect it (see retention-changes.h), and
 * when it is hit.
 *
 * Retained flows never keep a new flow out.  The end of each round deletes
 * enough of them to leave headroom below the flow limit for the next.
 *
 * When live flows alone pass the limit, the datapath is "crowded".  Without
 * retention it would refuse new flows, and then delete all that are not busy.
 * With it, those do not keep a new flow out either, and the end of each round
 * deletes only as many as are over the limit. */

#include "retention-datapath-dump.h"

struct retention_datapath_stats {
    const char *name;
    struct retention_ledger_stats ledger;
    unsigned int n_live, flow_limit, threshold, headroom;
    bool crowded;
    uint64_t n_hits, n_upcalls, n_avoided, n_refused;
    uint64_t n_skipped, n_differences;
};

/* Main thread. */
struct retention_datapath *retention_datapath_create(struct dpif *);
void retention_datapath_destroy(struct retention_datapath *);
void retention_datapath_flush(void);
bool retention_datapath_get_stats(size_t index,
                                  struct retention_datapath_stats *);

/* Any thread. */
void retention_datapath_count(struct retention_datapath *, size_t n_flows);
size_t retention_datapath_n_firm(struct retention_datapath *, size_t n_flows);
void retention_datapath_refuse(struct retention_datapath *);

/* Revalidators. */
void retention_datapath_start_dump(struct retention_datapath *,
                                   struct retention_dump *, uint64_t reval_seq,
                                   bool leader);
void retention_datapath_finish_dump(struct retention_datapath *,
                                    const struct retention_dump *);
bool retention_datapath_trims(struct retention_datapath *,
                              long long int duration);
bool retention_datapath_needs_sweep(const struct retention_datapath *);
bool retention_datapath_passed_over(const struct retention_datapath *);
long long int retention_datapath_delay(const struct retention_datapath *);

/* Their leader, between one round's sweep and the next round's dump. */
struct retention_dp_entry **retention_datapath_choose(
    struct retention_datapath *, unsigned int flow_limit, size_t *n);
void retention_datapath_finish_round(struct retention_datapath *);
void retention_datapath_wait(struct retention_datapath *);

#endif /* ofproto/retention-datapath.h */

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

#ifndef OFPROTO_RETENTION_DATAPATH_MASKS_H
#define OFPROTO_RETENTION_DATAPATH_MASKS_H 1

/* Bounds what the masks of retained flows add to a datapath's lookups.
 *
 * A lookup tries one mask after another.  A mask is "idle" if all of its flows
 * are retained, so that it would be gone without retention.  Datapaths try the
 * busiest masks first, so idle ones usually cost only the packets that miss,
 * and a few cost those far less than the upcall does. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/hmap.h"

struct retention_mask {
    struct hmap_node node;      /* In a set of masks, by the mask's hash. */
    unsigned int n_refs;

    /* The user counts flows into these before retention_masks_judge(), which
     * resets them. */
    unsigned int n_live;
    unsigned int n_retained;

    long long int used;         /* The last packet of any of its flows. */
    bool unwanted;              /* Its flows should be given up. */
};

/* A datapath's traffic since the previous round. */
struct retention_lookups {
    uint64_t n_packets;
    uint64_t n_misses;
    uint64_t n_probes;          /* Masks tried, or 0 if unknown. */
};

struct retention_mask *retention_mask_ref(struct hmap *masks, uint32_t hash);
void retention_mask_unref(struct hmap *masks, struct retention_mask *);

size_t retention_masks_judge(struct hmap *masks,
                             const struct retention_lookups *,
                             unsigned int *n_idle_kept);

#endif /* ofproto/retention-datapath-masks.h */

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

#ifndef OFPROTO_RETENTION_REGION_H
#define OFPROTO_RETENTION_REGION_H 1

/* A set of packets, in the form of a match that needs no allocation. */

#include "flow.h"
#include "openvswitch/match.h"

struct retention_region {
    struct minimatch match;     /* Points to the members below. */

    struct miniflow flow;
    uint64_t flow_values[FLOW_U64S];
    struct minimask mask;
    uint64_t mask_values[FLOW_U64S];
};

void retention_region_init_all(struct retention_region *);
void retention_region_init_field(struct retention_region *, size_t offset,
                                 const void *value, size_t size);
void retention_region_init_both(struct retention_region *,
                                const struct minimatch *,
                                const struct minimatch *);
void retention_region_init_headers(struct retention_region *,
                                   const struct minimatch *);

bool retention_mask_has_field(const struct minimask *, size_t offset,
                              size_t size);

/* True if minimask 'MASK' has every bit of 'FIELD' of "struct flow". */
#define RETENTION_MASK_HAS(MASK, FIELD)                                 \
    retention_mask_has_field(MASK, offsetof(struct flow, FIELD),        \
                             MEMBER_SIZEOF(struct flow, FIELD))

ofp_port_t retention_match_in_port(const struct minimatch *);

#endif /* ofproto/retention-region.h */

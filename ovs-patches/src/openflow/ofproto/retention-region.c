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

#include "retention-region.h"

#include "util.h"

/* A miniflow's values must follow it directly. */
BUILD_ASSERT_DECL(offsetof(struct retention_region, flow_values)
                  == offsetof(struct retention_region, flow)
                     + sizeof(struct miniflow));
BUILD_ASSERT_DECL(offsetof(struct retention_region, mask_values)
                  == offsetof(struct retention_region, mask)
                     + sizeof(struct minimask));

/* Initializes 'r' to hold every packet. */
void
retention_region_init_all(struct retention_region *r)
{
    r->match.flow = &r->flow;
    r->match.mask = &r->mask;
    r->match.tun_md = NULL;
    flowmap_init(&r->flow.map);
    flowmap_init(&r->mask.masks.map);
}

/* Initializes 'r' to the packets that have 'value' in the 'size' bytes at
 * 'offset' in "struct flow". */
void
retention_region_init_field(struct retention_region *r, size_t offset,
                            const void *value, size_t size)
{
    size_t n = DIV_ROUND_UP(offset % 8 + size, 8);

    retention_region_init_all(r);
    flowmap_set(&r->flow.map, offset / 8, n);
    r->mask.masks.map = r->flow.map;

    memset(r->flow_values, 0, n * 8);
    memset(r->mask_values, 0, n * 8);
    memcpy((char *) r->flow_values + offset % 8, value, size);
    memset((char *) r->mask_values + offset % 8, 0xff, size);
}

/* Initializes 'r' to the packets that match both 'a' and 'b', which must
 * overlap. */
void
retention_region_init_both(struct retention_region *r,
                           const struct minimatch *a,
                           const struct minimatch *b)
{
    size_t n = 0;
    size_t idx;

    retention_region_init_all(r);
    r->flow.map = flowmap_or(a->mask->masks.map, b->mask->masks.map);
    r->mask.masks.map = r->flow.map;

    FLOWMAP_FOR_EACH_INDEX (idx, r->flow.map) {
        r->flow_values[n] = (miniflow_get(a->flow, idx)
                             | miniflow_get(b->flow, idx));
        r->mask_values[n++] = (miniflow_get(&a->mask->masks, idx)
                               | miniflow_get(&b->mask->masks, idx));
    }
}

/* Initializes 'r' from 'match', leaving out the fields that tables use to pass
 * data to each other. */
void
retention_region_init_headers(struct retention_region *r,
                              const struct minimatch *match)
{
    size_t n = 0;
    size_t idx;

    retention_region_init_all(r);
    FLOWMAP_FOR_EACH_INDEX (idx, match->mask->masks.map) {
        if (idx != FLOW_U64_OFFSET(metadata)
            && idx - FLOW_U64_OFFSET(regs) >= FLOW_N_XREGS
            && idx != FLOW_U64_OFFSET(conj_id)
            && idx != FLOW_U64_OFFSET(actset_output)) {
            flowmap_set(&r->flow.map, idx, 1);
            r->flow_values[n] = miniflow_get(match->flow, idx);
            r->mask_values[n++] = miniflow_get(&match->mask->masks, idx);
        }
    }
    r->mask.masks.map = r->flow.map;
}

/* Returns true if 'mask' has every bit of the 'size' bytes at 'offset' in
 * "struct flow". */
bool
retention_mask_has_field(const struct minimask *mask, size_t offset,
                         size_t size)
{
    while (size) {
        uint64_t word = miniflow_get(&mask->masks, offset / 8);
        size_t n = MIN(size, 8 - offset % 8);

        if (!word || !is_all_ones((char *) &word + offset % 8, n)) {
            return false;
        }
        offset += n;
        size -= n;
    }
    return true;
}

/* Returns the input port that 'match' requires, or OFPP_NONE. */
ofp_port_t
retention_match_in_port(const struct minimatch *match)
{
    return (MINIFLOW_GET_TYPE(&match->mask->masks, ofp_port_t,
                              in_port.ofp_port)
            ? MINIFLOW_GET_TYPE(match->flow, ofp_port_t, in_port.ofp_port)
            : OFPP_NONE);
}

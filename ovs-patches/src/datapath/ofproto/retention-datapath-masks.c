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

#include "retention-datapath-masks.h"

#include <stdlib.h>

#include "util.h"

/* Idle masks that are tolerated while there is traffic. */
#define MAX_IDLE_MASKS 16

/* Trying this many masks takes about as long as an upcall. */
#define PROBES_PER_UPCALL 1000

/* Returns the member of 'masks' for 'hash', adding it if necessary.  Masks
 * with equal hashes pass for one. */
struct retention_mask *
retention_mask_ref(struct hmap *masks, uint32_t hash)
{
    struct hmap_node *node = hmap_first_with_hash(masks, hash);
    struct retention_mask *mask;

    if (node) {
        mask = CONTAINER_OF(node, struct retention_mask, node);
    } else {
        mask = xzalloc(sizeof *mask);
        hmap_insert(masks, &mask->node, hash);
    }
    mask->n_refs++;
    return mask;
}

void
retention_mask_unref(struct hmap *masks, struct retention_mask *mask)
{
    if (!--mask->n_refs) {
        hmap_remove(masks, &mask->node);
        free(mask);
    }
}

/* Orders masks from the most worth keeping to the least. */
static int
compare_masks(const void *a_, const void *b_)
{
    const struct retention_mask *a = *(struct retention_mask *const *) a_;
    const struct retention_mask *b = *(struct retention_mask *const *) b_;

    return (a->n_retained != b->n_retained
            ? (a->n_retained < b->n_retained ? 1 : -1)
            : (a->used < b->used) - (a->used > b->used));
}

/* Returns how many of 'n_idle' idle masks may stay beside 'n_live' others. */
static size_t
idle_allowance(const struct retention_lookups *l, size_t n_live, size_t n_idle)
{
    /* The most that lookups can take if hits never try an idle mask.  Kernels
     * that do not sort their masks exceed it. */
    uint64_t expected = l->n_packets * n_live + l->n_misses * n_idle;

    if (!l->n_packets) {
        return n_idle;
    } else if (l->n_probes > expected + PROBES_PER_UPCALL * n_idle) {
        return n_idle / 2;
    }
    return MIN(n_idle, MAX_IDLE_MASKS);
}

/* Sets 'unwanted' in each of 'masks'.  Returns the number that are unwanted,
 * and stores the number of other idle masks in '*n_idle_kept'. */
size_t
retention_masks_judge(struct hmap *masks, const struct retention_lookups *l,
                      unsigned int *n_idle_kept)
{
    struct retention_mask **idle = xmalloc(hmap_count(masks) * sizeof *idle);
    size_t n_idle = 0, n_live = 0, n_kept;
    struct retention_mask *mask;

    HMAP_FOR_EACH (mask, node, masks) {
        mask->unwanted = false;
        if (mask->n_live) {
            n_live++;
        } else if (mask->n_retained) {
            idle[n_idle++] = mask;
        }
    }

    n_kept = idle_allowance(l, n_live, n_idle);
    if (n_kept < n_idle) {
        qsort(idle, n_idle, sizeof *idle, compare_masks);
        for (size_t i = n_kept; i < n_idle; i++) {
            idle[i]->unwanted = true;
        }
    }
    free(idle);

    HMAP_FOR_EACH (mask, node, masks) {
        mask->n_live = mask->n_retained = 0;
    }
    *n_idle_kept = n_kept;
    return n_idle - n_kept;
}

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

#include "retention-slots.h"

#include "hash.h"
#include "util.h"

/* Initializes 't', empty, for slots less than 'n_slots', which must be a power
 * of 2 greater than 1. */
void
retention_slots_init(struct retention_slots *t, uint32_t n_slots)
{
    t->slots = xmalloc(n_slots * sizeof *t->slots);
    t->n_buckets = n_slots / 2;
    t->buckets = xmalloc(t->n_buckets * sizeof *t->buckets);
    memset(t->buckets, 0xff, t->n_buckets * sizeof *t->buckets);
}

void
retention_slots_destroy(struct retention_slots *t)
{
    free(t->slots);
    free(t->buckets);
}

/* A slot's place in the treap's heap order. */
static uint32_t
weight(uint32_t slot)
{
    return hash_int(slot, 0);
}

static uint32_t *
child(struct retention_slots *t, uint32_t slot, bool side)
{
    return &t->slots[slot].children[side];
}

/* Returns true if 'other' comes before 'slot', given the latter's key. */
static bool
precedes(const struct retention_slots *t, uint32_t other,
         uint32_t hash, uint32_t rank, uint32_t slot)
{
    const struct retention_slot *s = &t->slots[other];

    return (s->hash != hash ? s->hash < hash
            : s->rank != rank ? s->rank < rank
            : other < slot);
}

void
retention_slots_insert(struct retention_slots *t, uint32_t slot,
                       uint32_t hash, uint32_t rank)
{
    uint32_t *link = &t->buckets[hash & (t->n_buckets - 1)];
    struct retention_slot *new = &t->slots[slot];
    uint32_t *sides[2] = { &new->children[0], &new->children[1] };
    uint32_t new_weight = weight(slot);
    uint32_t rest;

    new->hash = hash;
    new->rank = rank;
    while (*link != RETENTION_NO_SLOT && weight(*link) > new_weight) {
        link = child(t, *link, precedes(t, *link, hash, rank, slot));
    }

    /* Splits the subtree that 'slot' displaces between its two sides. */
    rest = *link;
    *link = slot;
    while (rest != RETENTION_NO_SLOT) {
        bool side = !precedes(t, rest, hash, rank, slot);

        *sides[side] = rest;
        sides[side] = child(t, rest, !side);
        rest = *sides[side];
    }
    *sides[0] = *sides[1] = RETENTION_NO_SLOT;
}

/* Removes 'slot', which keeps its key. */
void
retention_slots_remove(struct retention_slots *t, uint32_t slot)
{
    const struct retention_slot *old = &t->slots[slot];
    uint32_t *link = &t->buckets[old->hash & (t->n_buckets - 1)];
    uint32_t sides[2] = { old->children[0], old->children[1] };

    while (*link != slot) {
        link = child(t, *link, precedes(t, *link, old->hash, old->rank, slot));
    }

    /* Merges the two sides in its place. */
    while (sides[0] != RETENTION_NO_SLOT && sides[1] != RETENTION_NO_SLOT) {
        bool side = weight(sides[1]) > weight(sides[0]);

        *link = sides[side];
        link = child(t, *link, !side);
        sides[side] = *link;
    }
    *link = sides[sides[0] == RETENTION_NO_SLOT];
}

/* Returns the last slot with 'hash' that comes before 'rank' and 'slot', or
 * RETENTION_NO_SLOT if there is none. */
uint32_t
retention_slots_prev(const struct retention_slots *t, uint32_t hash,
                     uint32_t rank, uint32_t slot)
{
    uint32_t node = t->buckets[hash & (t->n_buckets - 1)];
    uint32_t best = RETENTION_NO_SLOT;

    while (node != RETENTION_NO_SLOT) {
        bool before = precedes(t, node, hash, rank, slot);

        if (before && t->slots[node].hash == hash) {
            best = node;
        }
        node = t->slots[node].children[before];
    }
    return best;
}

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

#ifndef OFPROTO_RETENTION_SLOTS_H
#define OFPROTO_RETENTION_SLOTS_H 1

/* An ordered hash table of small integers, called "slots".
 *
 * Each slot has a key, made of a hash and a rank.  The slots with one hash can
 * be visited in order of rank.  Unlike an hmap, the table stays fast when any
 * number of slots have the same hash, because each bucket is a treap. */

#include <stdint.h>

#define RETENTION_NO_SLOT UINT32_MAX

struct retention_slot {
    uint32_t hash;
    uint32_t rank;
    uint32_t children[2];
};

struct retention_slots {
    struct retention_slot *slots;
    uint32_t *buckets;
    uint32_t n_buckets;
};

void retention_slots_init(struct retention_slots *, uint32_t n_slots);
void retention_slots_destroy(struct retention_slots *);

void retention_slots_insert(struct retention_slots *, uint32_t slot,
                            uint32_t hash, uint32_t rank);
void retention_slots_remove(struct retention_slots *, uint32_t slot);

uint32_t retention_slots_prev(const struct retention_slots *, uint32_t hash,
                              uint32_t rank, uint32_t slot);

/* Visits, highest rank first, each 'SLOT' of 'TABLE' that has 'HASH' and a
 * rank between 'MIN' and 'MAX', inclusive. */
#define RETENTION_SLOTS_FOR_EACH(SLOT, TABLE, HASH, MIN, MAX)               \
    for (uint32_t SLOT = retention_slots_prev(TABLE, HASH, MAX,             \
                                              RETENTION_NO_SLOT);           \
         SLOT != RETENTION_NO_SLOT && (TABLE)->slots[SLOT].rank >= (MIN);   \
         SLOT = retention_slots_prev(TABLE, HASH, (TABLE)->slots[SLOT].rank, \
                                     SLOT))

#endif /* ofproto/retention-slots.h */

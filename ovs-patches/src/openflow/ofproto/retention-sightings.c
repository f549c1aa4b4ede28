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

#include "retention-sightings.h"

#include "hash.h"
#include "openflow/openflow.h"
#include "util.h"

/* Initializes 's' with room for 'size' sightings, a power of 2. */
void
retention_sightings_init(struct retention_sightings *s, size_t size)
{
    s->slots = xcalloc(size, sizeof *s->slots);
    s->mask = size - 1;
}

void
retention_sightings_destroy(struct retention_sightings *s)
{
    free(s->slots);
}

static uint32_t
make_tag(uint64_t hash)
{
    return hash >> 32 | 1;
}

/* Returns the last sighting of the thing with 'hash'.  If none is known, its
 * port is OFPP_NONE, and its time is that of whatever has the slot. */
struct retention_sighting
retention_sightings_get(const struct retention_sightings *s, uint64_t hash)
{
    struct retention_sighting sighting = s->slots[hash & s->mask];

    if (sighting.tag != make_tag(hash)) {
        sighting.port = OFPP_NONE;
    }
    return sighting;
}

void
retention_sightings_put(struct retention_sightings *s, uint64_t hash,
                        ofp_port_t port, uint16_t note, long long int now)
{
    s->slots[hash & s->mask] = (struct retention_sighting) {
        make_tag(hash), now, port, note
    };
}

/* Returns a hash of the 'size' bytes at 'p', or of the first 128 of them. */
uint64_t
retention_hash(const void *p, size_t size, uint32_t basis)
{
    /* hash_bytes128() reads whole, aligned words, past the end too. */
    uint64_t words[16];
    size_t n = MIN(size, sizeof words);
    ovs_u128 hash;

    memset(words, 0, ROUND_UP(n, 16));
    memcpy(words, p, n);
    hash_bytes128(words, ROUND_UP(n, 16), basis + size, &hash);
    return hash.u64.lo;
}

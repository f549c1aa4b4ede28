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

#ifndef OFPROTO_RETENTION_SIGHTINGS_H
#define OFPROTO_RETENTION_SIGHTINGS_H 1

/* A memory of where and when things, such as flows, were last seen.
 *
 * A thing is known by a hash.  The memory has a fixed size, so no amount of
 * traffic makes it grow: a new sighting simply overwrites another. */

#include "openvswitch/types.h"

struct retention_sighting {
    uint32_t tag;               /* From the hash, or 0 in an unused slot. */
    uint32_t time;              /* The low bits of time_msec(). */
    ofp_port_t port;
    uint16_t note;              /* For the caller. */
};

struct retention_sightings {
    struct retention_sighting *slots;
    size_t mask;
};

void retention_sightings_init(struct retention_sightings *, size_t size);
void retention_sightings_destroy(struct retention_sightings *);

struct retention_sighting retention_sightings_get(
    const struct retention_sightings *, uint64_t hash);
void retention_sightings_put(struct retention_sightings *, uint64_t hash,
                             ofp_port_t, uint16_t note, long long int now);

/* Returns the milliseconds from 'sighting' to 'now', modulo 49 days. */
static inline uint32_t
retention_sighting_age(struct retention_sighting sighting, long long int now)
{
    return sighting.tag ? (uint32_t) now - sighting.time : UINT32_MAX;
}

uint64_t retention_hash(const void *, size_t size, uint32_t basis);

#endif /* ofproto/retention-sightings.h */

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

#ifndef OFPROTO_RETENTION_HAZARD_H
#define OFPROTO_RETENTION_HAZARD_H 1

/* Learns how soon flows send their next packet.
 *
 * A flow "waits" from each packet until the next, and "returns" if the wait
 * was a long one.  The "hazard" is the rate at which flows that have waited
 * for some time get their next packet.
 *
 * Waits are measured on a logarithmic scale, in "steps" of eight to each
 * doubling, so that traffic at another speed only shifts what is learned. */

#include "util.h"

#define RETENTION_STEPS_IN_BIN 4        /* A bin has one hazard. */

/* Returns the step that a 'wait' falls in, which is at most 232. */
static inline int
retention_step(uint32_t wait)
{
    uint64_t x = wait + UINT64_C(8);
    int shift = log_2_floor(x) - 3;

    return 8 * shift + ((x >> shift) & 7);
}

/* Returns the least wait in 'step'. */
static inline long long int
retention_step_start(int step)
{
    return ((8LL + step % 8) << (step / 8)) - 8;
}

/* What is known of a flow.  Counts saturate, and times are in steps. */
struct retention_rhythm {
    uint32_t traits;            /* From retention_traits(). */
    uint32_t gaps;              /* Bins in which it has lately returned. */
    uint8_t packets;            /* In all. */
    uint8_t burst;              /* Packets since the last return. */
    uint8_t last_burst;         /* Packets between the last two returns. */
    uint8_t last_gap;           /* The wait before the last return. */
    uint8_t mean_gap;           /* A moving average of such waits. */
    uint8_t pace;               /* Between its latest packets; 0 if unknown. */
    uint8_t waited;             /* Its present wait, as far as it was seen. */
    uint8_t returns:4;

    /* For the user. */
    uint8_t studied:1;
    uint8_t evicted:1;
};

struct retention_hazard *retention_hazard_create(void);
void retention_hazard_destroy(struct retention_hazard *);

void retention_hazard_learn(struct retention_hazard *,
                            const struct retention_rhythm *,
                            int from, int to, bool hit);
float retention_hazard_density(struct retention_hazard *,
                               const struct retention_rhythm *,
                               int first_bin, int last_bin);

void retention_rhythm_return(struct retention_rhythm *, uint32_t gap,
                             uint64_t *random_state);
void retention_rhythm_count(struct retention_rhythm *, uint64_t n_packets,
                            uint32_t pace);

#endif /* ofproto/retention-hazard.h */

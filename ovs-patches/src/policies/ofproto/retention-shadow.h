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

#ifndef OFPROTO_RETENTION_SHADOW_H
#define OFPROTO_RETENTION_SHADOW_H 1

/* An estimate of what LRU would do in place of another policy.
 *
 * LRU with room for N flows holds the N that were used last, so it is known by
 * one number, its "reach": how long ago the Nth of them was used.  The shadow
 * finds that from a histogram of the times at which flows were last used, and
 * needs no memory for each flow.
 *
 * A hit after a wait beyond the reach is a win over LRU.  A miss after a wait
 * within it is a loss.  On all other packets the two policies agree.
 *
 * Times are those of a 'struct retention_clock'. */

#include <stdbool.h>
#include <stddef.h>

#define RETENTION_SHADOW_EPOCHS 32

struct retention_epoch {
    long long int start;
    size_t n_flows;             /* Last used before the next epoch's start. */
};

/* All zeros is a valid shadow. */
struct retention_shadow {
    size_t size;                /* N, which the user keeps up. */
    long long int heard;        /* When the user last had news of hits. */

    long long int reach;
    long long int usual_reach;  /* A recent peak of 'reach'.  It fades slowly,
                                 * so a short flood hardly lowers it. */
    long long int newest_reach; /* Of only the flows that were used last. */
    long long int updated;      /* When these three were worked out. */

    struct retention_epoch epochs[RETENTION_SHADOW_EPOCHS]; /* Oldest first. */
    int n_epochs;
    size_t n_uses;              /* Since 'updated'. */
    double n_unseen;            /* Wins that are probably yet to be seen. */

    /* Counts in which the past fades. */
    double n_misses, n_wins, n_losses;
};

void retention_shadow_forget(struct retention_shadow *, long long int used);
void retention_shadow_use(struct retention_shadow *, long long int used,
                          long long int now);
void retention_shadow_update(struct retention_shadow *, long long int now);

void retention_shadow_hit(struct retention_shadow *, long long int wait,
                          long long int delay);
void retention_shadow_miss(struct retention_shadow *, long long int wait,
                           long long int now);
bool retention_shadow_is_silent(const struct retention_shadow *,
                                long long int now);
bool retention_shadow_is_ahead(const struct retention_shadow *);

#endif /* ofproto/retention-shadow.h */

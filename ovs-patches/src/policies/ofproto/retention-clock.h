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

#ifndef OFPROTO_RETENTION_CLOCK_H
#define OFPROTO_RETENTION_CLOCK_H 1

/* A clock that is fine enough for a cache at any speed.
 *
 * It goes forward by RETENTION_CLOCK_MSEC units in each millisecond, and by
 * one for each flow that joins the cache.  In slow traffic it follows real
 * time, in which periodic flows keep their periods.  In fast traffic, where a
 * cache can turn over within a few milliseconds, it counts misses. */

#include <stddef.h>

#define RETENTION_CLOCK_MSEC 16
#define RETENTION_CLOCK_MARKS 64

struct retention_clock_mark {
    long long int msec;
    long long int n_joins;      /* Before that millisecond. */
};

/* All zeros is a valid clock. */
struct retention_clock {
    long long int now;          /* In units. */
    long long int msec;
    long long int n_joins;

    /* A ring of recent moments, by which past times are converted. */
    struct retention_clock_mark marks[RETENTION_CLOCK_MARKS];
    unsigned int newest;
};

void retention_clock_advance(struct retention_clock *, long long int msec,
                             size_t n_flows);
void retention_clock_count_join(struct retention_clock *);
long long int retention_clock_at(const struct retention_clock *,
                                 long long int msec);

#endif /* ofproto/retention-clock.h */

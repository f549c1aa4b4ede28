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

#include "retention-clock.h"

/* The ring spans two turnovers of the cache. */
#define MARKS_PER_TURNOVER (RETENTION_CLOCK_MARKS / 2)

/* Moves 'clock' forward to time 'msec', for a cache that holds 'n_flows'. */
void
retention_clock_advance(struct retention_clock *clock, long long int msec,
                        size_t n_flows)
{
    if (msec > clock->msec) {
        size_t n_joins = clock->n_joins - clock->marks[clock->newest].n_joins;

        if (n_joins > n_flows / MARKS_PER_TURNOVER) {
            clock->newest = (clock->newest + 1) % RETENTION_CLOCK_MARKS;
            clock->marks[clock->newest] = (struct retention_clock_mark) {
                .msec = clock->msec + 1,
                .n_joins = clock->n_joins,
            };
        }
        clock->msec = msec;
        clock->now = msec * RETENTION_CLOCK_MSEC + clock->n_joins;
    }
}

void
retention_clock_count_join(struct retention_clock *clock)
{
    clock->n_joins++;
    clock->now++;
}

/* Returns about what 'clock' showed as millisecond 'msec' began, or what it
 * shows now if that millisecond has yet to begin. */
long long int
retention_clock_at(const struct retention_clock *clock, long long int msec)
{
    const struct retention_clock_mark *marks = clock->marks;
    unsigned int i = clock->newest + 1;

    if (msec > clock->msec) {
        return clock->now;
    }

    /* A binary search for the last mark not after 'msec'. */
    for (unsigned int step = RETENTION_CLOCK_MARKS / 2; step; step /= 2) {
        if (marks[(i + step) % RETENTION_CLOCK_MARKS].msec <= msec) {
            i += step;
        }
    }
    return (msec * RETENTION_CLOCK_MSEC
            + marks[i % RETENTION_CLOCK_MARKS].n_joins);
}

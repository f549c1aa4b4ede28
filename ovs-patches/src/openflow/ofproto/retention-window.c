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

#include "retention-window.h"

#include <string.h>

#include "util.h"

/* Points are at least 1/N_STEPS of the window apart, except for the last. */
#define N_STEPS 32
#define MAX_POINTS (N_STEPS + 3)

struct retention_point {
    long long int time;
    double area;                /* Integral of the value up to 'time'. */
};

/* Initializes 'w' to average over 'length' milliseconds, which may be 0. */
void
retention_window_init(struct retention_window *w, long long int length)
{
    *w = (struct retention_window) {
        .length = length,
        .points = length ? xmalloc(MAX_POINTS * sizeof *w->points) : NULL,
    };
}

void
retention_window_destroy(struct retention_window *w)
{
    free(w->points);
}

/* Records that the value has been 'value' from the last sample until 'now'. */
void
retention_window_sample(struct retention_window *w, double value,
                        long long int now)
{
    struct retention_point point = { now, 0 };
    size_t n = w->n_points;

    if (!w->length) {
        return;
    }

    if (n) {
        const struct retention_point *last = &w->points[n - 1];

        if (now <= last->time) {
            return;
        }
        point.area = last->area + value * (now - last->time);
        if (n > 1 && (last->time - (last - 1)->time) * N_STEPS < w->length) {
            n--;
        }
    }

    /* Keep one point at or before the start of the window. */
    while (n > 1 && w->points[1].time <= now - w->length) {
        memmove(w->points, w->points + 1, --n * sizeof *w->points);
    }

    ovs_assert(n < MAX_POINTS);
    w->points[n] = point;
    w->n_points = n + 1;
}

/* Returns the mean over the window that ends at the last sample, or over as
 * much of it as has been sampled.  Returns 'present' if that is nothing. */
double
retention_window_mean(const struct retention_window *w, double present)
{
    const struct retention_point *first, *last;
    long long int start;
    double area;

    if (w->n_points < 2) {
        return present;
    }

    first = &w->points[0];
    last = &w->points[w->n_points - 1];
    start = MAX(first->time, last->time - w->length);
    area = first->area + ((first[1].area - first->area) * (start - first->time)
                          / (first[1].time - first->time));
    return (last->area - area) / (last->time - start);
}

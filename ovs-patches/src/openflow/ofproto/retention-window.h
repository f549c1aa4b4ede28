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

#ifndef OFPROTO_RETENTION_WINDOW_H
#define OFPROTO_RETENTION_WINDOW_H 1

/* The mean of a value over the recent past, weighted by time, in a fixed
 * amount of memory. */

#include <stddef.h>

struct retention_window {
    long long int length;       /* In milliseconds. */
    struct retention_point *points; /* Oldest first.  The last is the latest
                                     * sample. */
    size_t n_points;
};

void retention_window_init(struct retention_window *, long long int length);
void retention_window_destroy(struct retention_window *);

void retention_window_sample(struct retention_window *, double value,
                             long long int now);
double retention_window_mean(const struct retention_window *, double present);

#endif /* ofproto/retention-window.h */

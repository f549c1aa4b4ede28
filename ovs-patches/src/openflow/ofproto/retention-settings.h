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

#ifndef OFPROTO_RETENTION_SETTINGS_H
#define OFPROTO_RETENTION_SETTINGS_H 1

/* The "retain-*" keys of a bridge's "other_config" column. */

#include <limits.h>
#include <stdbool.h>

#include "openvswitch/types.h"

struct retention_policy_class;
struct smap;

#define RETENTION_UNSET UINT_MAX

/* Settings for one table. */
struct retention_settings {
    bool enabled;
    bool listed;                /* Enabled by number, rather than by "all". */

    const struct retention_policy_class *policy; /* NULL for LRU. */
    bool preempt;

    double weight;              /* Inactive rules for each vacant slot. */
    unsigned int window;        /* Seconds over which to average vacancy. */
    unsigned int max;           /* In rules, or RETENTION_UNSET. */
    unsigned int target;        /* In rules, or RETENTION_UNSET. */
    unsigned int max_idle;      /* In seconds, or 0 for no bound. */
    unsigned int max_stale;     /* In seconds, or 0 for no bound. */

    bool detect_moves;
    bool drops;                 /* Retain rules that drop, too? */
    bool rewrites;              /* And those that translate addresses? */

    bool exclude;               /* Do the next two members apply? */
    ovs_be64 exclude_cookie;
    ovs_be64 exclude_mask;
};

void retention_settings_filter(struct smap *dst, const struct smap *src);
void retention_settings_parse(const char *bridge, const struct smap *,
                              const struct smap *previous,
                              struct retention_settings *, int n_tables);

#endif /* ofproto/retention-settings.h */

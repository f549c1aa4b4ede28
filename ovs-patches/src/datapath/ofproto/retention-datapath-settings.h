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

#ifndef OFPROTO_RETENTION_DATAPATH_SETTINGS_H
#define OFPROTO_RETENTION_DATAPATH_SETTINGS_H 1

/* The "retain-datapath" keys of the Open_vSwitch table's other_config. */

#include <stdbool.h>
#include <stdint.h>

struct flow;
struct smap;

/* A policy other than LRU, which decides what goes first when there is no room
 * for all the flows that are worth keeping.  The caller serializes the calls
 * for one 'ranking'.  Times are those of time_msec(). */
struct retention_ranking_class {
    bool (*has)(const char *policy);
    void *(*create)(const char *policy, unsigned int capacity);
    void (*destroy)(void *ranking);

    /* Returns the 'rank' to pass for a flow until it leaves. */
    void *(*join)(void *ranking, const struct flow *, uint64_t id,
                  long long int used, long long int now);
    void (*look)(void *ranking, void *rank, uint64_t n_packets,
                 long long int used, long long int now);
    double (*worth)(void *ranking, void *rank, long long int now);
    void (*leave)(void *ranking, void *rank, bool for_room, long long int now);
    void (*end_round)(void *ranking, long long int now);
};

#define RETENTION_POLICY_SIZE 32

struct retention_datapath_settings {
    bool enabled;
    bool hw_offload;
    char policy[RETENTION_POLICY_SIZE];
    const struct retention_ranking_class *ranking; /* Null for LRU. */
    double weight;
    unsigned int max;
    unsigned int max_idle;      /* In seconds, or 0 for no bound. */
};

/* Main thread. */
void retention_datapath_set_ranking(const struct retention_ranking_class *);
void retention_datapath_configure(const struct smap *other_config);

/* Any thread. */
struct retention_datapath_settings retention_datapath_settings(void);

#endif /* ofproto/retention-datapath-settings.h */

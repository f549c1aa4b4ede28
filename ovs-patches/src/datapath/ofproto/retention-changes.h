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

#ifndef OFPROTO_RETENTION_CHANGES_H
#define OFPROTO_RETENTION_CHANGES_H 1

/* A log of the latest changes that bear on translation, and the test of
 * whether they can affect a datapath flow.
 *
 * A change is noted when it is made, and published once every translation that
 * starts will see it.  The "serial" is the number of published changes.  Only
 * changes to rules, groups and table misses are told apart: any other affects
 * every flow, and so does one that has dropped out of the log. */

#include "ofproto-provider.h"
#include "retention-trail.h"

/* Any thread. */
void retention_changes_note_rule(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_changes_note_group(uint32_t group_id)
    OVS_REQUIRES(ofproto_mutex);

uint64_t retention_changes_serial(void);
bool retention_changes_since(uint64_t serial);
bool retention_changes_affect(const struct retention_trail *,
                              const union retention_words *mask,
                              uint64_t from, uint64_t to);
bool retention_changes_get_rule(uint64_t serial, uint8_t *table_id,
                                union retention_words *value,
                                union retention_words *mask);
struct seq *retention_wake_seq(void);

/* Main thread. */
void retention_changes_enable(bool);
void retention_changes_note_other(void);
void retention_changes_publish(void) OVS_EXCLUDED(ofproto_mutex);

/* What retention_changes_watch() last saw of a bridge. */
struct retention_watch {
    bool wants_misses;
    uint32_t hash;
};

void retention_changes_watch(const struct ofproto *, struct retention_watch *);

#endif /* ofproto/retention-changes.h */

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

#ifndef OFPROTO_RETENTION_HISTORY_H
#define OFPROTO_RETENTION_HISTORY_H 1

/* A bounded memory of flows that have left a cache.
 *
 * A flow is known by a hash.  Rarely, a flow is mistaken for another, and a
 * record is overwritten before the history is full, so the history is fit only
 * for heuristics. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct rule;

/* What the history's user wants to know about a flow. */
struct retention_memo {
    uint32_t words[5];
};

struct retention_history {
    struct retention_record *records; /* Allocated on first use. */
    size_t n_buckets;
    size_t n_records;           /* Number in use. */
    size_t cursor;              /* For retention_history_walk(). */
    uint32_t n_stored;          /* Calls to retention_history_store(). */
};

void retention_history_init(struct retention_history *, size_t capacity);
void retention_history_destroy(struct retention_history *);

void retention_history_prefetch(const struct retention_history *,
                                uint64_t hash);
void retention_history_store(struct retention_history *, uint64_t hash,
                             const struct retention_memo *);
bool retention_history_fetch(struct retention_history *, uint64_t hash,
                             struct retention_memo *);
void retention_history_walk(struct retention_history *, size_t n,
                            void (*visit)(struct retention_memo *, void *aux),
                            void *aux);

/* For flows that are OpenFlow rules. */

uint64_t retention_history_hash(const struct rule *);

static inline void
retention_history_put(struct retention_history *history,
                      const struct rule *rule,
                      const struct retention_memo *memo)
{
    retention_history_store(history, retention_history_hash(rule), memo);
}

static inline bool
retention_history_take(struct retention_history *history,
                       const struct rule *rule, struct retention_memo *memo)
{
    return retention_history_fetch(history, retention_history_hash(rule),
                                   memo);
}

#endif /* ofproto/retention-history.h */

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

#include "retention-history.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "hash.h"
#include "ofproto-provider.h"
#include "util.h"

#define N_WAYS 4                /* Records in a bucket. */
#define HUGE_PAGE_SIZE (2 * 1024 * 1024)

struct retention_record {
    uint32_t tag;               /* 0 if the record is free. */
    uint32_t serial;            /* The history's 'n_stored' when written. */
    struct retention_memo memo;
};

/* Initializes 'history' to remember up to about 'capacity' rules. */
void
retention_history_init(struct retention_history *history, size_t capacity)
{
    *history = (struct retention_history) {
        .n_buckets = MAX(1, capacity / N_WAYS),
    };
}

void
retention_history_destroy(struct retention_history *history)
{
    free(history->records);
}

/* Returns 'n' free records.  They are read at random, so that in a large
 * history the TLB misses would cost more than all the rest. */
static struct retention_record *
allocate_records(size_t n)
{
    struct retention_record *records = xcalloc(n, sizeof *records);

#ifdef MADV_HUGEPAGE
    uintptr_t start = ROUND_UP((uintptr_t) records, HUGE_PAGE_SIZE);
    uintptr_t end = ROUND_DOWN((uintptr_t) &records[n], HUGE_PAGE_SIZE);

    if (start < end) {
        ignore(madvise((void *) start, end - start, MADV_HUGEPAGE));
    }
#endif
    return records;
}

/* Returns the bucket for 'rule' and stores its tag in '*tag'. */
static struct retention_record *
find_bucket(const struct retention_history *history, const struct rule *rule,
            uint32_t *tag)
{
    const struct minimatch *match = &rule->cr.match;
    size_t n_values = miniflow_n_values(match->flow);
    ovs_u128 hash;

    /* The mask follows the flow in memory. */
    hash_bytes128(match->flow,
                  2 * (sizeof *match->flow + MINIFLOW_VALUES_SIZE(n_values)),
                  rule->cr.priority, &hash);
    *tag = MAX(1, hash.u32[0]);
    return &history->records[hash.u64.hi % history->n_buckets * N_WAYS];
}

/* Starts to bring into the CPU's cache what a put or take of 'rule' needs. */
void
retention_history_prefetch(const struct retention_history *history,
                           const struct rule *rule)
{
    if (history->records) {
        uint32_t tag;
        struct retention_record *bucket = find_bucket(history, rule, &tag);

        OVS_PREFETCH(bucket);
        OVS_PREFETCH(&bucket[N_WAYS / 2]);
        OVS_PREFETCH(&bucket[N_WAYS - 1].serial);
    }
}

/* Remembers 'memo' for 'rule', in place of its bucket's oldest record if
 * necessary. */
void
retention_history_put(struct retention_history *history,
                      const struct rule *rule,
                      const struct retention_memo *memo)
{
    struct retention_record *bucket, *oldest;
    uint32_t now = ++history->n_stored;
    uint32_t tag;

    if (!history->records) {
        history->records = allocate_records(history->n_buckets * N_WAYS);
    }

    oldest = bucket = find_bucket(history, rule, &tag);
    for (struct retention_record *r = bucket; r < &bucket[N_WAYS]; r++) {
        if (r->tag == tag) {
            oldest = r;
            break;
        } else if (oldest->tag
                   && (!r->tag || now - r->serial > now - oldest->serial)) {
            oldest = r;
        }
    }

    history->n_records += !oldest->tag;
    *oldest = (struct retention_record) { tag, now, *memo };
}

/* If 'history' remembers 'rule', stores its memo in '*memo', forgets it and
 * returns true.  Otherwise, returns false. */
bool
retention_history_take(struct retention_history *history,
                       const struct rule *rule, struct retention_memo *memo)
{
    struct retention_record *bucket;
    uint32_t tag;

    if (!history->n_records) {
        return false;
    }

    bucket = find_bucket(history, rule, &tag);
    for (struct retention_record *r = bucket; r < &bucket[N_WAYS]; r++) {
        if (r->tag == tag) {
            *memo = r->memo;
            r->tag = 0;
            history->n_records--;
            return true;
        }
    }
    return false;
}

/* Looks at up to 'n' records of 'history', from where the last call left off,
 * and calls 'visit' for each that is in use. */
void
retention_history_walk(struct retention_history *history, size_t n,
                       void (*visit)(struct retention_memo *, void *aux),
                       void *aux)
{
    size_t size = history->n_buckets * N_WAYS;

    for (n = history->n_records ? MIN(n, size) : 0; n > 0; n--) {
        struct retention_record *r = &history->records[history->cursor];

        if (r->tag) {
            visit(&r->memo, aux);
        }
        if (++history->cursor == size) {
            history->cursor = 0;
        }
    }
}

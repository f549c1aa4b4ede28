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

#define N_WAYS 4                /* Records in a bucket, newest first. */
#define HUGE_PAGE_SIZE (2 * 1024 * 1024)

struct retention_record {
    uint32_t tag;               /* 0 if the record is free. */
    struct retention_memo memo;
};

/* Initializes 'history' to remember up to about 'capacity' flows. */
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
        madvise((void *) start, end - start, MADV_HUGEPAGE);
    }
#endif
    return records;
}

/* Returns a hash of 'rule''s match and priority. */
uint64_t
retention_history_hash(const struct rule *rule)
{
    const struct minimatch *match = &rule->cr.match;
    size_t n_values = miniflow_n_values(match->flow);
    ovs_u128 hash;

    /* The mask follows the flow in memory. */
    hash_bytes128(match->flow,
                  2 * (sizeof *match->flow + MINIFLOW_VALUES_SIZE(n_values)),
                  rule->cr.priority, &hash);
    return hash.u64.lo;
}

static struct retention_record *
find_bucket(const struct retention_history *history, uint64_t hash)
{
    uint32_t index = (uint32_t) (hash >> 32) % (uint32_t) history->n_buckets;

    return &history->records[(size_t) index * N_WAYS];
}

static uint32_t
make_tag(uint64_t hash)
{
    return MAX(1, (uint32_t) hash);
}

/* Starts to bring into the CPU's cache what a store or fetch of 'hash'
 * needs. */
void
retention_history_prefetch(const struct retention_history *history,
                           uint64_t hash)
{
    if (history->records) {
        struct retention_record *bucket = find_bucket(history, hash);

        OVS_PREFETCH(bucket);
        OVS_PREFETCH(&bucket[N_WAYS / 2]);
        OVS_PREFETCH((char *) &bucket[N_WAYS] - 1);
    }
}

/* Remembers 'memo' for 'hash', in place of its bucket's oldest record if
 * necessary. */
void
retention_history_store(struct retention_history *history, uint64_t hash,
                        const struct retention_memo *memo)
{
    struct retention_record *bucket;
    uint32_t tag = make_tag(hash);
    int gone = N_WAYS - 1;

    if (!history->records) {
        history->records = allocate_records(history->n_buckets * N_WAYS);
    }

    bucket = find_bucket(history, hash);
    for (int i = 0; i < N_WAYS; i++) {
        if (bucket[i].tag == tag) {
            gone = i;
            break;
        } else if (!bucket[i].tag) {
            gone = i;
        }
    }

    history->n_stored++;
    history->n_records += !bucket[gone].tag;
    memmove(&bucket[1], bucket, gone * sizeof *bucket);
    *bucket = (struct retention_record) { tag, *memo };
}

/* If 'history' remembers 'hash', stores its memo in '*memo', forgets it and
 * returns true.  Otherwise, returns false. */
bool
retention_history_fetch(struct retention_history *history, uint64_t hash,
                        struct retention_memo *memo)
{
    struct retention_record *bucket;

    if (!history->n_records) {
        return false;
    }

    bucket = find_bucket(history, hash);
    for (struct retention_record *r = bucket; r < &bucket[N_WAYS]; r++) {
        if (r->tag == make_tag(hash)) {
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

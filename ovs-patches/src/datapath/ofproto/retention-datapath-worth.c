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

#include "retention-datapath-worth.h"

#include <math.h>

#include "hash.h"
#include "ofproto-provider.h"
#include "util.h"

/* A mask's debt falls if more than one newcomer in this many returns. */
#define RETURN_CREDIT 4

/* A debt is small up to this, or up to one part in LIVE_SHARE of the live
 * flows.  This many flows cost too little to argue about. */
#define MIN_ALLOWANCE 256
#define LIVE_SHARE 4

/* Time constant with which debts and gaps are forgotten. */
#define MEMORY_MSEC 300000

/* Flows are awaited for this many times their mask's longest gap. */
#define HORIZON_GAPS 4

/* Trying this many masks takes about as long as an upcall.  Idle masks may
 * cost what their flows save, and about 1% of a core for 10 s. */
#define PROBES_PER_UPCALL 1000
#define PROBES_PER_MSEC 300
#define MAX_PROBE_CREDIT (10000 * PROBES_PER_MSEC)

/* A departure overwrites any other that hashes to its slot. */
#define HISTORY_SIZE (1u << 18)

struct retention_departure {
    uint32_t tag;
    unsigned int used:31;       /* Wraps after 24 days. */
    unsigned int returned:1;
};

void
retention_worth_init(struct retention_worth *w)
{
    *w = (struct retention_worth) {
        .allowance = MIN_ALLOWANCE,
        .probe_credit = MAX_PROBE_CREDIT,
    };
    hmap_init(&w->masks);
}

void
retention_worth_destroy(struct retention_worth *w)
{
    struct retention_mask *mask;

    HMAP_FOR_EACH_POP (mask, node, &w->masks) {
        free(mask);
    }
    hmap_destroy(&w->masks);
    free(w->history);
}

static struct retention_mask *
get_mask(struct retention_worth *w, const struct flow *bits)
{
    uint32_t hash = hash_bytes64((const uint64_t *) bits, sizeof *bits, 0);
    struct retention_mask *mask;
    union retention_words known;

    /* Masks with equal hashes may share their statistics, but 'known' decides
     * what a change can affect, so it has to be exact. */
    retention_words_from_mask(&known, bits);
    HMAP_FOR_EACH_WITH_HASH (mask, node, hash, &w->masks) {
        if (!memcmp(&mask->known, &known, sizeof known)) {
            return mask;
        }
    }

    mask = xzalloc(sizeof *mask);
    mask->known = known;
    mask->horizon = LLONG_MAX;
    hmap_insert(&w->masks, &mask->node, hash);
    return mask;
}

static void
end_pause(struct retention_merit *m)
{
    if (m->kept) {
        m->mask->n_paused--;
        m->mask->n_newcomers -= !m->returned;
    }
    m->kept = false;
}

/* Notes that the flow of 'm' has had a packet 'gap' after the one before. */
void
retention_worth_return(struct retention_worth *w, struct retention_merit *m,
                       long long int gap)
{
    struct retention_mask *mask = m->mask;

    if (m->kept) {
        w->probe_credit += PROBES_PER_UPCALL;
    }
    end_pause(m);
    if (!m->returned) {
        mask->debt = MAX(mask->debt - RETURN_CREDIT, 0);
        m->returned = true;
    }
    mask->longest_gap = MAX(mask->longest_gap, gap);
}

/* Initializes 'm' for a flow that was installed at 'used'.  If a flow with its
 * 'id' had a packet no more than 'max_gap' before, returns that gap, and
 * otherwise 0. */
long long int
retention_worth_join(struct retention_worth *w, struct retention_merit *m,
                     const struct flow *mask, uint64_t id, long long int used,
                     long long int max_gap)
{
    struct retention_departure *d;
    long long int gap;

    *m = (struct retention_merit) { .mask = get_mask(w, mask), .id = id };
    m->mask->n_flows++;

    d = w->history ? &w->history[id % HISTORY_SIZE] : NULL;
    if (!d || d->tag != id >> 32) {
        return 0;
    }

    gap = (used - d->used) & INT32_MAX;
    if (gap > max_gap) {
        return 0;
    }
    m->returned = d->returned;
    if (gap > ofproto_max_idle) {
        retention_worth_return(w, m, gap);
    }
    return gap;
}

/* Notes that the flow of 'm' has paused.  Returns true to keep it. */
bool
retention_worth_pause(struct retention_worth *w, struct retention_merit *m)
{
    struct retention_mask *mask = m->mask;

    if (m->returned || mask->debt < RETURN_CREDIT) {
        m->kept = true;
    } else {
        /* One-off flows may be spread over many masks, each with a small debt,
         * so the allowance also bounds their sum. */
        m->kept = mask->debt < w->allowance && w->n_on_trust < w->allowance;
        w->n_on_trust += m->kept;
    }

    mask->debt += !m->returned;
    mask->n_paused += m->kept;
    mask->n_newcomers += m->kept && !m->returned;
    return m->kept;
}

/* Notes that the flow of 'm', whose last packet came at 'used', is gone. */
void
retention_worth_leave(struct retention_worth *w, struct retention_merit *m,
                      long long int used)
{
    if (!w->history) {
        w->history = xcalloc(HISTORY_SIZE, sizeof *w->history);
    }
    w->history[m->id % HISTORY_SIZE] = (struct retention_departure) {
        m->id >> 32, used & INT32_MAX, m->returned
    };
    end_pause(m);
    m->mask->n_flows--;
}

static bool
mask_is_idle(const struct retention_mask *mask)
{
    return mask->n_paused && mask->n_paused == mask->n_flows;
}

/* Charges the idle masks with the probes that they have cost.  When their
 * credit is gone, those with the fewest flows are given up. */
static void
review_probes(struct retention_worth *w, const struct retention_lookups *l,
              long long int elapsed)
{
    uint64_t n_live = 0, n_idle = 0, n_flows = 0, needed;
    struct retention_mask *mask;

    HMAP_FOR_EACH (mask, node, &w->masks) {
        if (mask_is_idle(mask)) {
            n_idle++;
            n_flows += mask->n_flows;
        } else {
            n_live += mask->n_flows != 0;
        }
    }
    w->n_idle_masks = n_idle;

    /* A miss tries every mask.  A hit tries the idle ones only in a kernel
     * that does not sort its masks, whose counter then shows it. */
    needed = (l->n_hits + l->n_misses) * n_live;
    w->probe_credit += elapsed * PROBES_PER_MSEC;
    w->probe_credit = MIN(w->probe_credit, MAX_PROBE_CREDIT);
    if (n_idle) {
        w->probe_credit -= MAX(l->n_misses * n_idle,
                               MAX(l->n_probes, needed) - needed);
    }

    HMAP_FOR_EACH (mask, node, &w->masks) {
        mask->costly = (w->probe_credit < 0 && mask_is_idle(mask)
                        && mask->n_flows * n_idle <= n_flows);
    }
    w->probe_credit = MAX(w->probe_credit, 0);
}

/* Updates the verdicts on the masks, 'elapsed' after the previous call. */
void
retention_worth_review(struct retention_worth *w, unsigned int n_live,
                       const struct retention_lookups *lookups,
                       long long int elapsed)
{
    double decay = exp(-(double) elapsed / MEMORY_MSEC);
    struct retention_mask *mask;

    w->allowance = MAX(MIN_ALLOWANCE, n_live / LIVE_SHARE);
    w->n_on_trust = 0;
    HMAP_FOR_EACH_SAFE (mask, node, &w->masks) {
        /* The debt is bounded so that a mask soon recovers from a storm. */
        double most = 2.0 * w->allowance + mask->n_newcomers;

        mask->debt = MIN(mask->debt * decay, most);
        mask->bankrupt = mask->debt >= (mask->bankrupt ? w->allowance : most);
        w->n_on_trust += MIN(mask->debt, mask->n_newcomers);

        mask->longest_gap *= decay;
        mask->horizon = (mask->n_paused > w->allowance && mask->longest_gap
                         ? HORIZON_GAPS * mask->longest_gap
                         : LLONG_MAX);

        if (!mask->n_flows && mask->debt < 1) {
            hmap_remove(&w->masks, &mask->node);
            free(mask);
        }
    }
    review_probes(w, lookups, elapsed);
}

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

#include "retention-datapath-ledger.h"

#include <math.h>
#include <stdlib.h>

#include "ofproto-provider.h"
#include "timeval.h"
#include "util.h"

/* Retained victims are chosen among those that went idle first:
 * CANDIDATES_PER_VICTIM for each victim, but at least MIN_CANDIDATES. */
#define CANDIDATES_PER_VICTIM 8
#define MIN_CANDIDATES 4096

/* What a flow's second packet takes off 'n_one_offs'.  So a flood is traffic
 * in which fewer than about one new flow in this many has one. */
#define SECOND_PACKET_CREDIT 4

void
retention_ledger_init(struct retention_ledger *l)
{
    *l = (struct retention_ledger) { .ranking = NULL };
    ovs_mutex_init(&l->mutex);
    for (int i = 0; i < RETENTION_DP_N_STATES; i++) {
        ovs_list_init(&l->flows[i]);
    }
    retention_worth_init(&l->worth);
}

static void
unrank(struct retention_ledger *l, struct retention_dp_entry *e)
{
    if (e->rank) {
        l->class->leave(l->ranking, e->rank, e->reason == RETENTION_DP_ROOM,
                        time_msec());
        e->rank = NULL;
    }
}

static void
drop_ranking(struct retention_ledger *l)
{
    struct retention_dp_entry *e;

    if (l->ranking) {
        for (int i = 0; i < RETENTION_DP_N_STATES; i++) {
            LIST_FOR_EACH (e, node, &l->flows[i]) {
                unrank(l, e);
            }
        }
        l->class->destroy(l->ranking);
        l->ranking = NULL;
    }
}

void
retention_ledger_destroy(struct retention_ledger *l)
{
    drop_ranking(l);
    retention_worth_destroy(&l->worth);
    ovs_mutex_destroy(&l->mutex);
    free(l->victims);
}

struct retention_ledger_stats
retention_ledger_stats(struct retention_ledger *l)
{
    struct retention_ledger_stats stats;

    ovs_mutex_lock(&l->mutex);
    stats = l->stats;
    stats.n_idle_masks = l->worth.n_idle_masks;
    ovs_mutex_unlock(&l->mutex);
    return stats;
}

/* Adds 'sign', which is 1 or -1, to the counts that include 'e'. */
static void
count_entry(const struct retention_dp_entry *e, int sign)
{
    struct retention_ledger_stats *s = &e->ledger->stats;

    s->n_flows[e->state] += sign;
    s->n_singles += sign * (e->state == RETENTION_DP_LIVE && !e->gap);
    s->n_returned += sign * (e->state != RETENTION_DP_LIVE
                             && e->merit.returned);
}

static void
link_entry(struct retention_dp_entry *e, enum retention_dp_state state)
{
    e->state = state;
    e->reason = RETENTION_DP_INVALID;
    ovs_list_push_back(&e->ledger->flows[state], &e->node);
    count_entry(e, 1);
}

static void
unlink_entry(struct retention_dp_entry *e)
{
    ovs_list_remove(&e->node);
    count_entry(e, -1);
}

static void
set_gap(struct retention_dp_entry *e, long long int gap)
{
    if (gap > 0) {
        if (!e->gap) {
            struct retention_ledger_stats *s = &e->ledger->stats;

            s->n_singles -= e->state == RETENTION_DP_LIVE;
            s->n_one_offs -= MIN(s->n_one_offs, SECOND_PACKET_CREDIT);
        }
        e->gap = MIN(gap, INT32_MAX);
    }
}

/* Adds 'e' to 'l' as a live flow, unless it is there and only lacks a rank.
 * See retention_worth_join() for 'max_gap'. */
void
retention_ledger_add(struct retention_ledger *l, struct retention_dp_entry *e,
                     const struct flow *key, const struct flow *mask,
                     uint64_t id, long long int created, long long int max_gap)
{
    ovs_mutex_lock(&l->mutex);
    if (!e->ledger) {
        e->ledger = l;
        e->used = created;
        link_entry(e, RETENTION_DP_LIVE);
        l->stats.n_added++;
        set_gap(e, retention_worth_join(&l->worth, &e->merit, mask, id,
                                        created, max_gap));
    }
    if (l->ranking) {
        e->rank = l->class->join(l->ranking, key, id, e->used, time_msec());
    }
    ovs_mutex_unlock(&l->mutex);
}

/* Notes that 'round' found 'e' with 'n_packets' new ones, the last at 'used'.
 * Any packet makes it live. */
void
retention_ledger_see(struct retention_dp_entry *e, unsigned int round,
                     uint64_t n_packets, long long int used, long long int now)
{
    struct retention_ledger *l = e->ledger;
    bool returns = n_packets && e->state == RETENTION_DP_RETAINED;
    long long int gap = n_packets ? used - e->used : 0;

    if (returns || e->rank || (gap && !e->gap)) {
        ovs_mutex_lock(&l->mutex);
        set_gap(e, gap);
        if (returns) {
            unlink_entry(e);
            retention_worth_return(&l->worth, &e->merit, gap);
            link_entry(e, RETENTION_DP_LIVE);
        }
        if (e->rank) {
            l->class->look(l->ranking, e->rank, n_packets, used, now);
        }
        ovs_mutex_unlock(&l->mutex);
    } else {
        set_gap(e, gap);
    }
    e->round = round;
    e->used = used;
}

/* Notes that live 'e' has paused.  Returns true if it is worth keeping.  The
 * caller must then retain or remove it. */
bool
retention_ledger_pause(struct retention_dp_entry *e)
{
    struct retention_ledger *l = e->ledger;
    bool keep;

    ovs_mutex_lock(&l->mutex);
    keep = retention_worth_pause(&l->worth, &e->merit);
    ovs_mutex_unlock(&l->mutex);
    return keep;
}

void
retention_ledger_retain(struct retention_dp_entry *e)
{
    ovs_mutex_lock(&e->ledger->mutex);
    unlink_entry(e);
    link_entry(e, RETENTION_DP_RETAINED);
    e->ledger->stats.n_retained++;
    ovs_mutex_unlock(&e->ledger->mutex);
}

/* Takes 'e' out of its ledger, and counts it under its 'reason'. */
void
retention_ledger_remove(struct retention_dp_entry *e)
{
    struct retention_ledger *l = e->ledger;

    ovs_mutex_lock(&l->mutex);
    if (e->state == RETENTION_DP_RETAINED) {
        l->stats.n_removed[e->reason]++;
    } else if (e->reason == RETENTION_DP_UPCALL) {
        l->stats.n_not_retained++;
    } else if (e->reason == RETENTION_DP_ROOM
               || e->reason == RETENTION_DP_LIMIT) {
        l->stats.n_preempted++;
    } else if (e->reason != RETENTION_DP_INVALID) {
        l->stats.n_declined++;
    }
    l->stats.n_one_offs += e->reason == RETENTION_DP_ROOM && !e->gap;
    unrank(l, e);
    retention_worth_leave(&l->worth, &e->merit, e->used);
    unlink_entry(e);
    e->ledger = NULL;
    ovs_mutex_unlock(&l->mutex);
}

/* Takes in a round that ended 'elapsed' ms after the one before. */
void
retention_ledger_review(struct retention_ledger *l,
                        const struct retention_datapath_settings *s,
                        const struct retention_lookups *lookups,
                        long long int elapsed)
{
    unsigned int capacity = MIN(ofproto_flow_limit, s->max);

    ovs_mutex_lock(&l->mutex);
    if (strcmp(l->policy, s->policy) || l->capacity != capacity) {
        drop_ranking(l);
        l->class = s->ranking;
        memcpy(l->policy, s->policy, sizeof l->policy);
        l->capacity = capacity;
        if (s->ranking) {
            l->ranking = s->ranking->create(s->policy, capacity);
        }
    } else if (l->ranking) {
        l->class->end_round(l->ranking, time_msec());
    }
    retention_worth_review(&l->worth, l->stats.n_flows[RETENTION_DP_LIVE],
                           lookups, elapsed);
    l->stats.n_one_offs *= exp(-(double) elapsed / MAX(ofproto_max_idle, 1));
    l->n_victims = 0;
    ovs_mutex_unlock(&l->mutex);
}

static void
add_victim(struct retention_ledger *l, struct retention_dp_entry *e)
{
    if (l->n_victims >= l->allocated_victims) {
        l->victims = x2nrealloc(l->victims, &l->allocated_victims,
                                sizeof *l->victims);
    }
    l->victims[l->n_victims++] = e;
}

/* Chooses the flows past "max-idle" that 'round' did not dump, and returns
 * their number.  If something else has deleted them from the datapath, their
 * ukeys would keep them from being installed again. */
size_t
retention_ledger_choose_missing(struct retention_ledger *l, unsigned int round)
{
    long long int deadline = time_msec() - ofproto_max_idle;
    struct retention_dp_entry *e;

    ovs_mutex_lock(&l->mutex);
    for (int i = 0; i < RETENTION_DP_N_STATES; i++) {
        LIST_FOR_EACH (e, node, &l->flows[i]) {
            if (e->round != round && e->used < deadline) {
                add_victim(l, e);
            }
        }
    }
    ovs_mutex_unlock(&l->mutex);
    return l->n_victims;
}

struct candidate {
    struct retention_dp_entry *entry;
    int class;                  /* 0: part of a flood, 1: quiet, 2: busy. */
    double worth, wait;
    size_t index;
};

/* Orders candidates from the first to go to the last.  Of flows that are alike
 * the latest goes, so that the others stay when more flows take turns than
 * there is room for. */
static int
compare_candidates(const void *a_, const void *b_)
{
    const struct candidate *a = a_;
    const struct candidate *b = b_;

    return (a->class != b->class ? a->class - b->class
            : a->worth != b->worth ? (a->worth < b->worth ? -1 : 1)
            : a->wait != b->wait ? (a->wait > b->wait ? -1 : 1)
            : (a->index < b->index) - (a->index > b->index));
}

/* Returns the time that 'e' is expected to hold its place for each hit: how
 * long it has been idle, as for LRU, but at least its last gap. */
static double
expected_wait(const struct retention_dp_entry *e, long long int now)
{
    /* Rounding up to a third of an octave hides jitter. */
    double gap = e->gap ? exp2(ceil(3 * log2(1.1 * e->gap)) / 3) : 0;

    return MAX(now - e->used, gap);
}

/* Chooses up to 'n' flows in 'state' that the policy values least. */
void
retention_ledger_choose(struct retention_ledger *l,
                        enum retention_dp_state state, size_t n,
                        enum retention_dp_reason reason,
                        unsigned int flow_limit)
{
    long long int now = time_msec();
    struct candidate *candidates;
    struct retention_dp_entry *e;
    size_t i = 0, most;
    bool flood;

    if (!n) {
        return;
    }

    ovs_mutex_lock(&l->mutex);
    flood = retention_ledger_flooded(&l->stats, flow_limit);
    most = l->stats.n_flows[state];
    if (state == RETENTION_DP_RETAINED) {
        most = MIN(most, MAX(MIN_CANDIDATES, CANDIDATES_PER_VICTIM * n));
    }
    candidates = xmalloc(most * sizeof *candidates);
    LIST_FOR_EACH (e, node, &l->flows[state]) {
        bool one_off = flood && !e->gap;

        if (i == most) {
            break;
        }
        candidates[i] = (struct candidate) {
            .entry = e,
            .class = (one_off ? 0
                      : now - e->used > RETENTION_BUSY_MSEC ? 1 : 2),
            .worth = e->rank ? l->class->worth(l->ranking, e->rank, now) : 0,
            .wait = expected_wait(e, now),
            .index = i,
        };
        i++;
    }

    qsort(candidates, most, sizeof *candidates, compare_candidates);
    for (i = 0; i < MIN(n, most); i++) {
        candidates[i].entry->reason = reason;
        add_victim(l, candidates[i].entry);
    }
    ovs_mutex_unlock(&l->mutex);
    free(candidates);
}

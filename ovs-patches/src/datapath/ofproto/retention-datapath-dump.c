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

#include "retention-datapath-dump.h"

#include <time.h>

#include "coverage.h"
#include "odp-util.h"
#include "ofproto-dpif-rid.h"
#include "ofproto-dpif-xlate-cache.h"
#include "retention-changes.h"
#include "retention-datapath-effects.h"
#include "timeval.h"
#include "tnl-neigh-cache.h"

COVERAGE_DEFINE(retention_upcall_avoided);

DEFINE_STATIC_PER_THREAD_DATA(bool, insists, false);

/* Returns the microseconds that the calling thread has run. */
static long long int
thread_usec(void)
{
    struct timespec ts;

#ifdef CLOCK_THREAD_CPUTIME_ID
    xclock_gettime(CLOCK_THREAD_CPUTIME_ID, &ts);
#else
    xclock_gettime(CLOCK_MONOTONIC, &ts);
#endif
    return timespec_to_usec(&ts);
}

/* 'serial' must have been read before 'flow' was translated. */
void
retention_dp_flow_init(struct retention_dp_flow *flow, uint64_t serial)
{
    *flow = (struct retention_dp_flow) { .serial = serial };
}

/* Must be called when 'flow' is about to be deleted. */
void
retention_dp_flow_forget(struct retention_dp_flow *flow)
{
    if (flow->entry.ledger) {
        retention_ledger_remove(&flow->entry);
        free(flow->trail);
        flow->trail = NULL;
    }
}

/* Returns true for a flow in hardware, and for one that TC runs in software.
 * A userspace datapath offloads in the background and does not always report
 * it, so with "hw-offload" all of its flows count. */
static bool
is_offloaded(const struct retention_dump *d, const struct dpif_flow *flow)
{
    const struct dpif_flow_attrs *attrs = &flow->attrs;

    return (attrs->offloaded
            || (attrs->dp_layer && strcmp(attrs->dp_layer, "ovs"))
            || (d->settings.hw_offload && d->userspace));
}

static long long int
max_pause(const struct retention_dump *d)
{
    return d->settings.max_idle ? d->settings.max_idle * 1000LL : LLONG_MAX;
}

/* Returns true if the dump need not look at a flow whose last packet came at
 * 'used', because nothing has changed and, since 'd->seen', the flow has
 * neither been hit nor reached a timeout.  Reading its ukey is most of what it
 * would cost in a round. */
bool
retention_dump_passes_over(struct retention_dump *d, long long int used,
                           long long int now)
{
    bool retained = (used < d->seen - ofproto_max_idle
                     && now - used <= max_pause(d));
    bool quiet = (used < d->seen - RETENTION_BUSY_MSEC
                  && now - used <= ofproto_max_idle);

    if (!used || !(retained || quiet)) {
        return false;
    }
    d->n_passed++;
    d->n_visits++;
    d->n_retained += retained;
    d->n_quiet += quiet;
    return true;
}

/* Adds 'flow' to the ledger.  Returns false if its key makes no sense. */
static bool
add_flow(struct retention_dump *d, struct retention_dp_flow *flow,
         const struct retention_sighting *s)
{
    const struct recirc_id_node *recirc;
    struct flow_wildcards wc;
    struct flow key;
    ovs_u128 id;

    if (odp_flow_key_to_flow(s->key, s->key_len, &key, NULL) == ODP_FIT_ERROR
        || odp_flow_key_to_mask(s->mask, s->mask_len, &wc, &key,
                                NULL) == ODP_FIT_ERROR) {
        return false;
    }
    flow->announces_neighbor = retention_announces_neighbor(&key);

    /* A flow that comes back may have another UFID, which depends on the
     * wildcarded bits of its packet, and another recirculation ID. */
    recirc = key.recirc_id ? recirc_id_node_find(key.recirc_id) : NULL;
    flow_zero_wildcards(&key, &wc);
    key.recirc_id = recirc ? recirc->hash : 0;
    hash_bytes128(&key, sizeof key, flow_wildcards_hash(&wc, s->flow->pmd_id),
                  &id);

    retention_ledger_add(d->ledger, &flow->entry, &key, &wc.masks,
                         id.u64.lo, MIN(s->created, s->used), max_pause(d));
    return true;
}

static enum retention_verdict
give_up(struct retention_dp_flow *flow, enum retention_dp_reason reason)
{
    flow->entry.reason = reason;
    return RETENTION_DELETE;
}

static enum retention_verdict
judge_live(struct retention_dump *d, struct retention_dp_flow *flow,
           const struct retention_sighting *s)
{
    if (d->woke) {
        /* This stands in for the upcall that it was spared. */
        return RETENTION_REVALIDATE;
    } else if (flow->entry.merit.returned && !*s->xcache && !s->outdated
               && d->spent < RETENTION_ROUND_BUDGET) {
        /* It will be retained, and that takes a trail.  Starting now spreads
         * the work for flows that pause together. */
        return RETENTION_POPULATE;
    }
    return RETENTION_KEEP;
}

static enum retention_verdict
judge_retained(struct retention_dump *d, struct retention_dp_flow *flow,
               const struct retention_sighting *s)
{
    long long int credit;

    d->vets = flow->entry.state != RETENTION_DP_RETAINED;
    if (flow->announces_neighbor) {
        return give_up(flow, RETENTION_DP_UPCALL);
    } else if (flow->serial == d->serial && !s->outdated && flow->trail) {
        return RETENTION_KEEP;
    } else if (flow->trail
               && !retention_changes_affect(flow->trail,
                                            &flow->entry.merit.mask->known,
                                            flow->serial, d->serial)) {
        flow->serial = d->serial;
        d->n_skipped += s->outdated;
        return RETENTION_SKIP;
    }

    atomic_read_relaxed(d->credit, &credit);
    d->charges = flow->trail;
    if (d->spent >= RETENTION_ROUND_BUDGET || (d->charges && credit <= 0)) {
        return give_up(flow, RETENTION_DP_SLOW);
    }

    /* No packet is behind this translation, so it says nothing of whether a
     * tunnel's next hop is still there. */
    tnl_neigh_set_passive(true);
    d->vets = true;
    return RETENTION_REVALIDATE;
}

static enum retention_verdict
judge(struct retention_dump *d, struct retention_dp_flow *flow,
      const struct retention_sighting *s)
{
    const struct retention_merit *merit = &flow->entry.merit;
    long long int idle = s->now - s->used;

    if (flow->entry.state == RETENTION_DP_LIVE) {
        if (idle <= ofproto_max_idle) {
            d->n_quiet += idle > RETENTION_BUSY_MSEC;
            return judge_live(d, flow, s);
        } else if (!retention_ledger_pause(&flow->entry)) {
            return give_up(flow, RETENTION_DP_WORTH);
        }
    }

    d->n_retained++;
    if (idle > max_pause(d)) {
        return give_up(flow, RETENTION_DP_MAX_IDLE);
    } else if (idle > merit->mask->horizon
               || (merit->mask->bankrupt && !merit->returned)) {
        return give_up(flow, RETENTION_DP_WORTH);
    } else if (merit->mask->costly) {
        return give_up(flow, RETENTION_DP_MASKS);
    }
    return judge_retained(d, flow, s);
}

/* Returns what to do with 'flow', which a dump has found as 's' says.  The
 * caller must do that, and then call retention_dump_leave(). */
enum retention_verdict
retention_dump_visit(struct retention_dump *d, struct retention_dp_flow *flow,
                     const struct retention_sighting *s)
{
    struct retention_dp_entry *entry = &flow->entry;
    enum retention_verdict verdict;

    d->n_visits++;
    if (!d->settings.enabled || is_offloaded(d, s->flow)
        || ((!entry->ledger || (d->ledger->ranking && !entry->rank))
            && !add_flow(d, flow, s))) {
        retention_dp_flow_forget(flow);
        return RETENTION_IGNORE;
    }

    d->woke = s->n_packets && entry->state == RETENTION_DP_RETAINED;
    retention_ledger_see(entry, d->round, s->n_packets, s->used, s->now);

    d->old_serial = flow->serial;
    d->serial = retention_changes_serial();
    verdict = judge(d, flow, s);

    if (verdict == RETENTION_DELETE) {
        return verdict;
    }

    d->verifies = (verdict == RETENTION_REVALIDATE
                   || (verdict == RETENTION_KEEP && s->outdated));
    d->translates = (d->verifies || verdict == RETENTION_POPULATE
                     || (s->n_packets && !*s->xcache));
    if (verdict == RETENTION_REVALIDATE || verdict == RETENTION_POPULATE) {
        d->start = thread_usec();
        *insists_get() = true;
    }
    if (verdict == RETENTION_REVALIDATE && !*s->xcache) {
        /* It would grow one entry at a time. */
        *s->xcache = xlate_cache_new();
        ofpbuf_prealloc_tailroom(&(*s->xcache)->entries, flow->xcache_size);
    }
    if (d->translates) {
        retention_trail_start();
    }
    return verdict;
}

/* Returns true if the calling thread must translate the flow that it is
 * visiting however slow the last round was.  That has its own budget. */
bool
retention_dump_insists(void)
{
    return *insists_get();
}

static void
finish_translation(struct retention_dump *d, struct retention_dp_flow *flow)
{
    free(flow->trail);
    flow->trail = retention_trail_stop(flow->entry.ledger != NULL);
    if (d->verifies) {
        flow->serial = d->serial;
    }

    if (*insists_get()) {
        long long int cost = thread_usec() - d->start;
        long long int orig;

        *insists_get() = false;
        tnl_neigh_set_passive(false);
        atomic_sub_relaxed(d->credit, d->charges ? cost : 0, &orig);
        d->spent += d->woke ? 0 : cost;
        d->n_translations++;
    } else {
        d->n_live_translations++;
    }
}

/* Ends the visit, if any, to 'flow', which now has '*xcache' and 'actions'.
 * Returns false if the caller must delete it after all. */
bool
retention_dump_leave(struct retention_dump *d, struct retention_dp_flow *flow,
                     struct xlate_cache **xcache, const struct ofpbuf *actions)
{
    bool vets = d->vets;

    if (d->translates) {
        finish_translation(d, flow);
    }
    if (d->woke && flow->entry.ledger) {
        /* Had it been deleted, the upcall would only have been put off. */
        COVERAGE_INC(retention_upcall_avoided);
        d->n_avoided++;
    }
    d->woke = d->translates = d->vets = d->charges = false;

    if (!vets || !flow->entry.ledger) {
        return true;
    } else if (!*xcache || retention_needs_upcall(*xcache, actions)
               || (d->userspace
                   && retention_needs_neighbor(*xcache, actions))) {
        give_up(flow, RETENTION_DP_UPCALL);
        return false;
    } else if (flow->entry.state != RETENTION_DP_RETAINED) {
        retention_ledger_retain(&flow->entry);
    }

    /* In a long pipeline this is the largest part of a flow, and its next hit
     * makes a new one in any case. */
    flow->xcache_size = MIN((*xcache)->entries.size, UINT16_MAX);
    xlate_cache_delete(*xcache);
    *xcache = NULL;
    return true;
}

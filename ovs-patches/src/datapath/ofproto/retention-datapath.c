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

#include "retention-datapath.h"

#if HAVE_DECL_MALLOC_TRIM
#include <malloc.h>
#endif
#include <math.h>
#include <time.h>

#include "coverage.h"
#include "dpif-netdev.h"
#include "hash.h"
#include "odp-util.h"
#include "ofproto-dpif-rid.h"
#include "openvswitch/poll-loop.h"
#include "retention-changes.h"
#include "retention-datapath-effects.h"
#include "seq.h"
#include "timeval.h"
#include "tnl-neigh-cache.h"

COVERAGE_DEFINE(retention_upcall_avoided);
COVERAGE_DEFINE(retention_translation_skipped);

/* In a round, a revalidator spends at most this many microseconds on dumping
 * retained flows, and as many on translations that only retention needs.
 * Those for changes may also take only one part in CHANGE_SHARE of a core. */
#define ROUND_BUDGET 250000
#define CHANGE_SHARE 20

/* After a round of more than this many ms, the flow limit falls. */
#define MAX_TRIM_DURATION 1300

/* With this many retained flows, up to MAX_LIGHT_ROUNDS in a row pass them
 * over.  Newer releases delete a flow that four dumps have missed. */
#define MIN_LIGHT_FLOWS 4096
#define MAX_LIGHT_ROUNDS 3

/* A translation takes about as long as dumping this many flows. */
#define TRANSLATION_WEIGHT 16

/* Weight of the latest round in the average of installs. */
#define HEADROOM_GAIN 0.125

/* A fall by fewer flows than this frees too little to give back. */
#define MIN_TRIM_FLOWS 1000

struct retention_datapath {
    struct ovs_list node;       /* In 'all_datapaths'. */
    struct dpif *dpif;
    bool userspace;
    struct retention_ledger ledger;
    struct seq *wake;           /* Starts a round. */

    atomic_bool enabled, flush;
    atomic_uint n_yielding;     /* Flows that would make room for new ones. */
    atomic_uint n_firm;         /* The others, at the last count. */
    atomic_uint flow_limit;
    atomic_uint n_refused;      /* Since the last round. */
    atomic_llong credit;        /* Microseconds, for changes. */

    struct ovs_mutex mutex;
    struct retention_datapath_stats stats OVS_GUARDED;
    struct dpif_dp_stats dp_stats OVS_GUARDED; /* The last reading. */
    struct retention_lookups lookups OVS_GUARDED; /* Since the last round. */
    struct retention_dump sum;  /* Added to under 'mutex', during a dump. */

    /* Written by the leader. */
    struct retention_datapath_settings settings;
    unsigned int round;
    uint64_t serial;            /* When the dump started. */
    long long int start, start_cpu, choice; /* In microseconds. */
    long long int previous;     /* time_msec() at the last round. */
    long long int crowded_until;
    long long int dumped;       /* time_msec() when the dump started. */
    long long int cutoff;       /* For the next dump, if 'seqs' stays. */
    uint64_t seqs;
    unsigned int n_light;       /* Rounds in a row that passed flows over. */
    long long int delay;        /* See retention_datapath_delay(). */
    double installs;            /* In a round, as a moving average. */
    uint64_t n_added;           /* To the ledger, as of the last round. */
    size_t next_yielding;       /* Once the victims are gone. */
    size_t n_flows, peak;       /* 'peak' since memory was last given back. */
    bool was_slow;
};

/* Main thread only. */
static struct ovs_list all_datapaths = OVS_LIST_INITIALIZER(&all_datapaths);

DEFINE_STATIC_PER_THREAD_DATA(bool, insists, false);

#ifndef CLOCK_THREAD_CPUTIME_ID
#define CLOCK_THREAD_CPUTIME_ID CLOCK_MONOTONIC
#endif

/* Unlike time_usec(), this measures work done even if time is warped. */
static long long int
read_clock(clock_t id)
{
    struct timespec ts;

    xclock_gettime(id, &ts);
    return timespec_to_usec(&ts);
}

static uint64_t
excess(uint64_t n, uint64_t bound)
{
    return n > bound ? n - bound : 0;
}

static bool
is_enabled(struct retention_datapath *rd)
{
    bool enabled;

    atomic_read_relaxed(&rd->enabled, &enabled);
    return enabled;
}

/* Adds to the totals what the datapath's counters have gained.  They start
 * again when PMD threads are reconfigured.  Returns the number of flows. */
static size_t
read_counters(struct retention_datapath *rd)
    OVS_REQUIRES(rd->mutex)
{
    const struct dpif_dp_stats *old = &rd->dp_stats;
    struct dpif_dp_stats new;

    if (!dpif_get_dp_stats(rd->dpif, &new)) {
        uint64_t n_hits = excess(new.n_hit, old->n_hit);
        uint64_t n_misses = excess(new.n_missed, old->n_missed);

        if (rd->userspace) {
            /* Here an upcall whose flow is refused counts as lost instead. */
            n_misses += excess(new.n_lost, old->n_lost);
        }
        rd->stats.n_hits += n_hits;
        rd->stats.n_upcalls += n_misses;
        rd->lookups.n_hits += n_hits;
        rd->lookups.n_misses += n_misses;
        if (new.n_masks != UINT32_MAX) {
            rd->lookups.n_probes += excess(new.n_mask_hit, old->n_mask_hit);
        }
        rd->dp_stats = new;
    }
    return rd->dp_stats.n_flows;
}

/* Main thread. */

struct retention_datapath *
retention_datapath_create(struct dpif *dpif)
{
    struct retention_datapath *rd = xzalloc(sizeof *rd);

    rd->dpif = dpif;
    rd->userspace = dpif_is_netdev(dpif);
    retention_ledger_init(&rd->ledger);
    rd->wake = seq_create();
    atomic_init(&rd->credit, ROUND_BUDGET);
    ovs_mutex_init(&rd->mutex);
    rd->previous = time_msec();
    ovs_list_push_back(&all_datapaths, &rd->node);
    return rd;
}

/* The datapath's threads must have stopped. */
void
retention_datapath_destroy(struct retention_datapath *rd)
{
    ovs_list_remove(&rd->node);
    retention_ledger_destroy(&rd->ledger);
    seq_destroy(rd->wake);
    ovs_mutex_destroy(&rd->mutex);
    free(rd);
}

/* Starts a round that deletes every retained flow. */
void
retention_datapath_flush(void)
{
    struct retention_datapath *rd;

    LIST_FOR_EACH (rd, node, &all_datapaths) {
        atomic_store_relaxed(&rd->flush, is_enabled(rd));
        seq_change(rd->wake);
    }
}

/* Stores the statistics of datapath number 'index'.  Returns false if there is
 * none, or if retention is off. */
bool
retention_datapath_get_stats(size_t index,
                             struct retention_datapath_stats *stats)
{
    struct retention_datapath *rd;

    LIST_FOR_EACH (rd, node, &all_datapaths) {
        if (!index-- && retention_datapath_settings().enabled) {
            size_t n_flows;

            ovs_mutex_lock(&rd->mutex);
            n_flows = read_counters(rd);
            *stats = rd->stats;
            ovs_mutex_unlock(&rd->mutex);

            stats->name = dpif_name(rd->dpif);
            stats->ledger = retention_ledger_stats(&rd->ledger);
            stats->n_live = excess(
                n_flows, stats->ledger.n_flows[RETENTION_DP_RETAINED]);
            return true;
        }
    }
    return false;
}

/* Any thread. */

void
retention_dp_flow_init(struct retention_dp_flow *flow)
{
    *flow = (struct retention_dp_flow) {
        .serial = retention_changes_serial(),
    };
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

/* Notes that the datapath has just been found to hold 'n_flows'.  If a burst
 * has outrun the headroom, starts a round to get back within the limit. */
void
retention_datapath_count(struct retention_datapath *rd, size_t n_flows)
{
    unsigned int n_yielding, flow_limit;

    atomic_read_relaxed(&rd->n_yielding, &n_yielding);
    atomic_read_relaxed(&rd->flow_limit, &flow_limit);
    atomic_store_relaxed(&rd->n_firm, excess(n_flows, n_yielding));
    if (n_yielding && n_flows > flow_limit) {
        seq_change(rd->wake);
    }
}

/* Returns how many of the 'n_flows' last counted would not make room for a new
 * one. */
size_t
retention_datapath_n_firm(struct retention_datapath *rd, size_t n_flows)
{
    unsigned int n_firm;

    atomic_read_relaxed(&rd->n_firm, &n_firm);
    return is_enabled(rd) ? n_firm : n_flows;
}

/* Notes that an install was refused at the flow limit. */
void
retention_datapath_refuse(struct retention_datapath *rd)
{
    unsigned int orig;

    if (is_enabled(rd)) {
        atomic_add_relaxed(&rd->n_refused, 1, &orig);
    }
}

/* Returns true if 'put' has not changed the flow that it was meant for.
 *
 * In some releases the userspace datapath finds the flow to modify by its key.
 * It may then find a wider flow that was added later, which retention makes
 * likely.  That one is unharmed, since flows that overlap must act alike. */
bool
retention_datapath_lost_update(struct retention_datapath *rd,
                               const struct dpif_flow_put *put)
{
    uint64_t stub[DPIF_FLOW_BUFSIZE / 8];
    struct ofpbuf buf = OFPBUF_STUB_INITIALIZER(stub);
    struct dpif_flow flow;
    bool lost;

    lost = (rd->userspace && is_enabled(rd)
            && !dpif_flow_get(rd->dpif, put->key, put->key_len, put->ufid,
                              put->pmd_id, &buf, &flow)
            && (flow.actions_len != put->actions_len
                || (flow.actions_len
                    && memcmp(flow.actions, put->actions, flow.actions_len))));
    ofpbuf_uninit(&buf);
    return lost;
}

/* Revalidators. */

void
retention_dump_start(struct retention_dump *d, struct retention_datapath *rd,
                     uint64_t reval_seq, bool leader)
{
    *d = (struct retention_dump) {
        .datapath = rd,
        .seqs = reval_seq + retention_changes_serial(),
        .settings = retention_datapath_settings(),
    };
    d->cutoff = d->settings.enabled && d->seqs == rd->seqs ? rd->cutoff : 0;
    if (leader) {
        atomic_store_relaxed(&rd->enabled, d->settings.enabled);
        rd->settings = d->settings;
        rd->serial = d->seqs - reval_seq;
        rd->dumped = time_msec();
        rd->start = read_clock(CLOCK_MONOTONIC);
        rd->start_cpu = read_clock(CLOCK_THREAD_CPUTIME_ID);
    }
}

/* Returns true if the dump need not look at a flow whose last packet came at
 * 'used', because it was already retained and nothing has changed.  Reading
 * its ukey is most of what an idle flow would cost in a round. */
bool
retention_dump_passes_over(struct retention_dump *d, long long int used)
{
    bool pass = used && used < d->cutoff;

    d->n_passed += pass;
    return pass;
}

/* Returns false if the dump passed flows over and left nothing to clean up. */
bool
retention_datapath_needs_sweep(const struct retention_datapath *rd)
{
    return !rd->sum.n_passed || rd->sum.n_ops;
}

/* Returns true if the dump may have passed over 'flow'.  If a change has come
 * since, the next one will not. */
bool
retention_datapath_passed_over(const struct retention_datapath *rd,
                               const struct retention_dp_flow *flow)
{
    return rd->sum.n_passed && flow->entry.state == RETENTION_DP_RETAINED;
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
            || (d->settings.hw_offload && d->datapath->userspace));
}

static long long int
max_pause(const struct retention_dump *d)
{
    return d->settings.max_idle ? d->settings.max_idle * 1000LL : LLONG_MAX;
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

    retention_ledger_add(&d->datapath->ledger, &flow->entry, &key, &wc.masks,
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
    if (d->spent >= ROUND_BUDGET) {
        return RETENTION_KEEP;
    } else if (flow->unconfirmed) {
        /* This stands in for the upcall that it was spared. */
        return RETENTION_REVALIDATE;
    } else if (flow->entry.merit.returned && !s->has_xcache && !s->outdated) {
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

    atomic_read_relaxed(&d->datapath->credit, &credit);
    d->charges = flow->trail;
    if (d->spent >= ROUND_BUDGET || (d->charges && credit <= 0)) {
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

    if (idle > max_pause(d)) {
        return give_up(flow, RETENTION_DP_MAX_IDLE);
    } else if (idle > merit->mask->horizon
               || (merit->mask->bankrupt && !merit->returned)) {
        return give_up(flow, RETENTION_DP_WORTH);
    } else if (merit->mask->costly) {
        return give_up(flow, RETENTION_DP_MASKS);
    }
    d->n_retained++;
    return judge_retained(d, flow, s);
}

/* Returns what to do with 'flow', which a dump has found as 's' says.  The
 * caller must do that, and then call retention_dump_leave(). */
enum retention_verdict
retention_dump_visit(struct retention_dump *d, struct retention_dp_flow *flow,
                     const struct retention_sighting *s)
{
    struct retention_dp_entry *entry = &flow->entry;
    struct retention_datapath *rd = d->datapath;
    enum retention_verdict verdict;

    d->n_visits++;
    if (!d->settings.enabled || is_offloaded(d, s->flow)
        || ((!entry->ledger || (rd->ledger.ranking && !entry->rank))
            && !add_flow(d, flow, s))) {
        retention_dp_flow_forget(flow);
        return RETENTION_IGNORE;
    }

    if (s->n_packets && entry->state == RETENTION_DP_RETAINED) {
        COVERAGE_INC(retention_upcall_avoided);
        flow->unconfirmed = true;
    }
    retention_ledger_see(entry, rd->round, s->n_packets, s->used, s->now);

    d->old_serial = flow->serial;
    d->serial = retention_changes_serial();
    d->vets = d->charges = false;
    verdict = judge(d, flow, s);

    d->visiting = verdict != RETENTION_DELETE;
    d->verifies = (verdict == RETENTION_REVALIDATE
                   || (verdict == RETENTION_KEEP && s->outdated));
    d->translates = (d->verifies || verdict == RETENTION_POPULATE
                     || (d->visiting && s->n_packets && !s->has_xcache));
    if (verdict == RETENTION_REVALIDATE || verdict == RETENTION_POPULATE) {
        d->start = read_clock(CLOCK_THREAD_CPUTIME_ID);
        *insists_get() = true;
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

/* Returns true if the end of this round will bring the datapath back within
 * its limit soon enough, given that the last one took 'duration' ms. */
bool
retention_dump_trims(const struct retention_dump *d, long long int duration)
{
    return (d->settings.enabled && !d->settings.hw_offload
            && duration - d->datapath->delay <= MAX_TRIM_DURATION);
}

static void
finish_translation(struct retention_dump *d, struct retention_dp_flow *flow)
{
    free(flow->trail);
    flow->trail = retention_trail_stop(flow->entry.ledger != NULL);
    if (d->verifies) {
        flow->serial = d->serial;
        flow->unconfirmed = false;
    }

    if (*insists_get()) {
        long long int cost = read_clock(CLOCK_THREAD_CPUTIME_ID) - d->start;
        long long int orig;

        *insists_get() = false;
        tnl_neigh_set_passive(false);
        atomic_sub_relaxed(&d->datapath->credit, d->charges ? cost : 0, &orig);
        d->spent += cost;
        d->n_translations++;
    } else {
        d->n_live_translations++;
    }
}

/* Ends the visit to 'flow', which now has 'xcache' and 'actions'.  Returns
 * false if the caller must delete it after all. */
bool
retention_dump_leave(struct retention_dump *d, struct retention_dp_flow *flow,
                     const struct xlate_cache *xcache,
                     const struct ofpbuf *actions)
{
    if (!d->visiting) {
        return true;
    }
    d->visiting = false;

    if (d->translates) {
        finish_translation(d, flow);
    }
    if (!d->vets || !flow->entry.ledger) {
        return true;
    } else if (!xcache || retention_needs_upcall(xcache, actions)
               || (d->datapath->userspace
                   && retention_needs_neighbor(xcache, actions))) {
        give_up(flow, RETENTION_DP_UPCALL);
        return false;
    } else if (flow->entry.state != RETENTION_DP_RETAINED) {
        retention_ledger_retain(&flow->entry);
    }
    return true;
}

void
retention_dump_finish(struct retention_dump *d)
{
    struct retention_datapath *rd = d->datapath;

    COVERAGE_ADD(retention_translation_skipped, d->n_skipped);
    ovs_mutex_lock(&rd->mutex);
    rd->stats.n_skipped += d->n_skipped;
    rd->stats.n_differences += d->n_differences;
    rd->sum.seqs = rd->sum.seqs ? MIN(rd->sum.seqs, d->seqs) : d->seqs;
    rd->sum.n_passed += d->n_passed;
    rd->sum.n_ops += d->n_ops;
    rd->sum.n_visits += d->n_visits + d->n_passed;
    rd->sum.n_retained += d->n_retained + d->n_passed;
    rd->sum.n_live_translations += d->n_live_translations;
    rd->sum.n_translations += d->n_translations;
    rd->sum.n_quiet += d->n_quiet;
    ovs_mutex_unlock(&rd->mutex);
}

/* Returns the ms by which retention lengthened the last round.  The
 * revalidators make live flows pay for a slow round, so they leave it out. */
long long int
retention_datapath_delay(const struct retention_datapath *rd)
{
    return rd->delay;
}

/* The leader. */

/* Sets 'rd->delay' for the dump in 'sum'.  Returns true if dumping the
 * retained flows has overrun its budget twice, as once may be an accident. */
static bool
time_dump(struct retention_datapath *rd, const struct retention_dump *sum,
          unsigned int flow_limit)
{
    double n_ours = MAX(sum->n_retained, excess(sum->n_visits, flow_limit));
    double ours = TRANSLATION_WEIGHT * (double) sum->n_translations;
    double all = (1 + sum->n_visits + ours
                  + TRANSLATION_WEIGHT * (double) sum->n_live_translations);
    long long int cpu = read_clock(CLOCK_THREAD_CPUTIME_ID) - rd->start_cpu;
    bool slow = cpu * (sum->n_retained / all) > ROUND_BUDGET;
    bool twice = slow && rd->was_slow;

    rd->choice = read_clock(CLOCK_MONOTONIC);
    rd->delay = (n_ours + ours) / all * (rd->choice - rd->start) / 1000;
    rd->was_slow = slow && !twice;
    return twice;
}

static void
refill_credit(struct retention_datapath *rd, long long int elapsed)
{
    long long int credit;

    atomic_read_relaxed(&rd->credit, &credit);
    credit += MIN(elapsed, INT32_MAX) * 1000 / CHANGE_SHARE;
    atomic_store_relaxed(&rd->credit, MIN(credit, ROUND_BUDGET));
}

/* Makes the headroom the number of flows that have lately been installed
 * between two regular rounds. */
static void
update_headroom(struct retention_datapath *rd, uint64_t n_added,
                long long int elapsed)
    OVS_REQUIRES(rd->mutex)
{
    double period = MAX(1, MIN(ofproto_max_idle, ofproto_max_revalidator));

    rd->installs *= pow(1 - HEADROOM_GAIN, elapsed / period);
    rd->installs += HEADROOM_GAIN * (n_added - rd->n_added);
    rd->n_added = n_added;
    rd->stats.headroom = MIN(rd->installs, ofproto_flow_limit);
}

/* The C library keeps freed memory, so after a storm it must be asked to give
 * that back.  Flows are freed a little after they are deleted, so this waits
 * until their number has stopped falling. */
static void
give_memory_back(struct retention_datapath *rd, size_t n_flows)
{
    rd->peak = MAX(rd->peak, n_flows);
    if (n_flows >= rd->n_flows && rd->peak > 2 * n_flows + MIN_TRIM_FLOWS) {
#if HAVE_DECL_MALLOC_TRIM
        malloc_trim(0);
#endif
        rd->peak = n_flows;
    }
    rd->n_flows = n_flows;
}

/* Chooses the retained flows that must go from a datapath with 'n_live' other
 * flows.  Returns the number that stay. */
static size_t
choose_retained(struct retention_datapath *rd, size_t n_retained,
                size_t n_live, unsigned int flow_limit, bool slow)
    OVS_REQUIRES(rd->mutex)
{
    size_t vacancy = excess(flow_limit, n_live);
    size_t most = excess(vacancy, rd->stats.headroom);
    enum retention_dp_reason reason;
    bool flush = true;

    /* The small term keeps 0.29 * 100 from rounding down to 28. */
    rd->stats.threshold = MIN(rd->settings.weight * vacancy + 0.000001,
                              rd->settings.max);
    reason = (flow_limit < rd->stats.flow_limit ? RETENTION_DP_LIMIT
              : RETENTION_DP_ROOM);
    if (rd->stats.threshold < most) {
        most = rd->stats.threshold;
        reason = RETENTION_DP_THRESHOLD;
    }
    if (slow && n_retained / 2 < most) {
        most = n_retained / 2;
        reason = RETENTION_DP_SLOW;
    }
    if (atomic_compare_exchange_strong(&rd->flush, &flush, false)) {
        most = 0;
        reason = RETENTION_DP_FLUSH;
    }

    retention_ledger_choose(&rd->ledger, RETENTION_DP_RETAINED,
                            excess(n_retained, most), reason, flow_limit);
    return MIN(n_retained, most);
}

/* Chooses those of 'n_live' flows that are over 'flow_limit'.  Returns how
 * many more would make room for new flows. */
static size_t
choose_live(struct retention_datapath *rd, size_t n_live, size_t n_quiet,
            unsigned int flow_limit, long long int now)
    OVS_REQUIRES(rd->mutex)
{
    size_t n = excess(n_live, flow_limit);

    if (n) {
        rd->crowded_until = now + ofproto_max_idle;
    }
    rd->stats.crowded = now < rd->crowded_until;

    /* As without retention, busy flows go only past twice the limit. */
    if (excess(n_live, n_quiet) <= 2ULL * flow_limit) {
        n = MIN(n, n_quiet);
    }
    retention_ledger_choose(&rd->ledger, RETENTION_DP_LIVE, n,
                            RETENTION_DP_ROOM, flow_limit);
    return rd->stats.crowded ? excess(n_quiet, n) : 0;
}

/* Ends a dump.  Returns the number of flows that the caller must delete before
 * it quiesces, and points '*victims' to them.  The caller must then call
 * retention_datapath_finish_round(). */
size_t
retention_datapath_choose(struct retention_datapath *rd,
                          unsigned int flow_limit,
                          struct retention_dp_entry ***victims)
{
    long long int now = time_msec(), elapsed = now - rd->previous;
    struct retention_ledger *ledger = &rd->ledger;
    size_t n_flows, n_retained, n_live, n_yielding;
    struct retention_ledger_stats s;
    struct retention_dump sum;
    unsigned int n_refused;
    bool slow;

    ovs_mutex_lock(&rd->mutex);
    sum = rd->sum;
    rd->sum = (struct retention_dump) { .n_visits = 0 };
    if (!rd->settings.enabled) {
        atomic_store_relaxed(&rd->n_yielding, 0);
        rd->delay = rd->cutoff = 0;
        ovs_mutex_unlock(&rd->mutex);
        return 0;
    }

    slow = time_dump(rd, &sum, flow_limit);
    n_flows = read_counters(rd);
    retention_ledger_review(ledger, &rd->settings, &rd->lookups, elapsed);
    rd->lookups = (struct retention_lookups) { .n_hits = 0 };
    refill_credit(rd, elapsed);
    rd->previous = now;

    atomic_and_relaxed(&rd->n_refused, 0, &n_refused);
    rd->stats.n_refused += n_refused;

    s = retention_ledger_stats(ledger);
    update_headroom(rd, s.n_added, elapsed);
    n_retained = s.n_flows[RETENTION_DP_RETAINED];
    n_live = excess(n_flows, n_retained);
    rd->seqs = sum.seqs;
    rd->n_light = sum.n_passed ? rd->n_light + 1 : 0;
    rd->cutoff = (n_retained < MIN_LIGHT_FLOWS || rd->n_light >= MAX_LIGHT_ROUNDS
                  ? 0 : rd->dumped - ofproto_max_idle);
    if (!sum.n_passed && n_flows < n_retained + s.n_flows[RETENTION_DP_LIVE]
        && retention_ledger_choose_missing(ledger, rd->round)) {
        n_yielding = sum.n_retained;
    } else {
        n_yielding = choose_retained(rd, n_retained, n_live, flow_limit, slow);
        n_yielding += choose_live(rd, n_live, sum.n_quiet, flow_limit, now);
    }
    rd->stats.flow_limit = flow_limit;
    atomic_store_relaxed(&rd->flow_limit, flow_limit);
    rd->next_yielding = n_yielding;
    ovs_mutex_unlock(&rd->mutex);

    give_memory_back(rd, n_flows);
    rd->round++;
    *victims = ledger->victims;
    return ledger->n_victims;
}

void
retention_datapath_finish_round(struct retention_datapath *rd)
{
    if (rd->settings.enabled) {
        atomic_store_relaxed(&rd->n_yielding, rd->next_yielding);
        rd->delay += (read_clock(CLOCK_MONOTONIC) - rd->choice) / 1000;
    }
}

/* Causes the following poll_block() to wake up when a round is wanted. */
void
retention_datapath_wait(struct retention_datapath *rd)
{
    bool flush;

    if (rd->settings.enabled) {
        seq_wait(rd->wake, seq_read(rd->wake));
        retention_changes_wait(rd->serial);
        atomic_read_relaxed(&rd->flush, &flush);
        if (flush) {
            poll_immediate_wake();
        }
    }
}

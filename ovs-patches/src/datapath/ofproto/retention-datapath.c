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

#include <time.h>

#include "connmgr.h"
#include "coverage.h"
#include "dpif.h"
#include "hash.h"
#include "odp-util.h"
#include "ofproto-provider.h"
#include "openvswitch/json.h"
#include "openvswitch/list.h"
#include "ovs-thread.h"
#include "retention-datapath-effects.h"
#include "retention-datapath-ledger.h"
#include "retention-datapath-report.h"
#include "seq.h"
#include "smap.h"
#include "timeval.h"
#include "util.h"

COVERAGE_DEFINE(retention_upcall_avoided);
COVERAGE_DEFINE(retention_slot_lent);

/* A round that takes this many ms is slow.  That is well before the flow limit
 * stops growing, at 1000 ms. */
#define SLOW_ROUND 500

/* Revalidating idle flows for changes to the tables may take one part in
 * BUDGET_SHARE of a core, and MAX_BUDGET microseconds at a stretch.  Beyond
 * that they are deleted. */
#define BUDGET_SHARE 20
#define MAX_BUDGET 200000

/* Sweeps in a row that may be skipped. */
#define MAX_SKIPPED_SWEEPS 7

struct retention_datapath {
    struct ovs_list node;       /* In 'all_datapaths'. */
    struct dpif *dpif;

    /* The leader has the ledger to itself, except that during a dump the
     * revalidators add to it, under 'mutex'. */
    struct ovs_mutex mutex;
    struct retention_ledger ledger;
    struct retention_datapath_stats published OVS_GUARDED;

    /* Between the handlers and the leader. */
    atomic_uint loan;           /* Slots that retained flows would yield. */
    atomic_uint n_refused;
    atomic_flag round_asked;    /* A handler has asked for an early round. */
    struct seq *wake;
    atomic_bool flush;

    /* Written by the revalidators during a round. */
    atomic_llong start;         /* By time_msec(). */
    atomic_llong real_start;    /* By real_msec(). */
    atomic_llong budget;        /* See MAX_BUDGET. */
    atomic_bool eventful;       /* The sweep may have work. */
    atomic_bool saw_offloaded;

    /* Written by the leader between rounds. */
    uint64_t wake_seqno;
    long long int previous_start;
    struct dpif_dp_stats dp_stats;
    unsigned int n_rounds;
    double live_share;          /* Of the flows in the last round. */
    bool trims;                 /* Only the ledger deals with an overflow. */
};

/* Main thread only. */
static struct ovs_list all_datapaths = OVS_LIST_INITIALIZER(&all_datapaths);

static struct ovs_mutex settings_mutex = OVS_MUTEX_INITIALIZER;
static struct retention_datapath_settings settings
    OVS_GUARDED_BY(settings_mutex);
static atomic_bool enabled;     /* A copy of 'settings.enabled'. */
static atomic_bool hw_offload;  /* Once on, it stays on until a restart. */

static struct retention_datapath_settings
get_settings(void)
{
    struct retention_datapath_settings copy;

    ovs_mutex_lock(&settings_mutex);
    copy = settings;
    ovs_mutex_unlock(&settings_mutex);
    return copy;
}

static bool
is_enabled(void)
{
    bool value;

    atomic_read_relaxed(&enabled, &value);
    return value;
}

/* Unlike time_msec(), these measure work done even if the clock is warped. */

static long long int
real_msec(void)
{
    struct timespec ts;

    xclock_gettime(CLOCK_MONOTONIC, &ts);
    return timespec_to_msec(&ts);
}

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

/* Sets 'flag' without taking its cache line from other threads each time. */
static void
raise_flag(atomic_bool *flag)
{
    bool raised;

    atomic_read_relaxed(flag, &raised);
    if (!raised) {
        atomic_store_relaxed(flag, true);
    }
}

/* Lowers 'flag' and returns true if it was raised. */
static bool
lower_flag(atomic_bool *flag)
{
    bool raised = true;

    return atomic_compare_exchange_strong(flag, &raised, false);
}

/* Main thread. */

struct retention_datapath *
retention_datapath_create(struct dpif *dpif)
{
    struct retention_datapath *rd = xzalloc(sizeof *rd);

    rd->dpif = dpif;
    ovs_mutex_init(&rd->mutex);
    retention_ledger_init(&rd->ledger);
    atomic_flag_clear(&rd->round_asked);
    rd->wake = seq_create();
    rd->live_share = 1;
    ovs_list_push_back(&all_datapaths, &rd->node);
    return rd;
}

/* The datapath's threads must have stopped. */
void
retention_datapath_destroy(struct retention_datapath *rd)
{
    ovs_list_remove(&rd->node);
    seq_destroy(rd->wake);
    retention_ledger_destroy(&rd->ledger);
    ovs_mutex_destroy(&rd->mutex);
    free(rd);
}

/* Applies the Open_vSwitch table's 'other_config' to every datapath. */
void
retention_datapath_configure(const struct smap *other_config)
{
    static struct smap previous = SMAP_INITIALIZER(&previous);
    struct retention_datapath_settings new;
    struct retention_datapath *rd;

    new = retention_datapath_settings_parse(other_config, &previous);
    ovs_mutex_lock(&settings_mutex);
    settings = new;
    ovs_mutex_unlock(&settings_mutex);

    if (smap_get_bool(other_config, "hw-offload", false)) {
        raise_flag(&hw_offload);
    }

    if (new.enabled != is_enabled()) {
        atomic_store_relaxed(&enabled, new.enabled);
        LIST_FOR_EACH (rd, node, &all_datapaths) {
            seq_change(rd->wake);
        }
    }
}

/* Returns true if 'ofproto' treats table misses otherwise than at the last
 * call with 'hash', as after a table-mod or when an OpenFlow 1.0 controller
 * connects.  The caller must then revalidate, or a retained flow would go on
 * dropping packets that the controller is waiting for. */
bool
retention_datapath_misses_changed(const struct ofproto *ofproto,
                                  uint32_t *hash)
{
    uint32_t old_hash = *hash;

    if (!is_enabled()) {
        return false;
    }

    *hash = connmgr_wants_packet_in_on_miss(ofproto->connmgr);
    for (int i = 0; i < ofproto->n_tables; i++) {
        *hash = hash_add(*hash, ofproto_table_get_miss_config(ofproto, i));
    }
    return *hash != old_hash;
}

/* Starts a round that deletes every retained flow. */
void
retention_datapath_flush(void)
{
    struct retention_datapath *rd;

    LIST_FOR_EACH (rd, node, &all_datapaths) {
        if (is_enabled()) {
            raise_flag(&rd->flush);
            seq_change(rd->wake);
        }
    }
}

static struct retention_report
make_report(struct retention_datapath *rd)
{
    struct retention_report report = {
        .name = dpif_name(rd->dpif),
        .settings = get_settings(),
    };
    struct dpif_dp_stats dp_stats;

    ovs_mutex_lock(&rd->mutex);
    report.stats = rd->published;
    ovs_mutex_unlock(&rd->mutex);

    dpif_get_dp_stats(rd->dpif, &dp_stats);
    report.n_hits = dp_stats.n_hit;

    /* The kernel's "lost" packets are among those that missed.  In userspace,
     * an upcall whose flow is refused counts as lost instead. */
    report.n_upcalls = dp_stats.n_missed;
    if (strcmp(dpif_type(rd->dpif), "system")) {
        report.n_upcalls += dp_stats.n_lost;
    }
    return report;
}

/* Appends each datapath's state to 's', unless retention is off. */
void
retention_datapath_show(struct ds *s)
{
    struct retention_datapath *rd;

    LIST_FOR_EACH (rd, node, &all_datapaths) {
        if (is_enabled()) {
            struct retention_report report = make_report(rd);

            retention_report_format(&report, s);
        }
    }
}

/* Returns an object with each datapath's state under its name, or an empty one
 * if retention is off. */
struct json *
retention_datapath_stats(void)
{
    struct json *json = json_object_create();
    struct retention_datapath *rd;

    LIST_FOR_EACH (rd, node, &all_datapaths) {
        if (is_enabled()) {
            struct retention_report report = make_report(rd);

            json_object_put(json, report.name,
                            retention_report_to_json(&report));
        }
    }
    return json;
}

/* Any thread. */

/* Must be called when the flow of 'handle' is about to be deleted. */
void
retention_datapath_forget(struct retention_handle *handle)
{
    if (handle->flow) {
        raise_flag(&handle->flow->datapath->eventful);
        atomic_store_explicit(&handle->flow->forgotten, true,
                              memory_order_release);
        handle->flow = NULL;
    }
}

static unsigned int
get_loan(const struct retention_datapath *rd, unsigned int flow_limit)
{
    unsigned int loan;

    atomic_read_relaxed(CONST_CAST(atomic_uint *, &rd->loan), &loan);
    return MIN(loan, flow_limit);
}

/* Called for an install when the datapath has 'n_flows', at least
 * 'flow_limit'.  Returns true if it should go ahead all the same.
 *
 * A burst may outrun the headroom.  A flow that would have fitted but for
 * retained flows then borrows a slot, and a round starts at once to repay
 * it. */
bool
retention_datapath_lend(struct retention_datapath *rd, unsigned int n_flows,
                        unsigned int flow_limit)
{
    unsigned int orig;

    if (!is_enabled()) {
        return false;
    } else if (n_flows >= flow_limit + get_loan(rd, flow_limit)) {
        atomic_add_relaxed(&rd->n_refused, 1, &orig);
        return false;
    }

    COVERAGE_INC(retention_slot_lent);
    if (!atomic_flag_test_and_set(&rd->round_asked)) {
        seq_change(rd->wake);
    }
    return true;
}

/* Revalidators. */

/* Must be called just before the dump, after any pause. */
void
retention_datapath_start_round(struct retention_datapath *rd)
{
    atomic_store_relaxed(&rd->start, time_msec());
    atomic_store_relaxed(&rd->real_start, real_msec());
}

/* Returns how many of the datapath's 'n_flows' the revalidators should hold
 * against 'flow_limit'.  Retained flows must not drive them to delete others.
 * Nor should a flood drive them to delete all flows, at twice the limit, when
 * the end of the round can pick the right ones. */
size_t
retention_datapath_count(const struct retention_datapath *rd, size_t n_flows,
                         unsigned int flow_limit)
{
    n_flows -= MIN(n_flows, rd->ledger.stats.n_retained_flows);
    return (rd->trims && is_enabled()
            ? MIN(n_flows, 2 * (size_t) flow_limit)
            : n_flows);
}

/* Returns the part of the last round's 'duration' that was due to live flows.
 * A slow round makes the revalidators delete quiet flows instead of
 * revalidating them, and retained flows must not bring that about. */
long long int
retention_datapath_live_share(const struct retention_datapath *rd,
                              long long int duration)
{
    return duration * rd->live_share;
}

/* Returns a new record for the flow in 's', or NULL if its key makes no
 * sense. */
static struct retention_dp_flow *
record_flow(struct retention_datapath *rd, const struct retention_sighting *s)
{
    struct retention_dp_flow *record;
    struct flow_wildcards wc;
    struct flow flow;
    ovs_u128 hash;

    if (odp_flow_key_to_flow(s->key, s->key_len, &flow, NULL) == ODP_FIT_ERROR
        || odp_flow_key_to_mask(s->mask, s->mask_len, &wc, &flow,
                                NULL) == ODP_FIT_ERROR) {
        return NULL;
    }

    /* The UFID will not do to recognize a flow that comes back, since it
     * depends on the wildcarded bits of the packet that missed. */
    record = xzalloc(sizeof *record);
    record->datapath = rd;
    record->announces_neighbor = retention_announces_neighbor(&flow);
    record->mask_hash = flow_wildcards_hash(&wc, 0);
    flow_zero_wildcards(&flow, &wc);
    hash_bytes128(&flow, sizeof flow, record->mask_hash + s->flow->pmd_id,
                  &hash);
    record->key = (struct retention_key) {
        hash.u64.lo, retention_traits(&flow)
    };
    record->id = (struct retention_victim) { s->flow->ufid, s->flow->pmd_id };
    record->created = MIN(s->created, s->used);
    record->used = s->used;

    ovs_mutex_lock(&rd->mutex);
    retention_ledger_add(&rd->ledger, record);
    ovs_mutex_unlock(&rd->mutex);
    return record;
}

/* Returns true for a flow in hardware, and for one that TC runs in software.
 * A userspace datapath offloads in the background and does not always report
 * it, so with "hw-offload" all of its flows count. */
static bool
is_offloaded(const struct retention_datapath *rd, const struct dpif_flow *flow)
{
    const struct dpif_flow_attrs *attrs = &flow->attrs;
    bool may_offload;

    atomic_read_relaxed(&hw_offload, &may_offload);
    return (attrs->offloaded
            || (attrs->dp_layer && strcmp(attrs->dp_layer, "ovs"))
            || (may_offload && strcmp(dpif_type(rd->dpif), "system")));
}

/* Reports that a dump has found the flow of 'handle' as 's' says.  Returns
 * true if the caller must not delete it for being idle.  The caller must then
 * obey 's->recheck', and after that 'handle->must_vet'. */
bool
retention_datapath_spare(struct retention_datapath *rd,
                         struct retention_handle *handle,
                         struct retention_sighting *s)
{
    uint64_t n_packets = s->flow->stats.n_packets;
    long long int budget;

    if (!is_enabled() || is_offloaded(rd, s->flow)) {
        if (is_enabled()) {
            raise_flag(&rd->saw_offloaded);
        }
        raise_flag(&rd->eventful);
        retention_datapath_forget(handle);
        return false;
    }

    if (!handle->flow || s->outdated) {
        raise_flag(&rd->eventful);
    }
    if (!handle->flow && !(handle->flow = record_flow(rd, s))) {
        return false;
    }

    /* An idle flow's record is not touched, which saves a cache miss. */
    if (n_packets != s->old_n_packets) {
        handle->flow->used = s->used;
        handle->flow->n_packets = (n_packets < s->old_n_packets ? 1
                                   : MIN(n_packets - s->old_n_packets,
                                         UINT32_MAX));
    }
    if (rd->ledger.roll_call) {
        handle->flow->present = true;
    }

    if (s->used >= s->now - ofproto_max_idle) {
        s->recheck = handle->vetted_seq != 0;
        handle->vetted_seq = 0;
        return true;
    } else if (handle->vetted_seq == s->reval_seq
               && n_packets == s->old_n_packets) {
        return true;
    }

    if (s->outdated) {
        atomic_read_relaxed(&rd->budget, &budget);
        if (budget <= 0) {
            handle->flow->verdict = RETENTION_DP_SLOW;
            return false;
        }
        handle->vet_start = thread_usec();
    }
    handle->vetted_seq = s->reval_seq;
    handle->must_vet = s->recheck = true;
    return true;
}

/* Checks that the idle flow of 'handle' is fit to be retained, given its
 * translation.  'xcache' is null if there is none. */
void
retention_datapath_vet(struct retention_datapath *rd,
                       struct retention_handle *handle,
                       const struct xlate_cache *xcache,
                       const struct ofpbuf *actions)
{
    if (handle->flow && !xcache) {
        handle->flow->verdict = RETENTION_DP_INVALID;
    } else if (handle->flow
               && (handle->flow->announces_neighbor
                   || retention_needs_upcall(xcache, actions)
                   || (dpif_supports_tnl_push_pop(rd->dpif)
                       && retention_needs_neighbor(xcache, actions)))) {
        handle->flow->verdict = RETENTION_DP_UPCALL;
    }

    if (handle->vet_start) {
        long long int orig;

        atomic_sub_relaxed(&rd->budget, thread_usec() - handle->vet_start,
                           &orig);
    }
    handle->vet_start = 0;
    handle->must_vet = false;
}

/* Returns true if the sweep may be left out of this round, because flows are
 * retained and none has come, gone or needed revalidation.  This saves more
 * time than the leader's pass over the ledger takes. */
bool
retention_datapath_may_skip_sweep(const struct retention_datapath *rd)
{
    bool eventful;

    atomic_read_relaxed(CONST_CAST(atomic_bool *, &rd->eventful), &eventful);
    return (!eventful && rd->ledger.stats.n_retained_flows
            && rd->n_rounds % (MAX_SKIPPED_SWEEPS + 1));
}

/* The leader. */

/* Fills in the members of 'r' that come from the datapath's counters. */
static void
read_datapath(struct retention_datapath *rd, struct retention_round *r)
{
    const struct dpif_dp_stats *old = &rd->dp_stats;
    struct dpif_dp_stats new;

    if (dpif_get_dp_stats(rd->dpif, &new)) {
        return;
    }

    r->n_flows = new.n_flows;
    if (new.n_hit >= old->n_hit && new.n_missed >= old->n_missed) {
        r->lookups.n_misses = new.n_missed - old->n_missed;
        r->lookups.n_packets = new.n_hit - old->n_hit + r->lookups.n_misses;
        if (new.n_masks != UINT32_MAX) {
            r->lookups.n_probes = new.n_mask_hit - old->n_mask_hit;
        }
    }
    rd->dp_stats = new;
}

static void
refill_budget(struct retention_datapath *rd, long long int now)
{
    long long int elapsed = MIN(now - rd->previous_start, INT32_MAX);
    long long int budget;

    atomic_read_relaxed(&rd->budget, &budget);
    budget += rd->previous_start ? elapsed * 1000 / BUDGET_SHARE : MAX_BUDGET;
    atomic_store_relaxed(&rd->budget, MIN(budget, MAX_BUDGET));
    rd->previous_start = now;
}

/* Ends a round, with 'n_flows' lately held against 'flow_limit'.  Returns the
 * number of flows that the caller must delete, and points '*victims' to them
 * until the next call. */
size_t
retention_datapath_finish_round(struct retention_datapath *rd,
                                unsigned int n_flows, unsigned int flow_limit,
                                struct retention_victim **victims)
{
    struct retention_ledger *ledger = &rd->ledger;
    const struct retention_datapath_stats *stats = &ledger->stats;
    unsigned int n_retained = stats->n_retained_flows;
    uint64_t n_avoided = stats->n_avoided;
    bool offloads = lower_flag(&rd->saw_offloaded);
    long long int real_start;
    struct retention_round r = {
        .settings = get_settings(),
        .capacity = ofproto_flow_limit,
        .census = {
            .period = MAX(1, MIN(ofproto_max_idle, ofproto_max_revalidator)),
            .max_idle = ofproto_max_idle,
            .limit = flow_limit,
        },
    };

    rd->wake_seqno = seq_read(rd->wake);
    r.flush = lower_flag(&rd->flush);
    atomic_read_relaxed(&rd->start, &r.census.now);
    atomic_read_relaxed(&rd->real_start, &real_start);
    r.census.slow = real_msec() - real_start > SLOW_ROUND;
    atomic_and_relaxed(&rd->n_refused, 0, &r.census.n_refused);
    refill_budget(rd, r.census.now);

    if (r.settings.enabled) {
        read_datapath(rd, &r);
        if (offloads) {
            /* Some releases hold flows against the limit that the datapath's
             * own count leaves out. */
            r.n_flows = MAX(r.n_flows, n_flows);
        }
        retention_ledger_settle(ledger, &r);
        COVERAGE_ADD(retention_upcall_avoided, stats->n_avoided - n_avoided);
    } else {
        retention_ledger_drain(ledger);
    }

    rd->live_share = (r.settings.enabled && n_retained
                      ? (double) r.census.n_live
                        / (r.census.n_live + n_retained)
                      : 1);
    rd->trims = !offloads && !r.census.slow;
    rd->n_rounds++;
    lower_flag(&rd->eventful);

    /* A crowded datapath would refuse installs even without retained flows.
     * Lending their slots would only let a flood start round after round. */
    atomic_store_relaxed(&rd->loan,
                         stats->crowded ? 0 : stats->n_retained_flows);
    atomic_flag_clear(&rd->round_asked);

    ovs_mutex_lock(&rd->mutex);
    rd->published = *stats;
    ovs_mutex_unlock(&rd->mutex);

    *victims = ledger->victims;
    return ledger->n_victims;
}

/* Causes the following poll_block() to wake up when a round is wanted. */
void
retention_datapath_wait(struct retention_datapath *rd)
{
    seq_wait(rd->wake, rd->wake_seqno);
}

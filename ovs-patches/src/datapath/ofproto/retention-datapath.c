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

#include "dpif-netdev.h"
#include "retention-changes.h"
#include "seq.h"
#include "timeval.h"

/* Translations of retained flows for changes may take one part in this many of
 * a core. */
#define CHANGE_SHARE 20

/* After a round of more than this many ms, the flow limit falls. */
#define MAX_TRIM_DURATION 1300

/* With this many retained flows, rounds are "light": they pass over idle
 * flows.  One still visits every flow after a change, and after this many ms
 * for the verdicts on their masks. */
#define MIN_LIGHT_FLOWS 256
#define MAX_LIGHT_MSEC 5000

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

    atomic_bool enabled, flush;
    atomic_uint n_yielding;     /* Flows that would make room for new ones. */
    atomic_uint n_firm;         /* The others, at the last count. */
    atomic_uint wake_above;     /* More flows than this start a round. */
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
    uint64_t wake_seqno;
    long long int start, choice; /* By real_usec(). */
    long long int previous;     /* time_msec() at the last round. */
    long long int crowded_until;
    long long int dumped[2];    /* When the last two dumps began. */
    long long int seen;         /* For the next dump... */
    uint64_t seqs;              /* ...if its 'seqs' is still this. */
    long long int light_until;
    long long int delay;        /* See retention_datapath_delay(). */
    double installs;            /* In a round, as a moving average. */
    uint64_t n_added;           /* To the ledger, as of the last round. */
    size_t next_yielding;       /* Once the victims are gone. */
    size_t n_flows, peak;       /* 'peak' since memory was last given back. */
};

/* Main thread only. */
static struct ovs_list all_datapaths = OVS_LIST_INITIALIZER(&all_datapaths);

/* Unlike time_usec(), this measures work done even if time is warped. */
static long long int
real_usec(void)
{
    struct timespec ts;

    xclock_gettime(CLOCK_MONOTONIC, &ts);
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
    atomic_init(&rd->credit, RETENTION_ROUND_BUDGET);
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
    }
    seq_change(retention_wake_seq());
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

/* Notes that the datapath has just been found to hold 'n_flows'.  If a burst
 * has outrun the headroom, starts a round to get back within the limit. */
void
retention_datapath_count(struct retention_datapath *rd, size_t n_flows)
{
    unsigned int n_yielding, wake_above;

    atomic_read_relaxed(&rd->n_yielding, &n_yielding);
    atomic_read_relaxed(&rd->wake_above, &wake_above);
    atomic_store_relaxed(&rd->n_firm, excess(n_flows, n_yielding));
    if (n_yielding && n_flows > wake_above) {
        seq_change(retention_wake_seq());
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

/* Revalidators. */

void
retention_datapath_start_dump(struct retention_datapath *rd,
                              struct retention_dump *d, uint64_t reval_seq,
                              bool leader)
{
    uint64_t wake_seqno = seq_read(retention_wake_seq());

    *d = (struct retention_dump) {
        .seqs = reval_seq + retention_changes_serial(),
        .ledger = &rd->ledger,
        .credit = &rd->credit,
        .round = rd->round,
        .userspace = rd->userspace,
        .settings = retention_datapath_settings(),
    };
    if (d->settings.enabled && !d->settings.hw_offload && d->seqs == rd->seqs
        && time_msec() < rd->light_until) {
        d->seen = rd->seen;
    }
    if (leader) {
        atomic_store_relaxed(&rd->enabled, d->settings.enabled);
        rd->settings = d->settings;
        rd->wake_seqno = wake_seqno;
        rd->dumped[1] = rd->dumped[0];
        rd->dumped[0] = time_msec();
        rd->start = real_usec();
    }
}

/* Returns false if the dump passed flows over and left nothing to clean up. */
bool
retention_datapath_needs_sweep(const struct retention_datapath *rd)
{
    return !rd->sum.n_passed || rd->sum.n_ops;
}

/* Returns true if the dump passed flows over.  If a change has come since it
 * started, the next dump starts at once and visits them. */
bool
retention_datapath_passed_over(const struct retention_datapath *rd)
{
    return rd->sum.n_passed;
}

/* Returns true if the end of this round will bring the datapath back within
 * its limit soon enough, given that the last one took 'duration' ms. */
bool
retention_datapath_trims(struct retention_datapath *rd, long long int duration)
{
    return (is_enabled(rd) && !retention_datapath_settings().hw_offload
            && duration - rd->delay <= MAX_TRIM_DURATION);
}

void
retention_datapath_finish_dump(struct retention_datapath *rd,
                               const struct retention_dump *d)
{
    ovs_mutex_lock(&rd->mutex);
    rd->stats.n_avoided += d->n_avoided;
    rd->stats.n_skipped += d->n_skipped;
    rd->stats.n_differences += d->n_differences;
    rd->sum.seqs = rd->sum.seqs ? MIN(rd->sum.seqs, d->seqs) : d->seqs;
    rd->sum.n_passed += d->n_passed;
    rd->sum.n_ops += d->n_ops;
    rd->sum.n_visits += d->n_visits;
    rd->sum.n_retained += d->n_retained;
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

/* Sets 'rd->delay' to retention's share of the work in the dump. */
static void
time_dump(struct retention_datapath *rd, const struct retention_dump *sum,
          unsigned int flow_limit)
{
    double ours = (MAX(sum->n_retained, excess(sum->n_visits, flow_limit))
                   + TRANSLATION_WEIGHT * (double) sum->n_translations);
    double all = (1.0 + sum->n_visits + TRANSLATION_WEIGHT
                  * ((double) sum->n_translations + sum->n_live_translations));

    rd->choice = real_usec();
    rd->delay = ours / all * (rd->choice - rd->start) / 1000;
}

static void
refill_credit(struct retention_datapath *rd, long long int elapsed)
{
    long long int credit;

    atomic_read_relaxed(&rd->credit, &credit);
    credit += MIN(elapsed, INT32_MAX) * 1000 / CHANGE_SHARE;
    atomic_store_relaxed(&rd->credit, MIN(credit, RETENTION_ROUND_BUDGET));
}

/* Returns the ms between two regular rounds. */
static double
round_period(void)
{
    return MAX(1, MIN(ofproto_max_idle, ofproto_max_revalidator));
}

/* Makes the headroom the number of flows that have lately been installed
 * between two regular rounds. */
static void
update_headroom(struct retention_datapath *rd, uint64_t n_added,
                long long int elapsed)
    OVS_REQUIRES(rd->mutex)
{
    double rounds = elapsed / round_period();

    rd->installs *= pow(1 - HEADROOM_GAIN, rounds);
    rd->installs += HEADROOM_GAIN * (n_added - rd->n_added) / MAX(1, rounds);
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

/* Returns how many retained flows stay at the cost of live ones.  That is
 * none, unless one-off flows come fast enough to fill the limit by themselves.
 * A switch without retention would then cut their lives short too. */
static size_t
flood_reserve(const struct retention_datapath *rd,
              const struct retention_ledger_stats *s, unsigned int flow_limit)
{
    size_t n_others = s->n_flows[RETENTION_DP_LIVE] - s->n_singles;
    size_t most = MIN(flow_limit / 2, excess(flow_limit, n_others));

    return (retention_ledger_flooded(s, flow_limit)
            && rd->installs * ofproto_max_idle / round_period() > flow_limit
            ? MIN(s->n_returned, most) : 0);
}

/* Chooses the retained flows that must go from a datapath with 'n_live' other
 * flows.  Returns the number that stay. */
static size_t
choose_retained(struct retention_datapath *rd,
                const struct retention_ledger_stats *s, size_t n_live,
                unsigned int flow_limit)
    OVS_REQUIRES(rd->mutex)
{
    size_t n_retained = s->n_flows[RETENTION_DP_RETAINED];
    size_t reserve = flood_reserve(rd, s, flow_limit);
    size_t vacancy = MAX(excess(flow_limit, n_live), reserve);
    size_t most = MAX(excess(vacancy, rd->stats.headroom), reserve);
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
    if (atomic_compare_exchange_strong(&rd->flush, &flush, false)) {
        most = 0;
        reason = RETENTION_DP_FLUSH;
    }

    retention_ledger_choose(&rd->ledger, RETENTION_DP_RETAINED,
                            excess(n_retained, most), reason, flow_limit);
    return MIN(n_retained, most);
}

/* Chooses those of 'n_live' flows that do not fit in 'flow_limit' beside
 * 'n_retained'.  Returns how many more would make room for new flows. */
static size_t
choose_live(struct retention_datapath *rd, size_t n_live, size_t n_quiet,
            size_t n_retained, unsigned int flow_limit, long long int now)
    OVS_REQUIRES(rd->mutex)
{
    size_t n = excess(n_live + n_retained, flow_limit);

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

/* Ends a dump.  Returns the '*n' flows that the caller must delete before it
 * quiesces.  The caller must then call retention_datapath_finish_round(). */
struct retention_dp_entry **
retention_datapath_choose(struct retention_datapath *rd,
                          unsigned int flow_limit, size_t *n)
{
    long long int now = time_msec(), elapsed = now - rd->previous;
    struct retention_ledger *ledger = &rd->ledger;
    size_t n_flows, n_retained, n_live, n_yielding;
    struct retention_ledger_stats s;
    struct retention_dump sum;
    unsigned int n_refused;
    bool missing;

    ovs_mutex_lock(&rd->mutex);
    sum = rd->sum;
    rd->sum = (struct retention_dump) { .n_visits = 0 };
    if (!rd->settings.enabled) {
        atomic_store_relaxed(&rd->n_yielding, 0);
        rd->delay = rd->seen = 0;
        ovs_mutex_unlock(&rd->mutex);
        *n = 0;
        return NULL;
    }

    time_dump(rd, &sum, flow_limit);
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
    missing = n_flows < n_retained + s.n_flows[RETENTION_DP_LIVE];

    /* A dump can miss a flow, so two must have had the chance to see it. */
    rd->seen = n_retained >= MIN_LIGHT_FLOWS && !missing ? rd->dumped[1] : 0;
    if (!sum.n_passed) {
        rd->light_until = rd->dumped[0] + MAX_LIGHT_MSEC;
    }

    if (missing && !sum.n_passed
        && retention_ledger_choose_missing(ledger, rd->round)) {
        n_yielding = sum.n_retained;
    } else {
        n_retained = choose_retained(rd, &s, n_live, flow_limit);
        n_yielding = n_retained + choose_live(rd, n_live, sum.n_quiet,
                                              n_retained, flow_limit, now);
    }
    rd->stats.flow_limit = flow_limit;

    /* In a flood, early rounds would follow each other without end. */
    atomic_store_relaxed(&rd->wake_above,
                         rd->stats.crowded ? UINT_MAX : flow_limit);
    rd->next_yielding = n_yielding;
    ovs_mutex_unlock(&rd->mutex);

    give_memory_back(rd, n_flows);
    rd->round++;
    *n = ledger->n_victims;
    return ledger->victims;
}

void
retention_datapath_finish_round(struct retention_datapath *rd)
{
    if (rd->settings.enabled) {
        atomic_store_relaxed(&rd->n_yielding, rd->next_yielding);
        rd->delay += (real_usec() - rd->choice) / 1000;
    }
}

/* Causes the following poll_block() to wake up when a round is wanted. */
void
retention_datapath_wait(struct retention_datapath *rd)
{
    if (rd->settings.enabled) {
        seq_wait(retention_wake_seq(), rd->wake_seqno);
    }
}

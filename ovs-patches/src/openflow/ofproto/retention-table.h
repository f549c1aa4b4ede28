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

#ifndef OFPROTO_RETENTION_TABLE_H
#define OFPROTO_RETENTION_TABLE_H 1

/* The inactive rules of one flow table: their order, their number, and what
 * became of them.  For use within retention only, whose other modules may read
 * a table but change it only through these functions. */

#include "hmapx.h"
#include "ofproto-provider.h"
#include "openvswitch/list.h"
#include "retention-history.h"
#include "retention-overlap.h"
#include "retention-rule.h"
#include "retention-settings.h"
#include "retention-window.h"

/* A rule's "age" is its rank among the inactive rules, 1 for the newest. */
struct retention_age_bucket {
    uint64_t n_reactivated;     /* Rules that were hit at such an age. */
    uint64_t n_missed;          /* Rules that would have been, if retained. */
};

struct retention_table {
    struct ofproto *ofproto;
    struct oftable *oftable;
    struct retention_settings settings;
    bool preempting;            /* 'settings.preempt', if eviction is on. */
    size_t capacity;            /* What the history and policy are made for. */

    /* Each inactive rule is in one of these lists, by its 'expirable' node. */
    struct ovs_list inactive;   /* In order of 'serial', oldest first. */
    struct ovs_list restored;   /* Put back by a revert, in no order. */
    unsigned int n_inactive;
    unsigned int n_maybe_idle;  /* Rules with 'retention.maybe_idle'. */
    uint32_t next_serial;
    long long int last_sweep;

    struct retention_overlap *overlap;  /* Belongs to the pipeline. */
    struct retention_window vacancy;
    struct retention_policy *policy;    /* NULL for LRU. */
    struct retention_history trimmed;   /* Rules lost to 'settings.target'. */

    /* Packets that went only to the controller are counted by the rules in
     * 'punts'.  'punt_offset' makes up for such rules coming and going. */
    struct hmapx punts;
    uint64_t punt_offset;

    /* The OpenFlow table's counters when retention came on. */
    unsigned long matched_offset;
    unsigned long missed_offset;

    /* Statistics. */
    uint64_t n_adds;
    uint64_t n_retained;
    uint64_t n_reactivated;
    uint64_t n_preempted;
    uint64_t n_removed[RETENTION_N_REMOVALS];
    uint64_t n_refused[RETENTION_N_REFUSALS];
    struct retention_age_bucket *ages;
    size_t n_ages;
    uint64_t age_sum;

    /* Evidence for "retention/explain". */
    uint64_t n_hard_timeouts;   /* Of rules that also had an idle timeout. */
    uint64_t n_deletes;         /* Of rules that forward or drop. */
    uint64_t n_evictions;       /* Of active rules. */
    uint64_t n_refused_adds;    /* For lack of room. */
    uint64_t n_stranded;        /* Packet-ins from the middle of a path. */

    /* What was in the way of a recent RETENTION_REFUSED_OVERLAP: a rule, or a
     * miss in 'obstacle_table' if 'obstacle' is empty.  NULL if none yet. */
    char *obstacle;
    int obstacle_table;
    long long int obstacle_time;
};

static inline int
retention_table_id(const struct retention_table *t)
{
    return t->oftable - t->ofproto->tables;
}

struct retention_table *retention_table_create(struct ofproto *,
                                               struct oftable *,
                                               struct retention_overlap *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_destroy(struct retention_table *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_configure(struct retention_table *,
                               const struct retention_settings *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_reconfigure(struct retention_table *)
    OVS_REQUIRES(ofproto_mutex);

void retention_table_insert(struct retention_table *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_remove(struct retention_table *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_modify(struct rule *old_rule, struct rule *new_rule)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_doubt(struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_added(struct retention_table *, struct rule *,
                           struct rule *replaced, bool keep_counts)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_deleted(struct retention_table *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);

void retention_table_deactivate(struct retention_table *, struct rule *,
                                long long int used)
    OVS_REQUIRES(ofproto_mutex);
bool retention_table_still_idle(struct retention_table *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_expire(struct retention_table *, struct rule *,
                            enum retention_removal)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_expire_all(struct retention_table *,
                                enum retention_removal)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_sweep(struct retention_table *, long long int now)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_finish_sweep(struct retention_table *, long long int now)
    OVS_REQUIRES(ofproto_mutex);
bool retention_table_may_recheck(struct rule *);

void retention_table_refused(struct retention_table *, enum retention_refusal);
void retention_table_obstructed(struct retention_table *, int table_id,
                                const struct rule *, long long int now);
void retention_table_stranded(struct retention_table *);

struct ovs_list *retention_table_order(struct retention_table *)
    OVS_REQUIRES(ofproto_mutex);
struct rule *retention_table_free_slot(struct retention_table *)
    OVS_REQUIRES(ofproto_mutex);

unsigned int retention_table_vacancy(const struct retention_table *);
unsigned int retention_table_ceiling(const struct retention_table *);
unsigned int retention_table_threshold(const struct retention_table *);
uint64_t retention_table_n_misses(const struct retention_table *)
    OVS_REQUIRES(ofproto_mutex);
bool retention_table_overstayed(const struct retention_table *,
                                const struct rule *, long long int used,
                                long long int now)
    OVS_REQUIRES(ofproto_mutex);

/* Returns true if 'rule' first idled out more than the "max-stale" time of 's'
 * ago. */
static inline bool
retention_rule_is_stale(const struct rule *rule,
                        const struct retention_settings *s, long long int now)
{
    return (rule->retention.idled_out && s->max_stale
            && now > rule->retention.idled_out + s->max_stale * 1000LL);
}

uint64_t retention_age_bound(size_t bucket);

#endif /* ofproto/retention-table.h */

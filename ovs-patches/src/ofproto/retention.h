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

#ifndef OFPROTO_RETENTION_H
#define OFPROTO_RETENTION_H 1

/* Retention of rules that idle out.
 *
 * In a table with retention, a rule whose idle timeout passes is not deleted.
 * It becomes "inactive": it stays in the classifier, so that it goes on
 * forwarding, but the table treats its slot as free.  A hit makes it active
 * again, which saves the controller a table miss.  The scheme is that of Kim
 * et al., "Enhanced Flow Table Management Scheme With an LRU-Based Caching
 * Algorithm for SDN", IEEE Access 5, 2017.  ovs-vswitchd.conf.db(5) gives the
 * settings and what a controller can rely on.
 *
 * The packet path knows nothing of this module.  A hit is noticed from the
 * rule's "used" time, at each expiry sweep and again just before the rule is
 * given up.
 *
 *
 * Invariants
 * ==========
 *
 *   - An inactive rule overlaps no rule of lower or equal priority, except
 *     those that only send to the controller.  Thus, it takes only packets
 *     that would otherwise be table misses.
 *
 *   - An inactive rule's 'expirable' node is in a list of its table, instead
 *     of in its ofproto's 'expirable' list.
 *
 *
 * Thread-safety
 * =============
 *
 * All state is protected by 'ofproto_mutex'.  The flow_mod hooks may be called
 * from any thread, because of the "learn" action, the rest only from the main
 * thread.
 */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/compiler.h"
#include "openvswitch/thread.h"

struct ofproto;
struct ofproto_flow_mod;
struct ofputil_phy_port;
struct oftable;
struct rule;
struct rule_collection;
struct smap;

extern struct ovs_mutex ofproto_mutex;

/* The part of a 'struct rule' that belongs to retention.  Initially zero. */
struct rule_retention {
    /* When the rule first idled out, or 0 if it never has.  A rule that has,
     * but is not inactive, is "revived".  Written like 'inactive'. */
    long long int idled_out;

    uint32_t overlap_slot;      /* See retention-overlap.c. */
    uint32_t policy_slot;       /* Belongs to the table's policy. */
    uint32_t serial;            /* Order in which rules became inactive. */

    /* Written with both 'ofproto_mutex' and the rule's mutex held.  A removed
     * rule keeps its last value, so that the removal can be reverted. */
    bool inactive;

    /* Protected by the rule's mutex. */
    bool learned;               /* Made or refreshed by a "learn" action. */
    bool shortened;             /* By a "fin_timeout" action. */

    bool lost_port;             /* One of its ports went down or away. */
    bool punts;                 /* Only sends to the controller. */
    bool pending;               /* Inactive, but its modify is not finished. */
    bool gone;                  /* Its deletion is finished. */
    uint8_t removal;            /* One of RETENTION_REMOVED_*, once removed. */
};

/* Bridges. */
void retention_configure(struct ofproto *, const struct smap *other_config)
    OVS_EXCLUDED(ofproto_mutex);
void retention_destroy(struct ofproto *)
    OVS_EXCLUDED(ofproto_mutex);
void retention_run(struct ofproto *)
    OVS_EXCLUDED(ofproto_mutex);
void retention_port_changed(struct ofproto *,
                            const struct ofputil_phy_port *old_pp,
                            const struct ofputil_phy_port *new_pp,
                            bool deleted);
void retention_flush_revived(struct ofproto *, int table_id)
    OVS_REQUIRES(ofproto_mutex);

/* Tables. */
unsigned int retention_n_active(const struct oftable *);
bool retention_wants_exact_eviction(const struct oftable *)
    OVS_REQUIRES(ofproto_mutex);
void retention_table_changed(struct oftable *)
    OVS_REQUIRES(ofproto_mutex);

/* The expiry sweep. */
void retention_sweep_start(struct ofproto *, long long int now)
    OVS_REQUIRES(ofproto_mutex);
bool retention_sweep_expires(struct rule *, bool idle, long long int now)
    OVS_REQUIRES(ofproto_mutex);
void retention_sweep_finish(struct ofproto *, long long int now)
    OVS_REQUIRES(ofproto_mutex);

/* The start of a flow_mod, which may be reverted. */
void retention_flow_mod_start(struct ofproto_flow_mod *)
    OVS_REQUIRES(ofproto_mutex);
void retention_uncover(struct ofproto_flow_mod *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_make_room(struct ofproto_flow_mod *, struct oftable *)
    OVS_REQUIRES(ofproto_mutex);
void retention_replace_start(struct rule *old_rule, struct rule *new_rule,
                             bool modify)
    OVS_REQUIRES(ofproto_mutex);
void retention_flow_mod_started(struct ofproto_flow_mod *)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_insert(struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_remove(struct rule *)
    OVS_REQUIRES(ofproto_mutex);

/* The finish of a flow_mod. */
void retention_rule_added(struct rule *, struct rule *replaced_rule,
                          bool keep_counts)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_deleted(struct rule *)
    OVS_REQUIRES(ofproto_mutex);

/* Rules. */
size_t retention_count_active(const struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);
bool retention_rule_is_evictable(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention.h */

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
 * Forwarding knows nothing of this module.  A hit is noticed from the rule's
 * "used" time, at each expiry sweep and again just before the rule is given
 * up.
 *
 *
 * Invariants
 * ==========
 *
 *   - An inactive rule takes only packets that, without it, would go to the
 *     controller and nowhere else.  A flow_mod that adds a rule in their way
 *     deletes it in the same version.  After any other change,
 *     retention_run() does so before the next OpenFlow message is handled.
 *
 *   - An inactive rule's 'expirable' node is in a list of its table, instead
 *     of in its ofproto's 'expirable' list.
 *
 *   - A revived rule stands for one that the controller would have added
 *     again.  So while no controller can do that, only what would end that
 *     rule ends it.  See retention_may_end_revived().
 *
 *
 * Thread-safety
 * =============
 *
 * The flow_mod hooks may be called from any thread, because of the "learn"
 * action, the rest only from the main thread.  'ofproto_mutex' protects all
 * state but the record of changes to ports and to miss configurations, which a
 * "learn" never reads.
 */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/compiler.h"
#include "openvswitch/thread.h"

struct ofgroup;
struct ofproto;
struct ofproto_flow_mod;
struct ofputil_phy_port;
struct ofputil_tlv_table_mod;
struct oftable;
struct rule;
struct rule_collection;
struct smap;
struct uuid;

extern struct ovs_mutex ofproto_mutex;

/* What a rule means for the inactive rules above it. */
enum {
    RETENTION_ROLE_PUNT = 1 << 0,    /* Only sends to the controller. */
    RETENTION_ROLE_PASS = 1 << 1,    /* Leaves it to a table or to groups. */
    RETENTION_ROLE_DROP = 1 << 2,
    RETENTION_ROLE_FORWARD = 1 << 3, /* Anything else. */
    RETENTION_ROLE_ANY = (1 << 4) - 1
};

/* The part of a 'struct rule' that belongs to retention.  Each member is
 * written by the one module named for it. */
struct rule_retention {
    /* retention-rule.c.  A rule that has idled out, but is not inactive, is
     * "revived".  'learned' and 'shortened' are protected by the rule's mutex,
     * and 'idled_out' is written with both mutexes held. */
    long long int idled_out;    /* When it first did, or 0 if never. */
    bool learned;               /* Made or refreshed by a "learn" action. */
    bool shortened;             /* By a "fin_timeout" action. */
    uint8_t bar;                /* One of RETENTION_BAR_*. */
    uint8_t removal;            /* One of RETENTION_REMOVED_*, once removed. */

    /* retention-table.c.  A removed rule keeps its 'inactive', so that the
     * removal can be reverted. */
    uint32_t serial;            /* Order in which rules became inactive. */
    bool inactive;
    uint8_t n_rechecks;         /* See retention_table_may_recheck(). */
    bool maybe_idle:1;          /* Restored, and not known to have been hit. */
    bool pending:1;             /* Inactive, but its modify is not finished. */
    bool gone:1;                /* Its deletion is finished. */

    /* retention-pipeline.c. */
    bool jumps:1;               /* Looks packets up in a table. */
    bool relied_on:1;           /* By an inactive rule, as its fallback. */
    uint8_t role;               /* One of RETENTION_ROLE_*. */

    bool continues_path;        /* retention-paths.c. */
    uint32_t overlap_slot;      /* retention-overlap.c. */
    uint32_t policy_slot;       /* The table's policy. */
};

void retention_set_database(const struct uuid *);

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
void retention_group_changed(struct ofproto *, uint32_t id,
                             const struct ofgroup *)
    OVS_REQUIRES(ofproto_mutex);
void retention_miss_config_changed(struct ofproto *);
void retention_tlv_table_mod(struct ofproto *,
                             const struct ofputil_tlv_table_mod *)
    OVS_EXCLUDED(ofproto_mutex);

/* Tables. */
unsigned int retention_n_active(const struct oftable *);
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
struct rule *retention_make_way(struct ofproto_flow_mod *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_modify_start(struct ofproto_flow_mod *)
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
void retention_rule_init(struct rule *);
void retention_rule_learned(struct rule *);
void retention_rule_shortened(struct rule *);
size_t retention_count_active(const struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);
bool retention_rule_is_evictable(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
bool retention_rule_was_evicted(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
uint8_t retention_removed_reason(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention.h */

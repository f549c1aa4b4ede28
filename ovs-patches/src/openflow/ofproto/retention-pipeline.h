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

#ifndef OFPROTO_RETENTION_PIPELINE_H
#define OFPROTO_RETENTION_PIPELINE_H 1

/* A bridge's flow tables as a whole: the rules in each, and how packets arrive
 * there.  It covers every table, since the tables without retention decide
 * what becomes of the packets that pass through those with it. */

#include "bitmap.h"
#include "hmapx.h"
#include "ofproto-provider.h"
#include "retention-overlap.h"
#include "retention-ports.h"

#define RETENTION_N_TABLES 256
#define RETENTION_TABLE_SET(NAME) \
    unsigned long NAME[BITMAP_N_LONGS(RETENTION_N_TABLES)]

/* One flow table. */
struct retention_stage {
    struct retention_overlap overlap;   /* Holds every rule in the table. */
    enum ofputil_table_miss miss;

    /* Some packets arrive by "resubmit", for which a miss does nothing. */
    bool resubmitted;

    /* Some packets that arrive are also sent elsewhere, before or after.  If
     * so, the cause is a jump to table 'shared_to' from table 'shared_from',
     * or from a group if that is negative. */
    bool shared;
    int shared_from;
    int shared_to;

    /* The tables whose inactive rules would pass their packets on to this one,
     * and whether any of those packets would be rewritten on the way. */
    RETENTION_TABLE_SET(dependents);
    bool any_dependent;
    bool rewritten;
};

/* What a miss does in a table that has no miss configuration. */
enum retention_default_miss {
    RETENTION_MISS_UNKNOWN,     /* There is no controller to decide it. */
    RETENTION_MISS_ASKS,        /* Before OpenFlow 1.3. */
    RETENTION_MISS_DROPS,
};

struct retention_pipeline {
    struct ofproto *ofproto;
    struct retention_ports *ports;

    struct retention_stage *stages;
    int n_stages;
    RETENTION_TABLE_SET(occupied);      /* Those that have a rule. */

    struct hmap jumps;          /* Contains "struct jump"s. */

    /* The tables that groups look packets up in.  While 'groups_changed' is
     * true, there may be fewer. */
    RETENTION_TABLE_SET(group_targets);
    bool groups_changed;

    enum retention_default_miss default_miss;
    bool default_miss_used;     /* Does an inactive rule depend on it? */
    bool any_muted;             /* Does a port have OFPPC_NO_PACKET_IN? */

    /* Work for retention_pipeline_refresh() and its caller. */
    bool stale;                 /* The stages need to be worked out again. */
    bool all_suspect;           /* Any inactive rule may now be unsafe. */
    struct hmapx suspects;      /* These inactive rules may be. */
    ovs_version_t version;      /* Of the tables, when last looked at. */

    /* Used only by the main thread, and so without 'ofproto_mutex'. */
    bool miss_changed;          /* A table's miss configuration. */
    bool muting_changed;        /* A port's OFPPC_NO_PACKET_IN. */
};

struct retention_pipeline *retention_pipeline_create(struct ofproto *,
                                                     struct retention_ports *)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_destroy(struct retention_pipeline *);

void retention_pipeline_insert(struct retention_pipeline *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_remove(struct retention_pipeline *, struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_set_role(struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_replace(struct retention_pipeline *,
                                struct rule *old_rule, struct rule *new_rule)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_miss_changed(struct retention_pipeline *);
void retention_pipeline_muting_changed(struct retention_pipeline *);
void retention_pipeline_group_changed(struct retention_pipeline *, uint32_t id,
                                      const struct ofgroup *);
void retention_pipeline_review_groups(struct retention_pipeline *);

void retention_pipeline_rely_on_rule(struct rule *);
void retention_pipeline_rely_on_table(struct retention_pipeline *,
                                      const struct rule *, int table_id,
                                      bool rewritten);
void retention_pipeline_rely_on_default_miss(struct retention_pipeline *);

void retention_pipeline_suspect_all(struct retention_pipeline *);
void retention_pipeline_take_suspects(struct retention_pipeline *,
                                      struct hmapx *);
void retention_pipeline_checked(struct retention_pipeline *);
void retention_pipeline_refresh(struct retention_pipeline *)
    OVS_REQUIRES(ofproto_mutex);
void retention_pipeline_forget_dependents(struct retention_pipeline *);
void retention_pipeline_find_dependents(struct retention_pipeline *,
                                        const struct rule *,
                                        struct rule_collection *);
const struct rule *retention_pipeline_find_sharer(
    const struct retention_pipeline *, int table_id);

#endif /* ofproto/retention-pipeline.h */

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

#include "retention.h"

#include "connmgr.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-port.h"
#include "retention-admission.h"
#include "retention-bridge.h"
#include "util.h"
#include "vl-mff-map.h"

/* Bridges. */

static void
configure_table(struct ofproto *ofproto, struct oftable *oftable,
                const struct retention_settings *s)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention *retention = ofproto->retention;
    struct retention_table *t = oftable->retention;

    if (!s->enabled) {
        if (t) {
            retention_table_expire_all(t, RETENTION_REMOVED_FLUSH);
            ofproto_table_vacancy_changed(ofproto, oftable);
            retention_table_destroy(t);
        }
        return;
    }

    if (!retention->pipeline) {
        retention_ports_forget_lost(&retention->ports);
        retention->pipeline = retention_pipeline_create(ofproto,
                                                        &retention->ports);
    }

    retention->detects_moves |= s->detect_moves;

    if (!t) {
        struct retention_stage *stages = retention->pipeline->stages;

        t = retention_table_create(ofproto, oftable,
                                   &stages[oftable - ofproto->tables].overlap);
    } else if (t->settings.drops != s->drops
               || t->settings.rewrites != s->rewrites
               || t->settings.exclude != s->exclude
               || t->settings.exclude_mask != s->exclude_mask
               || t->settings.exclude_cookie != s->exclude_cookie) {
        retention_pipeline_suspect_all(retention->pipeline);
    }
    retention_table_configure(t, s);
}

/* Frees what 'retention' needs only while a table has retention. */
static void
stop_pipeline(struct retention *retention)
    OVS_REQUIRES(ofproto_mutex)
{
    retention_pipeline_destroy(retention->pipeline);
    retention->pipeline = NULL;
}

static struct retention *
retention_create(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention *retention = xzalloc(sizeof *retention);

    smap_init(&retention->config);
    retention_ports_init(&retention->ports, ofproto);

    ovs_mutex_lock(&ofproto_mutex);
    ofproto->retention = retention;
    ovs_mutex_unlock(&ofproto_mutex);

    return retention;
}

/* Configures retention in 'ofproto' from the "retain-*" keys of
 * 'other_config'.  Does nothing if they have not changed. */
void
retention_configure(struct ofproto *ofproto, const struct smap *other_config)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention *retention = (ofproto->retention ? ofproto->retention
                                   : retention_create(ofproto));
    int n_tables = ofproto_get_n_visible_tables(ofproto);
    struct retention_settings *settings;
    struct smap config;

    retention_settings_filter(&config, other_config);
    if (smap_equal(&config, &retention->config)) {
        smap_destroy(&config);
        return;
    }

    settings = xmalloc(n_tables * sizeof *settings);
    retention_settings_parse(ofproto->name, &config, &retention->config,
                             settings, n_tables);
    smap_destroy(&retention->config);
    smap_clone(&retention->config, &config);
    smap_destroy(&config);
    free(retention->settings);
    retention->settings = settings;

    ovs_mutex_lock(&ofproto_mutex);
    retention->detects_moves = false;
    for (int i = 0; i < n_tables; i++) {
        configure_table(ofproto, &ofproto->tables[i], &settings[i]);
    }
    if (retention_next_table(ofproto, 0)) {
        retention_admission_run(ofproto);
    } else {
        stop_pipeline(retention);
    }
    ovs_mutex_unlock(&ofproto_mutex);
}

/* Frees the retention state of 'ofproto', which is being destroyed and whose
 * flow tables have been flushed. */
void
retention_destroy(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention *retention = ofproto->retention;
    struct retention_table *t;

    if (retention) {
        ovs_mutex_lock(&ofproto_mutex);
        while ((t = retention_next_table(ofproto, 0)) != NULL) {
            retention_table_destroy(t);
        }
        stop_pipeline(retention);
        ofproto->retention = NULL;
        ovs_mutex_unlock(&ofproto_mutex);

        retention_ports_destroy(&retention->ports);
        smap_destroy(&retention->config);
        free(retention->settings);
        free(retention);
    }
}

/* Deletes the inactive rules that changes to 'ofproto' have made unsafe.  The
 * functions below only note such changes, since they may be part of a bundle
 * that is yet to succeed. */
void
retention_run(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    if (retention_get_pipeline(ofproto)) {
        ovs_mutex_lock(&ofproto_mutex);
        retention_admission_run(ofproto);
        ovs_mutex_unlock(&ofproto_mutex);
    }
}

/* Notes that a port of 'ofproto' has changed from 'old_pp' to 'new_pp' or, if
 * 'old_pp' is null, that it has been added or 'deleted'. */
void
retention_port_changed(struct ofproto *ofproto,
                       const struct ofputil_phy_port *old_pp,
                       const struct ofputil_phy_port *new_pp, bool deleted)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);

    if (ofproto->retention) {
        retention_ports_changed(&ofproto->retention->ports, old_pp, new_pp,
                                deleted);
    }
    if (p && ((old_pp ? old_pp->config : 0) ^ new_pp->config)
             & OFPUTIL_PC_NO_PACKET_IN) {
        retention_pipeline_muting_changed(p);
    }
}

/* Notes that the group with the given 'id', which may be OFPG_ALL, is now
 * 'group', or has been deleted if that is null. */
void
retention_group_changed(struct ofproto *ofproto, uint32_t id,
                        const struct ofgroup *group)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);

    if (p) {
        retention_pipeline_group_changed(p, id, group);
    }
}

/* Notes that a table's miss configuration may change before the next call to
 * retention_run(). */
void
retention_miss_config_changed(struct ofproto *ofproto)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);

    if (p) {
        retention_pipeline_miss_changed(p);
    }
}

/* Returns a bitmap of the tunnel metadata fields that 'ttm' unmaps. */
static uint64_t
unmapped_fields(const struct ofputil_tlv_table_mod *ttm)
{
    const struct ofputil_tlv_map *map;
    uint64_t fields = 0;

    if (ttm->command == NXTTMC_CLEAR) {
        return UINT64_MAX;
    } else if (ttm->command == NXTTMC_DELETE) {
        LIST_FOR_EACH (map, list_node, &ttm->mappings) {
            fields |= map->index < 64 ? UINT64_C(1) << map->index : 0;
        }
    }
    return fields;
}

/* Deletes the inactive rules that would make 'ttm' fail. */
void
retention_tlv_table_mod(struct ofproto *ofproto,
                        const struct ofputil_tlv_table_mod *ttm)
    OVS_EXCLUDED(ofproto_mutex)
{
    uint64_t fields = unmapped_fields(ttm);
    struct retention_table *t;
    struct rule *rule;

    ovs_mutex_lock(&ofproto_mutex);
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            if (fields & (rule->match_tlv_bitmap | rule->ofpacts_tlv_bitmap)
                && retention_table_still_idle(t, rule)) {
                /* A rule normally holds its fields until it is freed, which
                 * is too late.  Lookups in progress are safe, because the
                 * fields are freed only after an RCU grace period. */
                mf_vl_mff_unref(&ofproto->vl_mff_map, rule->match_tlv_bitmap);
                mf_vl_mff_unref(&ofproto->vl_mff_map,
                                rule->ofpacts_tlv_bitmap);
                rule->match_tlv_bitmap = rule->ofpacts_tlv_bitmap = 0;
                retention_rule_expire(rule, RETENTION_REMOVED_EXCLUDED);
            }
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);
}

/* Returns false while 'ofproto' waits for a controller.  Nobody could then add
 * a revived rule again, so deleting one would cut a flow that, without
 * retention, would go on. */
bool
retention_may_end_revived(const struct ofproto *ofproto)
{
    /* A bridge is given no controller until its flows have been restored. */
    return (!ofproto_get_flow_restore_wait()
            && (!connmgr_has_controllers(ofproto->connmgr)
                || connmgr_is_any_controller_in_charge(ofproto->connmgr)));
}

/* Tables. */

/* Returns the number of rules in 'oftable' that are not inactive. */
unsigned int
retention_n_active(const struct oftable *oftable)
{
    const struct retention_table *t = oftable->retention;

    return oftable->n_flows - (t ? t->n_inactive : 0);
}

/* Must be called after a change to the flow limit or eviction mode of
 * 'oftable', before any rule is evicted for it. */
void
retention_table_changed(struct oftable *oftable)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_table *t = oftable->retention;

    if (t) {
        retention_table_reconfigure(t);
    }
}

/* Rules. */

/* Returns the number of 'rules' that are not inactive. */
size_t
retention_count_active(const struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;
    size_t n = 0;

    RULE_COLLECTION_FOR_EACH (rule, rules) {
        n += !rule->retention.inactive;
    }
    return n;
}

/* Returns false if 'rule' should stay out of its table's eviction groups,
 * because it will go before they are consulted. */
bool
retention_rule_is_evictable(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    return !rule->retention.inactive || retention_get_table(rule)->preempting;
}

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

#include "retention-datapath-report.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "util.h"

#define REASON(ENUM, NAME) NAME,
static const char *const removal_names[] = { RETENTION_DATAPATH_REMOVALS };
#undef REASON

void
retention_report_format(const struct retention_report *r, struct ds *s)
{
    const struct retention_datapath_stats *stats = &r->stats;
    bool any = false;

    ds_put_format(s, "datapath %s:\n", r->name);
    ds_put_format(s, "  settings: policy=%s weight=%g max-idle=%u\n",
                  r->settings.policy->name, r->settings.weight,
                  r->settings.max_idle);
    ds_put_format(s, "  flows: live=%u retained=%u threshold=%u limit=%u "
                  "headroom=%u idle-masks=%u%s\n",
                  stats->n_live + stats->n_unrecorded, stats->n_retained_flows,
                  stats->threshold, stats->flow_limit, stats->headroom,
                  stats->n_idle_masks, stats->crowded ? " (crowded)" : "");
    ds_put_format(s, "  upcalls: avoided=%"PRIu64" taken=%"PRIu64
                  " installs-refused=%"PRIu64"\n",
                  stats->n_avoided, r->n_upcalls, stats->n_refused);
    ds_put_format(s, "  totals: retained=%"PRIu64" not-retained=%"PRIu64
                  " preempted=%"PRIu64"\n", stats->n_retained,
                  stats->n_not_retained, stats->n_preempted);

    ds_put_cstr(s, "  removed:");
    for (size_t i = 0; i < RETENTION_DP_N_REMOVALS; i++) {
        if (stats->n_removed[i]) {
            ds_put_format(s, " %s=%"PRIu64, removal_names[i],
                          stats->n_removed[i]);
            any = true;
        }
    }
    ds_put_cstr(s, any ? "\n" : " none\n");
}

static void
put_integer(struct json *object, const char *name, uint64_t value)
{
    json_object_put(object, name, json_integer_create(value));
}

struct json *
retention_report_to_json(const struct retention_report *r)
{
    const struct retention_datapath_stats *stats = &r->stats;
    struct json *removed = json_object_create();
    struct json *json = json_object_create();

    json_object_put_string(json, "policy", r->settings.policy->name);
    put_integer(json, "flow_limit", stats->flow_limit);
    put_integer(json, "live", stats->n_live + stats->n_unrecorded);
    put_integer(json, "retained_flows", stats->n_retained_flows);
    put_integer(json, "threshold", stats->threshold);
    put_integer(json, "headroom", stats->headroom);
    put_integer(json, "idle_masks", stats->n_idle_masks);
    json_object_put(json, "crowded", json_boolean_create(stats->crowded));

    put_integer(json, "hits", r->n_hits);
    put_integer(json, "upcalls", r->n_upcalls);
    put_integer(json, "upcalls_avoided", stats->n_avoided);
    put_integer(json, "installs_refused", stats->n_refused);
    put_integer(json, "retained", stats->n_retained);
    put_integer(json, "not_retained", stats->n_not_retained);
    put_integer(json, "preempted", stats->n_preempted);
    for (size_t i = 0; i < RETENTION_DP_N_REMOVALS; i++) {
        put_integer(removed, removal_names[i], stats->n_removed[i]);
    }
    json_object_put(json, "removed", removed);
    return json;
}

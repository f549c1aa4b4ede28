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
#include "retention-datapath.h"
#include "unixctl.h"
#include "util.h"

#define REASON(ENUM, NAME) NAME,
static const char *const reason_names[] = { RETENTION_DP_REASONS };
#undef REASON

void
retention_datapath_show(struct ds *s)
{
    struct retention_datapath_settings c = retention_datapath_settings();
    struct retention_datapath_stats d;

    for (size_t i = 0; retention_datapath_get_stats(i, &d); i++) {
        const struct retention_ledger_stats *l = &d.ledger;
        bool any = false;

        ds_put_format(s, "datapath %s:\n", d.name);
        ds_put_format(s, "  settings: policy=%s weight=%g max-idle=%u "
                      "max=%u\n", c.policy, c.weight, c.max_idle, c.max);
        ds_put_format(s, "  flows: live=%u retained=%u threshold=%u limit=%u "
                      "headroom=%u idle-masks=%u%s\n", d.n_live,
                      l->n_flows[RETENTION_DP_RETAINED], d.threshold,
                      d.flow_limit, d.headroom, l->n_idle_masks,
                      d.crowded ? " (crowded)" : "");
        ds_put_format(s, "  upcalls: avoided=%"PRIu64" taken=%"PRIu64
                      " installs-refused=%"PRIu64"\n",
                      d.n_avoided, d.n_upcalls, d.n_refused);
        ds_put_format(s, "  totals: retained=%"PRIu64" not-retained=%"PRIu64
                      " preempted=%"PRIu64" declined=%"PRIu64"\n",
                      l->n_retained, l->n_not_retained, l->n_preempted,
                      l->n_declined);
        ds_put_format(s, "  translations: skipped=%"PRIu64
                      " audit-differences=%"PRIu64"\n",
                      d.n_skipped, d.n_differences);

        ds_put_cstr(s, "  removed:");
        for (size_t j = 0; j < RETENTION_DP_N_REASONS; j++) {
            if (l->n_removed[j]) {
                ds_put_format(s, " %s=%"PRIu64, reason_names[j],
                              l->n_removed[j]);
                any = true;
            }
        }
        ds_put_cstr(s, any ? "\n" : " none\n");
    }
}

/* Appends 'text' if 'n' is at least 5% of 'n_paused'. */
static void
put_cause(struct ds *s, uint64_t n, uint64_t n_paused, const char *text)
{
    if (n && n * 20 >= n_paused) {
        ds_put_format(s, "  %.0f%% of idle flows %s\n", 100.0 * n / n_paused,
                      text);
    }
}

void
retention_datapath_explain(struct ds *s)
{
    struct retention_datapath_stats d;

    for (size_t i = 0; retention_datapath_get_stats(i, &d); i++) {
        const struct retention_ledger_stats *l = &d.ledger;
        const uint64_t *removed = l->n_removed;
        uint64_t n = (l->n_retained + l->n_not_retained + l->n_preempted
                      + l->n_declined);

        ds_put_format(s, "datapath %s:\n  Retention avoided %"PRIu64
                      " upcalls, and %"PRIu64" were taken.\n",
                      d.name, d.n_avoided, d.n_upcalls);
        put_cause(s, l->n_declined + removed[RETENTION_DP_WORTH], n,
                  "were let go because flows like them seldom return.");
        put_cause(s, l->n_not_retained + removed[RETENTION_DP_UPCALL], n,
                  "need their upcall, for example to learn an address.");
        put_cause(s, l->n_preempted + removed[RETENTION_DP_ROOM], n,
                  "made room for others.  Raise flow-limit.");
        put_cause(s, removed[RETENTION_DP_THRESHOLD], n,
                  "were over the threshold.  Raise retain-datapath-max or "
                  "retain-datapath-weight.");
        put_cause(s, removed[RETENTION_DP_MAX_IDLE], n,
                  "did not return within retain-datapath-max-idle.");
        put_cause(s, removed[RETENTION_DP_SLOW], n,
                  "cost too much to revalidate.");
        put_cause(s, removed[RETENTION_DP_MASKS], n,
                  "had masks that slowed other traffic.");
        put_cause(s, removed[RETENTION_DP_INVALID], n,
                  "were made invalid by a change.");
    }
}

static void
put_integer(struct json *object, const char *name, uint64_t value)
{
    json_object_put(object, name, json_integer_create(value));
}

/* Returns an object with each datapath's statistics under its name. */
struct json *
retention_datapath_stats(void)
{
    struct retention_datapath_settings c = retention_datapath_settings();
    struct json *datapaths = json_object_create();
    struct retention_datapath_stats d;

    for (size_t i = 0; retention_datapath_get_stats(i, &d); i++) {
        const struct retention_ledger_stats *l = &d.ledger;
        struct json *removed = json_object_create();
        struct json *json = json_object_create();

        json_object_put_string(json, "policy", c.policy);
        put_integer(json, "flow_limit", d.flow_limit);
        put_integer(json, "live", d.n_live);
        put_integer(json, "retained_flows", l->n_flows[RETENTION_DP_RETAINED]);
        put_integer(json, "threshold", d.threshold);
        put_integer(json, "headroom", d.headroom);
        put_integer(json, "idle_masks", l->n_idle_masks);
        json_object_put(json, "crowded", json_boolean_create(d.crowded));

        put_integer(json, "hits", d.n_hits);
        put_integer(json, "upcalls", d.n_upcalls);
        put_integer(json, "upcalls_avoided", d.n_avoided);
        put_integer(json, "installs_refused", d.n_refused);
        put_integer(json, "retained", l->n_retained);
        put_integer(json, "not_retained", l->n_not_retained);
        put_integer(json, "preempted", l->n_preempted);
        put_integer(json, "declined", l->n_declined);
        put_integer(json, "translations_skipped", d.n_skipped);
        put_integer(json, "audit_differences", d.n_differences);
        for (size_t j = 0; j < RETENTION_DP_N_REASONS; j++) {
            put_integer(removed, reason_names[j], l->n_removed[j]);
        }
        json_object_put(json, "removed", removed);
        json_object_put(datapaths, d.name, json);
    }
    return datapaths;
}

static void
unixctl_text(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[], void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (!strcmp(argv[0], "retention/show")) {
        retention_datapath_show(&s);
    } else {
        retention_datapath_explain(&s);
    }
    unixctl_command_reply(conn, s.length ? ds_cstr(&s) : "retention is off\n");
    ds_destroy(&s);
}

static void
unixctl_stats(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    struct json *json = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    put_integer(json, "version", 1);
    json_object_put(json, "bridges", json_object_create());
    json_object_put(json, "datapaths", retention_datapath_stats());
    json_to_ds(json, JSSF_SORT, &s);
    ds_put_char(&s, '\n');
    unixctl_command_reply(conn, ds_cstr(&s));
    ds_destroy(&s);
    json_destroy(json);
}

static void
unixctl_flush(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    retention_datapath_flush();
    unixctl_command_reply(conn, NULL);
}

void
retention_datapath_unixctl_init(void)
{
    unixctl_command_register("retention/show", "", 0, 0, unixctl_text, NULL);
    unixctl_command_register("retention/explain", "", 0, 0,
                             unixctl_text, NULL);
    unixctl_command_register("retention/stats", "", 0, 0, unixctl_stats, NULL);
    unixctl_command_register("retention/flush", "", 0, 0, unixctl_flush, NULL);
}

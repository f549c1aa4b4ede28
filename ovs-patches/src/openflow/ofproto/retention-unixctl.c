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

#include "retention-unixctl.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/shash.h"
#include "retention-admission.h"
#include "retention-bridge.h"
#include "retention-datapath-report.h"
#include "retention-datapath.h"
#include "retention-policy.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "uuid.h"

/* Version of the output of "retention/stats".  New members keep it. */
#define STATS_VERSION 1

#define OFF_MESSAGE "retention is off (see other_config:retain-tables)\n"

#define REASON(ENUM, NAME) NAME,
static const char *const removal_names[] = { RETENTION_REMOVALS };
static const char *const refusal_names[] = { RETENTION_REFUSALS };
#undef REASON

static const char *
policy_name(const struct retention_table *t)
{
    return t->policy ? t->policy->class->name : "lru";
}

/* "retain-tables=all" covers 254 tables, few of which are worth showing. */
static bool
table_is_in_use(const struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    return (t->settings.listed || !retention_table_id(t) || t->n_adds
            || t->n_retained || t->oftable->n_flows
            || t->oftable->max_flows != UINT_MAX
            || retention_table_n_misses(t));
}

typedef void table_func(struct retention_table *, void *aux);

/* Calls 'func' for each table with retention that the optional bridge and
 * table in 'argv' select, and returns true.  If they are wrong, replies to
 * 'conn' with an error and returns false. */
static bool
visit_tables(struct unixctl_conn *conn, int argc, const char *argv[],
             table_func *func, void *aux)
{
    struct shash bridges = SHASH_INITIALIZER(&bridges);
    const struct ofproto *named = NULL;
    const struct shash_node **sorted;
    const char *error = NULL;
    int only = -1;

    ovs_mutex_lock(&ofproto_mutex);
    ofproto_get_all(&bridges);
    if (argc > 1) {
        named = shash_find_data(&bridges, argv[1]);
        if (!named) {
            error = "no such bridge";
        } else if (argc > 2
                   && (!str_to_int(argv[2], 10, &only) || only < 0
                       || only >= ofproto_get_n_visible_tables(named))) {
            error = "no such table";
        }
    }

    sorted = shash_sort(&bridges);
    for (size_t i = 0; !error && i < shash_count(&bridges); i++) {
        const struct ofproto *ofproto = sorted[i]->data;
        struct oftable *oftable;

        if (!ofproto->retention || (named && ofproto != named)) {
            continue;
        }
        OFPROTO_FOR_EACH_TABLE (oftable, ofproto) {
            struct retention_table *t = oftable->retention;

            if (t && (only < 0 ? table_is_in_use(t)
                      : only == retention_table_id(t))) {
                func(t, aux);
            }
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);

    free(sorted);
    shash_destroy(&bridges);
    if (error) {
        unixctl_command_reply_error(conn, error);
    }
    return !error;
}

/* Replies with the text that 'func' writes for the selected tables and, if no
 * bridge is named, 'datapath_func' for the datapaths. */
static void
reply_report(struct unixctl_conn *conn, int argc, const char *argv[],
             table_func *func, void (*datapath_func)(struct ds *))
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (visit_tables(conn, argc, argv, func, &s)) {
        if (argc == 1) {
            datapath_func(&s);
        }
        unixctl_command_reply(conn, s.length ? ds_cstr(&s) : OFF_MESSAGE);
    }
    ds_destroy(&s);
}

/* retention/show. */

static void
show_counters(struct ds *s, const char *title, const char *const names[],
              const uint64_t counters[], size_t n)
{
    bool any = false;

    ds_put_format(s, "  %s:", title);
    for (size_t i = 0; i < n; i++) {
        if (counters[i]) {
            ds_put_format(s, " %s=%"PRIu64, names[i], counters[i]);
            any = true;
        }
    }
    ds_put_cstr(s, any ? "\n" : " none\n");
}

static void
show_table(struct retention_table *t, void *s)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_settings *settings = &t->settings;

    ds_put_format(s, "%s table %d:\n", t->ofproto->name,
                  retention_table_id(t));

    ds_put_format(s, "  settings: policy=%s weight=%g window=%u max-idle=%u",
                  policy_name(t), settings->weight, settings->window,
                  settings->max_idle);
    ds_put_format(s, " max-stale=%u", settings->max_stale);
    if (!settings->detect_moves) {
        ds_put_cstr(s, " moves=ignore");
    }
    if (settings->drops) {
        ds_put_cstr(s, " drops=true");
    }
    if (settings->rewrites) {
        ds_put_cstr(s, " rewrites=true");
    }
    if (settings->max != RETENTION_UNSET) {
        ds_put_format(s, " max=%u", settings->max);
    }
    if (settings->target != RETENTION_UNSET) {
        ds_put_format(s, " target=%u", settings->target);
    }
    if (settings->exclude) {
        ds_put_format(s, " exclude-cookie=%#"PRIx64"/%#"PRIx64,
                      ntohll(settings->exclude_cookie),
                      ntohll(settings->exclude_mask));
    }
    if (settings->preempt) {
        ds_put_format(s, " preempt=true%s",
                      t->preempting ? "" : " (needs overflow_policy=evict)");
    }

    ds_put_format(s, "\n  entries: active=%u inactive=%u threshold=%u",
                  retention_n_active(t->oftable), t->n_inactive,
                  retention_table_threshold(t));
    if (t->oftable->max_flows != UINT_MAX) {
        ds_put_format(s, " limit=%u", t->oftable->max_flows);
    }

    ds_put_format(s, "\n  totals: misses=%"PRIu64" retained=%"PRIu64
                  " reactivations=%"PRIu64" preempted=%"PRIu64"\n",
                  retention_table_n_misses(t), t->n_retained,
                  t->n_reactivated, t->n_preempted);
    show_counters(s, "removed", removal_names, t->n_removed,
                  RETENTION_N_REMOVALS);
    show_counters(s, "not retained", refusal_names, t->n_refused,
                  RETENTION_N_REFUSALS);
}

static void
retention_unixctl_show(struct unixctl_conn *conn, int argc, const char *argv[],
                       void *aux OVS_UNUSED)
{
    reply_report(conn, argc, argv, show_table, retention_datapath_show);
}

/* retention/explain. */

static retention_explain_func *explainer;

static void
explain_table(struct retention_table *t, void *s)
{
    if (explainer) {
        explainer(t, s);
    }
}

static void
retention_unixctl_explain(struct unixctl_conn *conn, int argc,
                          const char *argv[], void *aux OVS_UNUSED)
{
    reply_report(conn, argc, argv, explain_table, retention_datapath_explain);
}

/* retention/stats. */

static struct uuid database_uuid;

/* Records the UUID of the Open_vSwitch row in force, which is zero if there is
 * none, so that a client can check that it writes to the right database. */
void
retention_set_database(const struct uuid *uuid)
{
    database_uuid = *uuid;
}

static void
put_integer(struct json *object, const char *name, uint64_t value)
{
    json_object_put(object, name, json_integer_create(value));
}

/* Returns the object that is member 'name' of 'parent', adding it first if
 * necessary. */
static struct json *
get_object(struct json *parent, const char *name)
{
    struct json *child = shash_find_data(json_object(parent), name);

    if (!child) {
        child = json_object_create();
        json_object_put(parent, name, child);
    }
    return child;
}

static void
put_ages(struct json *object, const struct retention_table *t)
{
    struct json *reactivated = json_array_create_empty();
    struct json *missed = json_array_create_empty();
    struct json *bounds = json_array_create_empty();

    for (size_t i = 0; i < t->n_ages; i++) {
        json_array_add(bounds, json_integer_create(retention_age_bound(i)));
        json_array_add(reactivated,
                       json_integer_create(t->ages[i].n_reactivated));
        json_array_add(missed, json_integer_create(t->ages[i].n_missed));
    }
    json_object_put(object, "age_bounds", bounds);
    json_object_put(object, "reactivation_ages", reactivated);
    json_object_put(object, "missed_ages", missed);
    put_integer(object, "reactivation_age_sum", t->age_sum);
}

static void
stats_table(struct retention_table *t, void *bridges)
    OVS_REQUIRES(ofproto_mutex)
{
    struct json *tables = get_object(get_object(bridges, t->ofproto->name),
                                     "tables");
    unsigned long n_matched, n_missed;
    char id[INT_STRLEN(int) + 1];
    struct json *json;

    snprintf(id, sizeof id, "%d", retention_table_id(t));
    json = get_object(tables, id);

    json_object_put_string(json, "policy", policy_name(t));
    json_object_put(json, "preempt", json_boolean_create(t->preempting));
    if (t->oftable->max_flows != UINT_MAX) {
        put_integer(json, "capacity", t->oftable->max_flows);
        put_integer(json, "vacancy", retention_table_vacancy(t));
    }
    if (t->settings.target != RETENTION_UNSET) {
        put_integer(json, "target", t->settings.target);
    }
    put_integer(json, "ceiling", retention_table_ceiling(t));
    put_integer(json, "threshold", retention_table_threshold(t));
    put_integer(json, "active", retention_n_active(t->oftable));
    put_integer(json, "inactive", t->n_inactive);
    put_integer(json, "history",
                (t->trimmed.n_records
                 + (t->policy ? t->policy->class->n_remembered(t->policy)
                    : 0)));

    atomic_read_relaxed(&t->oftable->n_matched, &n_matched);
    atomic_read_relaxed(&t->oftable->n_missed, &n_missed);
    n_matched -= t->matched_offset;
    n_missed -= t->missed_offset;
    put_integer(json, "lookups", n_matched + n_missed);
    put_integer(json, "matches", n_matched);
    put_integer(json, "misses", retention_table_n_misses(t));
    put_integer(json, "adds", t->n_adds);
    put_integer(json, "retained", t->n_retained);
    put_integer(json, "reactivations", t->n_reactivated);
    put_integer(json, "preempted", t->n_preempted);
    put_integer(json, "stranded", t->n_stranded);
    for (size_t i = 0; i < RETENTION_N_REMOVALS; i++) {
        put_integer(get_object(json, "removed"), removal_names[i],
                    t->n_removed[i]);
    }
    for (size_t i = 0; i < RETENTION_N_REFUSALS; i++) {
        put_integer(get_object(json, "not_retained"), refusal_names[i],
                    t->n_refused[i]);
    }
    put_ages(json, t);
}

static void
retention_unixctl_stats(struct unixctl_conn *conn, int argc,
                        const char *argv[], void *aux OVS_UNUSED)
{
    struct json *json = json_object_create();

    put_integer(json, "version", STATS_VERSION);
    if (!uuid_is_zero(&database_uuid)) {
        char uuid[UUID_LEN + 1];

        snprintf(uuid, sizeof uuid, UUID_FMT, UUID_ARGS(&database_uuid));
        json_object_put_string(json, "database_uuid", uuid);
    }
    json_object_put(json, "datapaths", retention_datapath_stats());
    if (visit_tables(conn, argc, argv, stats_table,
                     get_object(json, "bridges"))) {
        struct ds s = DS_EMPTY_INITIALIZER;

        json_to_ds(json, JSSF_SORT, &s);
        ds_put_char(&s, '\n');
        unixctl_command_reply(conn, ds_cstr(&s));
        ds_destroy(&s);
    }
    json_destroy(json);
}

/* retention/dump-flows. */

static void
dump_table(struct retention_table *t, void *s)
    OVS_REQUIRES(ofproto_mutex)
{
    struct ofpact_format_params fp = { .s = s };
    long long int now = time_msec();
    unsigned int age = 0;
    struct rule *rule;

    LIST_FOR_EACH_REVERSE (rule, expirable, retention_table_order(t)) {
        const struct rule_actions *actions = rule_get_actions(rule);
        struct pkt_stats stats;
        long long int used;

        t->ofproto->ofproto_class->rule_get_stats(rule, &stats, &used);
        ds_put_format(s, "table=%d, age=%u, idle_age=%lld, cookie=%#"PRIx64
                      ", n_packets=%"PRIu64", ", retention_table_id(t), ++age,
                      (now - used) / 1000, ntohll(rule->flow_cookie),
                      stats.n_packets);
        cls_rule_format(&rule->cr, ofproto_get_tun_tab(t->ofproto), NULL, s);
        ds_put_cstr(s, " actions=");
        ofpacts_format(actions->ofpacts, actions->ofpacts_len, &fp);
        ds_put_char(s, '\n');
    }
}

static void
retention_unixctl_dump_flows(struct unixctl_conn *conn, int argc,
                             const char *argv[], void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (visit_tables(conn, argc, argv, dump_table, &s)) {
        unixctl_command_reply(conn, ds_cstr(&s));
    }
    ds_destroy(&s);
}

/* retention/flush. */

#define FLUSH_ARGS "[--revived] [bridge [table]]"

static void
flush_table(struct retention_table *t, void *aux OVS_UNUSED)
    OVS_REQUIRES(ofproto_mutex)
{
    retention_table_expire_all(t, RETENTION_REMOVED_FLUSH);
}

/* Ends the revived rules in table 'table_id' of 'ofproto', or in all of its
 * tables if that is negative.  Says in 'reply' if they have to wait. */
static void
flush_revived(struct ofproto *ofproto, int table_id, struct ds *reply)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule_collection rules;
    struct rule *rule;

    rule_collection_init(&rules);
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        if (rule->retention.idled_out
            && (table_id < 0 || table_id == rule->table_id)) {
            rule_collection_add(&rules, rule);
        }
    }
    if (rule_collection_n(&rules) && !retention_may_end_revived(ofproto)) {
        ds_put_format(reply, "%s: revived flows stay until a controller is "
                      "connected (%"PRIuSIZE" of them)\n",
                      ofproto->name, rule_collection_n(&rules));
    }
    retention_admission_end_all(&rules, RETENTION_BAR_FLUSH);
}

static void
retention_unixctl_flush(struct unixctl_conn *conn, int argc,
                        const char *argv[], void *aux OVS_UNUSED)
{
    struct shash bridges = SHASH_INITIALIZER(&bridges);
    const char *args[4] = { argv[0] };
    struct ds reply = DS_EMPTY_INITIALIZER;
    struct shash_node *node;
    bool revived = false;
    int n_args = 1;

    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--revived")) {
            revived = true;
        } else {
            args[n_args++] = argv[i];
        }
    }
    if (n_args > 3 || (n_args > 1 && !strncmp(args[1], "--", 2))) {
        unixctl_command_reply_error(conn, "usage: retention/flush "FLUSH_ARGS);
        return;
    }
    if (!visit_tables(conn, n_args, args, flush_table, NULL)) {
        return;
    }

    /* A table may have revived rules after its retention is turned off. */
    ovs_mutex_lock(&ofproto_mutex);
    ofproto_get_all(&bridges);
    SHASH_FOR_EACH (node, &bridges) {
        if (revived && (n_args < 2 || !strcmp(node->name, args[1]))) {
            flush_revived(node->data, n_args > 2 ? atoi(args[2]) : -1, &reply);
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);
    shash_destroy(&bridges);

    if (n_args == 1) {
        retention_datapath_flush();
    }
    unixctl_command_reply(conn, ds_cstr(&reply));
    ds_destroy(&reply);
}

/* Registers the commands.  'explain', which may be null, gives the advice on
 * one table, with 'ofproto_mutex' held. */
void
retention_unixctl_init(retention_explain_func *explain)
{
    explainer = explain;
    unixctl_command_register("retention/show", "[bridge [table]]", 0, 2,
                             retention_unixctl_show, NULL);
    unixctl_command_register("retention/explain", "[bridge [table]]", 0, 2,
                             retention_unixctl_explain, NULL);
    unixctl_command_register("retention/stats", "[bridge [table]]", 0, 2,
                             retention_unixctl_stats, NULL);
    unixctl_command_register("retention/dump-flows", "[bridge [table]]", 0, 2,
                             retention_unixctl_dump_flows, NULL);
    unixctl_command_register("retention/flush", FLUSH_ARGS, 0, 3,
                             retention_unixctl_flush, NULL);
}

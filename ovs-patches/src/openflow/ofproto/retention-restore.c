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

#include "retention-restore.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "retention-bridge.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(retention_restore);

/* The file has this line, then one for each rule that has an idle timeout:
 *
 *     STATE AGE TABLE MATCH
 *
 * STATE is "active", "revived", "inactive", or "excluded" for an active rule
 * that may not be retained.  AGE is the number of milliseconds since the rule
 * first idled out, or 0. */
#define HEADER "retention state, version 1"

/* At the end of "flow-restore-wait", a bridge is given its controllers, which
 * empties it.  Whoever restores its rules has this many milliseconds to add
 * them a second time. */
#define REFILL_TIME (60 * 1000)

struct retention_restore {
    struct smap states;         /* From "TABLE MATCH" to "STATE AGE". */
    long long int loaded;       /* When the file was read. */
    long long int expires;      /* REFILL_TIME after the wait. */

    /* Restored rules that were inactive, each with a reference. */
    struct rule_collection inactive;
};

static char *
file_name(const struct ofproto *ofproto)
{
    return xasprintf("%s/%s.retention", ovs_rundir(), ofproto->name);
}

static void
format_key(const struct rule *rule, struct ds *s)
{
    ds_put_format(s, "%"PRIu8" ", rule->table_id);
    cls_rule_format(&rule->cr, ofproto_get_tun_tab(rule->ofproto), NULL, s);
}

static void
restore_destroy(struct ofproto *ofproto)
{
    struct retention_restore *restore = ofproto->retention_restore;

    if (restore) {
        rule_collection_unref(&restore->inactive);
        rule_collection_destroy(&restore->inactive);
        smap_destroy(&restore->states);
        free(restore);
        ofproto->retention_restore = NULL;
    }
}

/* The old process. */

static void
save_rule(struct rule *rule, struct ds *s)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_retention *r = &rule->retention;
    bool excluded = retention_rule_refusal(rule) != RETENTION_ACCEPTED;

    /* The next process should doubt such a rule as this one does. */
    if (!rule->idle_timeout
        || (r->bar == RETENTION_BAR_RESTORED && !r->idled_out)) {
        return;
    }

    ds_put_format(s, "%s %lld ",
                  (r->inactive ? "inactive"
                   : excluded ? "excluded"
                   : r->idled_out ? "revived" : "active"),
                  r->idled_out ? MAX(1, time_msec() - r->idled_out) : 0);
    format_key(rule, s);
    ds_put_char(s, '\n');
}

/* Must be called before the rules of 'ofproto' are flushed to destroy it.
 * 'del' is true if the bridge is being deleted, and so will not be back. */
void
retention_restore_save(struct ofproto *ofproto, bool del)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    struct retention_table *t;
    struct rule *rule;
    FILE *file;
    char *name;

    restore_destroy(ofproto);
    if (del || !retention_get_pipeline(ofproto)) {
        return;
    }

    ds_put_cstr(&s, HEADER"\n");
    ovs_mutex_lock(&ofproto_mutex);
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        LIST_FOR_EACH_SAFE (rule, expirable, retention_table_order(t)) {
            if (retention_table_still_idle(t, rule)) {
                save_rule(rule, &s);
            }
        }
    }
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        save_rule(rule, &s);
    }
    ovs_mutex_unlock(&ofproto_mutex);

    name = file_name(ofproto);
    file = fopen(name, "w");
    if (file) {
        fputs(ds_cstr(&s), file);
    }
    if (!file || ferror(file) | fclose(file)) {
        VLOG_WARN("%s: write failed (%s)", name, ovs_strerror(errno));
        unlink(name);
    }
    free(name);
    ds_destroy(&s);
}

/* The new process. */

static void
read_states(FILE *file, const char *name, struct smap *states)
{
    struct ds line = DS_EMPTY_INITIALIZER;

    if (ds_get_line(&line, file) || strcmp(ds_cstr(&line), HEADER)) {
        VLOG_WARN("%s: ignoring file of unknown format", name);
    } else {
        while (!ds_get_line(&line, file)) {
            char *space = strchr(ds_cstr(&line), ' ');

            space = space ? strchr(space + 1, ' ') : NULL;
            if (space) {
                *space = '\0';
                smap_replace(states, space + 1, line.string);
            }
        }
    }
    ds_destroy(&line);
}

/* Takes the file that an earlier process left for new bridge 'ofproto', and
 * reads it if rules are to be restored. */
void
retention_restore_load(struct ofproto *ofproto)
{
    char *name = file_name(ofproto);
    FILE *file = fopen(name, "r");

    if (file) {
        if (ofproto_get_flow_restore_wait()) {
            struct retention_restore *restore = xmalloc(sizeof *restore);

            smap_init(&restore->states);
            restore->loaded = time_msec();
            restore->expires = LLONG_MAX;
            rule_collection_init(&restore->inactive);
            read_states(file, name, &restore->states);
            ofproto->retention_restore = restore;
        }
        fclose(file);
        unlink(name);
    }
    free(name);
}

/* If 'ofm', which is about to start, restores a rule that has an idle timeout,
 * gives it the state that it had in the old process. */
void
retention_restore_flow_mod(const struct ofproto_flow_mod *ofm)
    OVS_REQUIRES(ofproto_mutex)
{
    bool waiting = ofproto_get_flow_restore_wait();
    struct retention_restore *restore;
    struct rule *rule = ofm->temp_rule;
    const char *saved = NULL;
    long long int age;
    char state[16];

    if (ofm->command != OFPFC_ADD || !rule || !rule->idle_timeout) {
        return;
    }

    /* Once a controller is there, the rule may well be its own. */
    restore = rule->ofproto->retention_restore;
    if (restore && !retention_may_end_revived(rule->ofproto)) {
        struct ds key = DS_EMPTY_INITIALIZER;

        format_key(rule, &key);
        saved = smap_get(&restore->states, ds_cstr(&key));
        ds_destroy(&key);
    }

    if (!saved || !ovs_scan(saved, "%15s %lld", state, &age)
        || age < 0 || age > INT64_MAX / 2) {
        if (waiting) {
            retention_rule_set_bar(rule, RETENTION_BAR_RESTORED);
            retention_table_doubt(rule);
        }
        return;
    }

    if (age && rule->ofproto->retention
        && rule->ofproto->retention->settings) {
        retention_rule_set_idled_out(rule, restore->loaded - age);
    }
    if (waiting && !strcmp(state, "inactive")) {
        ofproto_rule_ref(rule);
        rule_collection_add(&restore->inactive, rule);
    } else if (strcmp(state, "active") && strcmp(state, "revived")) {
        retention_rule_set_bar(rule, RETENTION_BAR_RESTORED);
    }
}

/* Deletes the restored rules that were inactive, since their new statistics
 * would make them active.  Frees 'ofproto''s state once the restore ends. */
void
retention_restore_run(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention_restore *restore = ofproto->retention_restore;
    struct rule *rule;

    if (!restore) {
        return;
    }

    ovs_mutex_lock(&ofproto_mutex);
    RULE_COLLECTION_FOR_EACH (rule, &restore->inactive) {
        if (rule->state == RULE_INSERTED) {
            ofproto_rule_expire(rule, OFPRR_IDLE_TIMEOUT);
        }
    }
    rule_collection_unref(&restore->inactive);
    rule_collection_destroy(&restore->inactive);
    rule_collection_init(&restore->inactive);

    if (!ofproto_get_flow_restore_wait()) {
        restore->expires = MIN(restore->expires, time_msec() + REFILL_TIME);
        if (time_msec() >= restore->expires) {
            restore_destroy(ofproto);
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);
}

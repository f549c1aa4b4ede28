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

#include "retention-explain.h"

#include "openvswitch/dynamic-string.h"
#include "retention-bridge.h"
#include "retention-paths.h"
#include "timeval.h"

/* A cause is left out if it touches less than 1 in this many entries. */
#define MIN_SHARE 20

/* Arguments for "%"PRIu64" %s". */
#define ENTRIES(N) (uint64_t) (N), (N) == 1 ? "entry" : "entries"

/* The entries now in a table, other than those that only ask the controller.
 */
struct census {
    uint64_t n;
    uint64_t n_idle;            /* With an idle timeout. */
    uint64_t n_starts;          /* With an idle timeout, starting a path. */
    uint64_t n_due;             /* Revived, and waiting to be deleted. */
    uint64_t n_cut_short;       /* By a hard timeout, while retained. */
    const struct rule *cut_short;       /* One of those. */
};

static struct census
take_census(const struct retention_table *t)
    OVS_REQUIRES(ofproto_mutex)
{
    long long int max_stale = t->settings.max_stale;
    long long int now = time_msec();
    struct census c = { .n = 0 };
    const struct rule *rule;

    CLS_FOR_EACH (rule, cr, &t->oftable->cls) {
        if (rule->retention.role == RETENTION_ROLE_PUNT
            || rule_is_hidden(rule)) {
            continue;
        }
        c.n++;
        c.n_idle += rule->idle_timeout != 0;
        c.n_starts += rule->idle_timeout && retention_paths_rule_starts(rule);
        c.n_due += (rule->retention.idled_out && !rule->retention.inactive
                    && (rule->retention.bar
                        || retention_rule_is_stale(rule, &t->settings, now)));
        if (rule->idle_timeout && rule->hard_timeout
            && (!max_stale
                || rule->hard_timeout < rule->idle_timeout + max_stale)) {
            c.n_cut_short++;
            c.cut_short = rule;
        }
    }
    return c;
}

/* An explanation in the making. */
struct report {
    struct ds *s;
    uint64_t total;             /* Entries that the table has seen. */
    bool any;                   /* Has a cause been given? */
};

/* Starts a line about a cause that touches 'n' entries and returns true, or
 * returns false if that is too few to mention. */
static bool
start_cause(struct report *r, uint64_t n)
{
    if (!n || n * MIN_SHARE < r->total) {
        return false;
    }
    ds_put_cstr(r->s, "  ");
    r->any = true;
    return true;
}

static void
explain_controller(const struct retention_table *t, const struct census *c,
                   struct report *r)
    OVS_REQUIRES(ofproto_mutex)
{
    if (c->n_due && !retention_may_end_revived(t->ofproto)
        && start_cause(r, MAX(r->total, 1))) {
        ds_put_format(r->s, "No controller: %"PRIu64" revived %s would have "
                      "gone by now, and will once a controller is connected "
                      "to add them again.\n", ENTRIES(c->n_due));
    }

    if (!t->n_adds && !t->n_retained && !c->n_idle
        && start_cause(r, r->total)) {
        ds_put_cstr(r->s, "No idle timeouts: no entry here has one, so none "
                    "idles out and there is nothing to retain. If misses are "
                    "frequent, have the controller set idle_timeout; if not, "
                    "this table needs no retention.\n");
    }

    if (start_cause(r, t->n_hard_timeouts + c->n_cut_short)) {
        ds_put_format(r->s, "Hard timeout: it has ended %"PRIu64" %s",
                      ENTRIES(t->n_hard_timeouts));
        if (c->cut_short) {
            ds_put_format(r->s, " and limits %"PRIu64" more, such as one with "
                          "idle_timeout=%"PRIu16" and hard_timeout=%"PRIu16,
                          c->n_cut_short, c->cut_short->idle_timeout,
                          c->cut_short->hard_timeout);
        }
        ds_put_cstr(r->s, ". Retention never extends it. Raise or remove "
                    "hard_timeout in the controller.\n");
    }

    if (start_cause(r, t->n_deletes)) {
        ds_put_format(r->s, "The controller deletes entries itself: it has "
                      "deleted %"PRIu64" %s, and a delete is always obeyed. "
                      "Have it leave expiry to the switch.\n",
                      ENTRIES(t->n_deletes));
    }
}

static void
explain_room(const struct retention_table *t, struct report *r)
{
    uint64_t n_trimmed = t->n_removed[RETENTION_REMOVED_THRESHOLD];
    uint64_t n_lost = t->n_removed[RETENTION_REMOVED_SLOT] + t->n_evictions;
    unsigned int vacancy = retention_table_vacancy(t);
    const struct retention_settings *s = &t->settings;

    /* Unless a setting holds it lower, the threshold is the table's room. */
    if (t->oftable->max_flows != UINT_MAX && s->weight >= 1
        && MIN(s->max, s->target) >= vacancy) {
        n_lost += n_trimmed;
        n_trimmed = 0;
    }

    if (start_cause(r, vacancy ? n_lost + t->n_refused_adds : r->total)) {
        ds_put_format(r->s, "The table is full: %"PRIu64" %s had to make "
                      "room, and %"PRIu64" more found none. Retention uses "
                      "only the slots that active entries leave free, now %u. "
                      "Raise flow_limit, try retain-policy=density with "
                      "retain-preempt=true, or use ovs-flow-cache.\n",
                      ENTRIES(n_lost), t->n_refused_adds, vacancy);
    }
    if (start_cause(r, n_trimmed)) {
        ds_put_format(r->s, "Threshold: %"PRIu64" %s went because only %u "
                      "may be inactive. Raise retain-max, retain-weight or "
                      "retain-target-%d, whichever sets it.\n",
                      ENTRIES(n_trimmed), retention_table_threshold(t),
                      retention_table_id(t));
    }
}

static void
explain_fallback(const struct retention_table *t, struct report *r)
{
    const struct retention_pipeline *p = retention_get_pipeline(t->ofproto);
    uint64_t n_overlap = t->n_refused[RETENTION_REFUSED_OVERLAP];
    uint64_t n_uncovered = t->n_removed[RETENTION_REMOVED_OVERLAP];
    uint64_t n_shared = t->n_refused[RETENTION_REFUSED_PIPELINE];
    int id = retention_table_id(t);

    if (start_cause(r, n_overlap + n_uncovered)) {
        ds_put_format(r->s, "Overlap: %"PRIu64" %s could not be kept, because "
                      "the packets would otherwise be forwarded or dropped "
                      "rather than sent to the controller. ",
                      ENTRIES(n_overlap + n_uncovered));
        if (!t->obstacle) {
            ds_put_cstr(r->s, "A later change to the tables made it so.\n");
        } else if (t->obstacle[0]) {
            ds_put_format(r->s, "Give the entries in the way a higher "
                          "priority, or make the default send only to the "
                          "controller (a default of NORMAL goes away with "
                          "fail_mode=secure). One entry in the way: %s\n",
                          t->obstacle);
        } else {
            ds_put_format(r->s, "A miss in table %d does not reach the "
                          "controller. Add a miss entry: table=%d, priority=0 "
                          "actions=CONTROLLER\n",
                          t->obstacle_table, t->obstacle_table);
        }
    }

    if (start_cause(r, p->stages[id].shared ? r->total : n_shared)) {
        const struct rule *sharer = retention_pipeline_find_sharer(p, id);

        ds_put_format(r->s, "Pipeline: %"PRIu64" %s could not be kept, "
                      "because packets that reach this table may also be sent "
                      "somewhere by an earlier table or a group. Leave all "
                      "output to this table.", ENTRIES(n_shared));
        if (sharer) {
            ds_put_cstr(r->s, " One entry in the way: ");
            retention_rule_format(sharer, r->s);
        }
        ds_put_char(r->s, '\n');
    }
}

static void
explain_paths(const struct retention_table *t, const struct census *c,
              struct report *r)
{
    uint64_t n_ended = (t->n_removed[RETENTION_REMOVED_PATH]
                        + t->n_refused[RETENTION_REFUSED_PATH]);

    if (start_cause(r, t->n_stranded)) {
        ds_put_format(r->s, "Broken paths: %"PRIu64" packets from other "
                      "switches missed here again and again, and the "
                      "controller added no entry for them. It probably floods "
                      "them, which can cost more than retention saves. Give "
                      "this table more room, or turn retention off on the "
                      "switches where those paths start.\n", t->n_stranded);
    }
    if (start_cause(r, c->n_starts + n_ended)) {
        ds_put_format(r->s, "Paths: this table holds %"PRIu64" %s that start "
                      "a path over other switches, and gave up %"PRIu64" so "
                      "that they would not outlast the rest. It keeps them "
                      "only while at most a quarter full. Every later switch "
                      "must have retention on, with time limits as long, or "
                      "the controller may flood these flows, unseen from "
                      "here.\n", ENTRIES(c->n_starts), n_ended);
    }
}

/* Explains the causes that a count alone describes. */
static void
explain_counts(const struct retention_table *t, struct report *r)
{
    const uint64_t *refused = t->n_refused;
    const uint64_t *removed = t->n_removed;
    const struct {
        const char *title;
        uint64_t n;
        const char *text;
    } causes[] = {
        { "Drops", refused[RETENTION_REFUSED_DROP],
          "dropped packets, and a block must be able to end. Set "
          "retain-drops=true if these are not temporary blocks." },
        { "Rewrites", refused[RETENTION_REFUSED_REWRITE],
          "rewrote IP addresses or ports, or used ct. Set "
          "retain-rewrites=true only if the controller gives the same answer "
          "for a connection however long ago it was last asked." },
        { "Moves",
          refused[RETENTION_REFUSED_MOVE] + removed[RETENTION_REMOVED_MOVE],
          "went because a host showed up on another port. If hosts here never "
          "move, set retain-moves=ignore." },
        { "Ports",
          refused[RETENTION_REFUSED_PORT] + removed[RETENTION_REMOVED_PORT],
          "used a port that was down or gone. Look for a flapping link." },
        { "Time limits", (removed[RETENTION_REMOVED_MAX_IDLE]
                          + removed[RETENTION_REMOVED_MAX_STALE]),
          "reached retain-max-idle or retain-max-stale. Raise them if the "
          "controller's decisions stay right for longer." },
        { "Cookie", refused[RETENTION_REFUSED_COOKIE],
          "matched retain-exclude-cookie. Check its mask." },
        { "Never retained", (refused[RETENTION_REFUSED_CONJUNCTION]
                             + refused[RETENTION_REFUSED_CONTROLLER]
                             + refused[RETENTION_REFUSED_FIN_TIMEOUT]
                             + refused[RETENTION_REFUSED_LEARN]
                             + refused[RETENTION_REFUSED_RESTORED]),
          "came from learn or a restart, used fin_timeout or a conjunction, "
          "or only sent to the controller. No setting changes that." },
    };

    for (size_t i = 0; i < ARRAY_SIZE(causes); i++) {
        if (start_cause(r, causes[i].n)) {
            ds_put_format(r->s, "%s: %"PRIu64" %s %s\n", causes[i].title,
                          ENTRIES(causes[i].n), causes[i].text);
        }
    }
}

/* Appends to 's' a heading for 't', and a line for each cause. */
void
retention_explain(const struct retention_table *t, struct ds *s)
    OVS_REQUIRES(ofproto_mutex)
{
    struct census c = take_census(t);
    struct report r = {
        .s = s,
        .total = (t->n_adds || c.n_idle ? MAX(t->n_adds, c.n_idle)
                  : c.n + t->n_deletes),
    };

    ds_put_format(s, "%s table %d:\n", t->ofproto->name,
                  retention_table_id(t));
    explain_controller(t, &c, &r);
    explain_room(t, &r);
    explain_fallback(t, &r);
    explain_paths(t, &c, &r);
    explain_counts(t, &r);

    if (t->n_reactivated) {
        ds_put_format(s, "  %sRetention has saved %"PRIu64" %s.\n",
                      r.any ? "" : "Nothing is in the way. ", t->n_reactivated,
                      t->n_reactivated == 1 ? "miss" : "misses");
    } else if (!r.any) {
        ds_put_cstr(s, (t->n_retained
                        ? "  Nothing is in the way, but no flow has come back "
                          "yet after its entry idled out.\n"
                        : "  No entry has idled out yet. Ask again once "
                          "traffic has run for a while.\n"));
    }
}

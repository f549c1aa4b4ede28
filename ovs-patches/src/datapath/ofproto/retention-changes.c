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

#include "retention-changes.h"

#include "connmgr.h"
#include "hash.h"
#include "openvswitch/poll-loop.h"
#include "ovs-thread.h"
#include "seq.h"

/* Testing a flow against more changes than this costs about as much as
 * translating it. */
#define LOG_SIZE 512

enum change_type { CHANGE_RULE, CHANGE_GROUP, CHANGE_MISSES, CHANGE_OTHER };

struct change {
    enum change_type type;
    uint32_t id;                /* Of a rule's table, or of a group. */
};

/* Change number N is at N % LOG_SIZE.  The matches stand apart to keep a scan
 * of 'changes' short. */
static struct ovs_rwlock rwlock = OVS_RWLOCK_INITIALIZER;
static struct change changes[LOG_SIZE] OVS_GUARDED_BY(rwlock);
static union retention_words values[LOG_SIZE] OVS_GUARDED_BY(rwlock);
static union retention_words masks[LOG_SIZE] OVS_GUARDED_BY(rwlock);
static uint64_t n_noted OVS_GUARDED_BY(rwlock);
static uint64_t n_urgent OVS_GUARDED_BY(rwlock); /* Up to the last "other". */

static atomic_bool enabled;
static atomic_uint64_t n_published;

static bool
is_enabled(void)
{
    bool value;

    atomic_read_relaxed(&enabled, &value);
    return value;
}

/* Starts or stops the log.  A gap in it counts as a change. */
void
retention_changes_enable(bool enable)
{
    if (enable != is_enabled()) {
        atomic_store_relaxed(&enabled, enable);
        retention_changes_note_other();
    }
}

static size_t
append(enum change_type type, uint32_t id)
    OVS_REQ_WRLOCK(rwlock)
{
    size_t i = n_noted++ % LOG_SIZE;

    changes[i] = (struct change) { type, id };
    if (type == CHANGE_OTHER) {
        n_urgent = n_noted;
    }
    return i;
}

static void
note(enum change_type type, uint32_t id)
{
    if (is_enabled()) {
        ovs_rwlock_wrlock(&rwlock);
        append(type, id);
        ovs_rwlock_unlock(&rwlock);
    }
}

/* Notes that 'rule' is being added to its table, or removed from it. */
void
retention_changes_note_rule(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (is_enabled()) {
        struct match match;
        size_t i;

        minimatch_expand(&rule->cr.match, &match);
        ovs_rwlock_wrlock(&rwlock);
        i = append(CHANGE_RULE, rule->table_id);
        retention_words_from_flow(&values[i], rule->ofproto, &match.flow);
        retention_words_from_flow(&masks[i], NULL, &match.wc.masks);
        masks[i].fields.bridge = UINT64_MAX;
        ovs_rwlock_unlock(&rwlock);
    }
}

/* Notes a change to 'group_id', which may be OFPG_ALL, on any bridge. */
void
retention_changes_note_group(uint32_t group_id)
    OVS_REQUIRES(ofproto_mutex)
{
    note(group_id == OFPG_ALL ? CHANGE_OTHER : CHANGE_GROUP, group_id);
}

void
retention_changes_note_other(void)
{
    note(CHANGE_OTHER, 0);
    if (is_enabled()) {
        poll_immediate_wake();  /* To publish it. */
    }
}

/* Notes the changes to 'ofproto' that cause no revalidation, because they
 * count on flows to idle out. */
void
retention_changes_watch(const struct ofproto *ofproto,
                        struct retention_watch *watch)
{
    struct retention_watch old = *watch;
    uint32_t hash;

    if (!is_enabled()) {
        return;
    }

    hash = hash_pointer(ofproto_get_tun_tab(ofproto), 0);
    hash = hash_add(hash, ofproto->slowpath_meter_id);
    hash = hash_add(hash, ofproto->controller_meter_id);
    watch->hash = hash;
    if (hash != old.hash) {
        retention_changes_note_other();
    }

    /* This flips whenever ovs-ofctl connects, so it has a type of its own. */
    watch->wants_misses = connmgr_wants_packet_in_on_miss(ofproto->connmgr);
    if (watch->wants_misses != old.wants_misses) {
        note(CHANGE_MISSES, 0);
        poll_immediate_wake();
    }
}

uint64_t
retention_changes_serial(void)
{
    uint64_t serial;

    atomic_read_explicit(&n_published, &serial, memory_order_acquire);
    return serial;
}

/* Returns true if a change has been noted after 'serial'. */
bool
retention_changes_since(uint64_t serial)
{
    bool any;

    ovs_rwlock_rdlock(&rwlock);
    any = n_noted > serial;
    ovs_rwlock_unlock(&rwlock);
    return any;
}

/* Publishes the changes noted so far, all of which must be in effect. */
void
retention_changes_publish(void)
    OVS_EXCLUDED(ofproto_mutex)
{
    uint64_t old = retention_changes_serial();
    bool urgent;

    if (!is_enabled() || !retention_changes_since(old)) {
        return;
    }

    /* A "learn" action in another thread holds 'ofproto_mutex' from noting its
     * rule until lookups can see it. */
    ovs_mutex_lock(&ofproto_mutex);
    ovs_rwlock_rdlock(&rwlock);
    atomic_store_explicit(&n_published, n_noted, memory_order_release);
    urgent = n_urgent > old;
    ovs_rwlock_unlock(&rwlock);
    ovs_mutex_unlock(&ofproto_mutex);

    /* Not all of these cause a revalidation. */
    if (urgent) {
        seq_change(retention_wake_seq());
    }
}

/* Returns the seq that starts a round of the revalidators without making them
 * translate anything. */
struct seq *
retention_wake_seq(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct seq *seq;

    if (ovsthread_once_start(&once)) {
        seq = seq_create();
        ovsthread_once_done(&once);
    }
    return seq;
}

/* Returns true unless the rule at index 'i' disagrees with 'at' on a bit that
 * is in 'known'. */
static bool
rule_may_match(size_t i, const union retention_words *at,
               const union retention_words *known)
    OVS_REQ_RDLOCK(rwlock)
{
    for (size_t j = 0; j < RETENTION_N_WORDS; j++) {
        if ((values[i].words[j] ^ at->words[j])
            & masks[i].words[j] & known->words[j]) {
            return false;
        }
    }
    return true;
}

static bool
changes_affect(const struct retention_trail *trail,
               const union retention_words *known, uint64_t from, uint64_t to)
    OVS_REQ_RDLOCK(rwlock)
{
    struct retention_cursor cursor = { .step = 0 };
    uint64_t tables = 0;

    if (trail->opaque || n_urgent > from || n_noted - from > LOG_SIZE) {
        return true;
    }

    for (uint64_t n = from; n < to; n++) {
        const struct change *c = &changes[n % LOG_SIZE];

        if (c->type == CHANGE_RULE) {
            tables |= retention_bit(c->id);
        } else if (c->type == CHANGE_GROUP
                   ? trail->groups & retention_bit(c->id)
                   : trail->missed) {
            return true;
        }
    }

    /* Priorities are ignored, and so is the conjunction ID.  That way a clause
     * of a conjunctive match needs no special case. */
    while (tables & trail->tables && retention_trail_next(trail, &cursor)) {
        if (!(tables & retention_bit(cursor.table_id))) {
            continue;
        }
        for (uint64_t n = from; n < to; n++) {
            size_t i = n % LOG_SIZE;

            if (changes[i].type == CHANGE_RULE
                && changes[i].id == cursor.table_id
                && rule_may_match(i, &cursor.at, known)) {
                return true;
            }
        }
    }
    return false;
}

/* Returns false only if the changes between serials 'from' and 'to' leave
 * every packet of a datapath flow on its 'trail'.  'mask' is from
 * retention_words_from_mask(). */
bool
retention_changes_affect(const struct retention_trail *trail,
                         const union retention_words *mask,
                         uint64_t from, uint64_t to)
{
    bool affected;

    ovs_rwlock_rdlock(&rwlock);
    affected = changes_affect(trail, mask, from, to);
    ovs_rwlock_unlock(&rwlock);
    return affected;
}

/* If the change after 'serial' was to a rule and is still in the log, stores
 * the rule's table and match, and returns true. */
bool
retention_changes_get_rule(uint64_t serial, uint8_t *table_id,
                           union retention_words *value,
                           union retention_words *mask)
{
    size_t i = serial % LOG_SIZE;
    bool found;

    ovs_rwlock_rdlock(&rwlock);
    found = n_noted - serial <= LOG_SIZE && changes[i].type == CHANGE_RULE;
    *table_id = changes[i].id;
    *value = values[i];
    *mask = masks[i];
    ovs_rwlock_unlock(&rwlock);
    return found;
}

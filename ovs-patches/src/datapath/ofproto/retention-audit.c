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

#include "retention-audit.h"

#include "odp-util.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "retention-changes.h"
#include "retention-datapath-effects.h"
#include "tnl-neigh-cache.h"
#include "unixctl.h"

VLOG_DEFINE_THIS_MODULE(retention_audit);

static atomic_bool auditing;

struct audit {
    const struct retention_trail *trail;
    retention_translate_func *translate;
    void *aux;

    /* Of the last translation. */
    struct flow_wildcards wc;
    struct ofpbuf actions;
};

/* Returns true if 'packet' still finds the rules and groups of the trail. */
static bool
follows_trail(struct audit *a, const struct flow *packet)
{
    struct retention_trail *trail;
    bool same;

    ofpbuf_clear(&a->actions);
    retention_trail_start();
    same = a->translate(packet, &a->wc, &a->actions, a->aux);
    trail = retention_trail_stop(true);
    same = same && trail->path == a->trail->path;
    free(trail);
    return same;
}

/* For each rule that has changed, tries the packet of the flow 'key'/'mask'
 * that is most like its match.  Leaves one that strays in '*packet'. */
static bool
rules_follow_trail(struct audit *a, const struct retention_dump *d,
                   const struct flow *key, const struct flow *mask,
                   struct flow *packet)
{
    for (uint64_t serial = d->old_serial; serial < d->serial; serial++) {
        union retention_words want, want_mask, bits, fixed;
        uint8_t table_id;

        if (!retention_changes_get_rule(serial, &table_id, &want, &want_mask)
            || !(a->trail->tables & retention_bit(table_id))) {
            continue;
        }

        retention_words_from_flow(&bits, NULL, key);
        retention_words_from_flow(&fixed, NULL, mask);
        for (size_t i = 0; i < RETENTION_N_WORDS; i++) {
            bits.words[i] ^= ((bits.words[i] ^ want.words[i])
                              & want_mask.words[i] & ~fixed.words[i]);
        }
        retention_words_to_headers(&bits, packet);
        if (!flow_equal(packet, key) && !follows_trail(a, packet)) {
            return false;
        }
    }
    return true;
}

/* Returns true if set actions 'a' and 'b' agree on the bits that both set.
 * Their masks depend on which bits unrelated rules make the classifier
 * read. */
static bool
sets_agree(const struct nlattr *a, const struct nlattr *b)
{
    bool x_masked = nl_attr_type(a) == OVS_ACTION_ATTR_SET_MASKED;
    bool y_masked = nl_attr_type(b) == OVS_ACTION_ATTR_SET_MASKED;
    const uint8_t *x = nl_attr_get(a + 1), *y = nl_attr_get(b + 1);
    size_t n = nl_attr_get_size(a + 1) >> x_masked;
    bool same = (a[1].nla_type == b[1].nla_type
                 && n == nl_attr_get_size(b + 1) >> y_masked);

    for (size_t i = 0; same && i < n; i++) {
        same = !((x[i] ^ y[i]) & (x_masked ? x[n + i] : 0xff)
                 & (y_masked ? y[n + i] : 0xff));
    }
    return same;
}

static bool
is_set(const struct nlattr *a)
{
    return (nl_attr_type(a) == OVS_ACTION_ATTR_SET
            || nl_attr_type(a) == OVS_ACTION_ATTR_SET_MASKED);
}

static bool
actions_agree(const struct nlattr *a, size_t a_size,
              const struct nlattr *b, size_t b_size)
{
    bool same = true;

    while (same && a_size && b_size) {
        if (is_set(a) && is_set(b)) {
            same = sets_agree(a, b);
        } else if (a->nla_type != b->nla_type) {
            same = false;
        } else if (nl_attr_type(a) == OVS_ACTION_ATTR_CLONE) {
            same = actions_agree(a + 1, nl_attr_get_size(a),
                                 b + 1, nl_attr_get_size(b));
        } else if (nl_attr_type(a) != OVS_ACTION_ATTR_SAMPLE
                   && nl_attr_type(a) != OVS_ACTION_ATTR_CHECK_PKT_LEN) {
            /* Those two may hide sets, so only the trail speaks for them. */
            same = a->nla_len == b->nla_len && !memcmp(a, b, a->nla_len);
        }
        a_size -= nl_attr_len_pad(a, a_size);
        b_size -= nl_attr_len_pad(b, b_size);
        a = nl_attr_next(a);
        b = nl_attr_next(b);
    }
    return same && !a_size && !b_size;
}

static void
log_difference(const struct retention_sighting *s, const struct flow *packet,
               const struct ofpbuf *old, const struct ofpbuf *new)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 60);
    struct ds ds = DS_EMPTY_INITIALIZER;

    odp_flow_key_format(s->key, s->key_len, &ds);
    ds_put_cstr(&ds, " has actions ");
    format_odp_actions(&ds, old->data, old->size, NULL);
    ds_put_cstr(&ds, ", but the packet ");
    flow_format(&ds, packet, NULL);
    ds_put_cstr(&ds, " now gets ");
    format_odp_actions(&ds, new->data, new->size, NULL);
    VLOG_WARN_RL(&rl, "a change affects a flow that was skipped: %s",
                 ds_cstr(&ds));
    ds_destroy(&ds);
}

/* Audits 'flow', with 'actions', for which the visit in 'd' returned
 * RETENTION_SKIP.  Returns false if that was wrong. */
bool
retention_audit(struct retention_dump *d, const struct retention_dp_flow *flow,
                const struct retention_sighting *s,
                const struct ofpbuf *actions,
                retention_translate_func *translate, void *aux)
{
    struct flow_wildcards mask;
    struct flow key, packet;
    struct audit a;
    bool on, same;

    atomic_read_relaxed(&auditing, &on);
    if (!on || retention_only_calls_userspace(actions)) {
        /* The latter is about to be deleted, as it needs its upcall. */
        return true;
    }

    a = (struct audit) {
        .trail = flow->trail, .translate = translate, .aux = aux
    };
    ofpbuf_init(&a.actions, 0);
    odp_flow_key_to_flow(s->key, s->key_len, &key, NULL);
    odp_flow_key_to_mask(s->mask, s->mask_len, &mask, &key, NULL);
    packet = key;

    /* The classifier may now read more bits on account of a rule that none of
     * the flow's packets match.  Then one packet cannot speak for all. */
    tnl_neigh_set_passive(true);
    same = (follows_trail(&a, &key)
            && actions_agree(a.actions.data, a.actions.size,
                             actions->data, actions->size)
            && (!flow_wildcards_has_extra(&mask, &a.wc)
                || rules_follow_trail(&a, d, &key, &mask.masks, &packet)));
    tnl_neigh_set_passive(false);

    /* A change that came after the verdict is for the next round to find. */
    if (!same && retention_changes_since(d->serial)) {
        same = true;
    } else if (!same) {
        d->n_differences++;
        log_difference(s, &packet, actions, &a.actions);
    }
    ofpbuf_uninit(&a.actions);
    return same;
}

static void
unixctl_audit(struct unixctl_conn *conn, int argc, const char *argv[],
              void *aux OVS_UNUSED)
{
    bool on;

    if (argc > 1) {
        if (strcmp(argv[1], "on") && strcmp(argv[1], "off")) {
            unixctl_command_reply_error(conn, "expected \"on\" or \"off\"");
            return;
        }
        atomic_store_relaxed(&auditing, !strcmp(argv[1], "on"));
    }
    atomic_read_relaxed(&auditing, &on);
    unixctl_command_reply(conn, on ? "audit is on\n" : "audit is off\n");
}

void
retention_audit_init(void)
{
    unixctl_command_register("retention/audit", "[on|off]", 0, 1,
                             unixctl_audit, NULL);
}

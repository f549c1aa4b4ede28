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

#include "retention-rule.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"

static const struct {
    enum retention_refusal refusal;     /* For an active rule. */
    enum retention_removal removal;     /* For one that has idled out. */
} bars[] = {
    [RETENTION_BAR_NONE] = { RETENTION_ACCEPTED, RETENTION_REMOVED_DELETE },
    [RETENTION_BAR_FLUSH] = { RETENTION_REFUSED_RESTORED,
                              RETENTION_REMOVED_FLUSH },
    [RETENTION_BAR_MOVE] = { RETENTION_REFUSED_MOVE, RETENTION_REMOVED_MOVE },
    [RETENTION_BAR_PATH] = { RETENTION_REFUSED_PATH, RETENTION_REMOVED_PATH },
    [RETENTION_BAR_PORT] = { RETENTION_REFUSED_PORT, RETENTION_REMOVED_PORT },
    [RETENTION_BAR_RESTORED] = { RETENTION_REFUSED_RESTORED,
                                 RETENTION_REMOVED_EXCLUDED },
};

/* Returns the reason to count for a rule that 'bar' deletes. */
enum retention_removal
retention_bar_removal(enum retention_bar bar)
{
    return bars[bar].removal;
}

void
retention_rule_init(struct rule *rule)
{
    memset(&rule->retention, 0, sizeof rule->retention);
}

/* Notes that a "learn" action has made or refreshed 'rule'.  The caller must
 * hold the rule's mutex. */
void
retention_rule_learned(struct rule *rule)
{
    rule->retention.learned = true;
}

/* Notes that a "fin_timeout" action has shortened a timeout of 'rule'.  The
 * caller must hold the rule's mutex. */
void
retention_rule_shortened(struct rule *rule)
{
    rule->retention.shortened = true;
}

void
retention_rule_set_bar(struct rule *rule, enum retention_bar bar)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.bar = bar;
}

/* Notes that 'rule' idled out at 'when', unless it has done so before. */
void
retention_rule_set_idled_out(struct rule *rule, long long int when)
    OVS_REQUIRES(ofproto_mutex)
{
    if (!rule->retention.idled_out) {
        ovs_mutex_lock(&rule->mutex);
        rule->retention.idled_out = when ? when : -1;
        ovs_mutex_unlock(&rule->mutex);
    }
}

/* Notes the reason to count if 'rule' is deleted now. */
void
retention_rule_set_removal(struct rule *rule, enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.removal = removal;
}

/* Gives new 'rule' the past of 'old_rule', which it modifies. */
void
retention_rule_inherit(struct rule *rule, const struct rule *old_rule)
    OVS_REQUIRES(ofproto_mutex)
{
    ovs_mutex_lock(&rule->mutex);
    ovs_mutex_lock(&old_rule->mutex);
    rule->retention.learned |= old_rule->retention.learned;
    rule->retention.shortened = old_rule->retention.shortened;
    rule->retention.bar = old_rule->retention.bar;
    rule->retention.idled_out = old_rule->retention.idled_out;
    ovs_mutex_unlock(&old_rule->mutex);
    ovs_mutex_unlock(&rule->mutex);
}

/* Deletes 'rule' as having idled out, whether or not it is in use. */
void
retention_rule_expire(struct rule *rule, enum retention_removal removal)
    OVS_REQUIRES(ofproto_mutex)
{
    rule->retention.removal = removal;
    ofproto_rule_expire(rule, OFPRR_IDLE_TIMEOUT);
}

/* Returns the reason why the past of 'rule' forbids its retention, or
 * RETENTION_ACCEPTED. */
enum retention_refusal
retention_rule_refusal(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    enum retention_refusal refusal;

    ovs_mutex_lock(&rule->mutex);
    refusal = (rule->retention.learned ? RETENTION_REFUSED_LEARN
               : rule->retention.shortened ? RETENTION_REFUSED_FIN_TIMEOUT
               : bars[rule->retention.bar].refusal);
    ovs_mutex_unlock(&rule->mutex);

    return refusal;
}

/* Returns the time of the last packet that 'rule' is known to have taken, or
 * of its creation. */
long long int
retention_rule_used(struct rule *rule)
{
    struct pkt_stats stats;
    long long int used;

    rule->ofproto->ofproto_class->rule_get_stats(rule, &stats, &used);
    return used;
}

/* Appends the table, match and actions of 'rule' to 's'. */
void
retention_rule_format(const struct rule *rule, struct ds *s)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    struct ofpact_format_params fp = { .s = s };

    ds_put_format(s, "table=%"PRIu8", ", rule->table_id);
    cls_rule_format(&rule->cr, ofproto_get_tun_tab(rule->ofproto), NULL, s);
    ds_chomp(s, ' ');
    ds_put_cstr(s, " actions=");
    ofpacts_format(actions->ofpacts, actions->ofpacts_len, &fp);
}

/* Returns true if retention gave up 'rule' for its slot while it was
 * active. */
bool
retention_rule_was_evicted(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    return (!rule->retention.inactive
            && rule->retention.removal == RETENTION_REMOVED_SLOT);
}

/* Returns the reason to give a controller for the removal of 'rule'.  Stock
 * would have reported a rule that has idled out, so it must not leave for a
 * reason, such as eviction, that older controllers are never sent. */
uint8_t
retention_removed_reason(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    uint8_t reason = rule->removed_reason;

    return ((rule->retention.idled_out
             || (rule->retention.maybe_idle
                 && retention_rule_was_evicted(rule)))
            && reason != OFPRR_DELETE && reason != OFPRR_HARD_TIMEOUT
            ? OFPRR_IDLE_TIMEOUT : reason);
}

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

#include "retention-ports.h"

#include "bitmap.h"
#include "hash.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-group.h"
#include "retention-actions.h"
#include "retention-region.h"

#define N_BITS (UINT16_MAX + 1)

/* Groups that one trace follows.  They may form a loop. */
#define MAX_GROUPS 256

static size_t
port_bit(ofp_port_t ofp_port)
{
    return ofp_to_u16(ofp_port) % N_BITS;
}

static size_t
group_bit(uint32_t id)
{
    return hash_int(id, 0) % N_BITS;
}

void
retention_ports_init(struct retention_ports *ports, struct ofproto *ofproto)
{
    *ports = (struct retention_ports) {
        .ofproto = ofproto,
        .gone = bitmap_allocate(N_BITS),
        .lost = bitmap_allocate(N_BITS),
        .direct = bitmap_allocate(N_BITS),
        .indirect = bitmap_allocate(N_BITS),
    };
}

void
retention_ports_destroy(struct retention_ports *ports)
{
    bitmap_free(ports->gone);
    bitmap_free(ports->lost);
    bitmap_free(ports->direct);
    bitmap_free(ports->indirect);
}

/* OFPUTIL_PS_LIVE takes in the link, the administrative state, BFD, CFM and
 * LACP. */
static bool
pp_is_down(const struct ofputil_phy_port *pp)
{
    return (!(pp->state & OFPUTIL_PS_LIVE)
            || pp->config & OFPUTIL_PC_PORT_DOWN
            || pp->state & OFPUTIL_PS_LINK_DOWN
            || (pp->state & OFPUTIL_PS_STP_MASK) == OFPUTIL_PS_STP_BLOCK);
}

/* See retention_port_changed(). */
void
retention_ports_changed(struct retention_ports *ports,
                        const struct ofputil_phy_port *old_pp,
                        const struct ofputil_phy_port *new_pp, bool deleted)
{
    /* An added port counts as lost, because a rule that already has its number
     * was meant for some other port. */
    if (!old_pp || (!pp_is_down(old_pp) && pp_is_down(new_pp))) {
        bitmap_set(ports->gone, port_bit(new_pp->port_no), deleted);
        bitmap_set1(ports->lost, port_bit(new_pp->port_no));
        ports->any_lost = true;
    }
}

void
retention_ports_forget_lost(struct retention_ports *ports)
{
    memset(ports->lost, 0, bitmap_n_bytes(N_BITS));
    ports->any_lost = false;
}

void
retention_ports_forget_groups(struct retention_ports *ports)
{
    memset(ports->direct, 0, bitmap_n_bytes(N_BITS));
    memset(ports->indirect, 0, bitmap_n_bytes(N_BITS));
}

/* Traces. */

struct trace {
    struct retention_ports *ports;
    struct retention_reach reach;
    unsigned long *seen;        /* Where to note the next group. */
    int n_groups;

    /* For retention_ports_output(). */
    ofp_port_t preferred;
    ofp_port_t output;
};

static void trace_actions(struct trace *, const struct ofpact *, size_t len,
                          ofp_port_t in_port);

static void
trace_port(struct trace *trace, ofp_port_t ofp_port)
{
    const struct retention_ports *ports = trace->ports;
    const struct ofport *port = ofproto_get_port(ports->ofproto, ofp_port);

    trace->reach.down |= (port ? pp_is_down(&port->pp)
                          : bitmap_is_set(ports->gone, port_bit(ofp_port)));
    trace->reach.lost |= bitmap_is_set(ports->lost, port_bit(ofp_port));
    if (retention_port_is_real(ofp_port)
        && (trace->output == OFPP_NONE || ofp_port == trace->preferred)) {
        trace->output = ofp_port;
    }
}

static const struct ofgroup *
find_group(struct trace *trace, uint32_t id)
{
    if (++trace->n_groups > MAX_GROUPS) {
        /* Assumes the worst about the groups that are left. */
        trace->reach.effects |= RETENTION_OUTPUTS;
        trace->reach.down = trace->reach.lost = true;
        return NULL;
    }
    bitmap_set1(trace->seen, group_bit(id));
    return ofproto_group_lookup(trace->ports->ofproto, id, OVS_VERSION_MAX,
                                false);
}

/* Returns true if a select or fast failover group may choose 'bucket'.  Sets
 * '*lost' if a port that decides this has just been lost. */
static bool
bucket_is_live(struct trace *trace, const struct ofputil_bucket *bucket,
               bool *lost)
{
    const struct ofgroup *group;
    struct ofputil_bucket *other;

    if (!ofputil_bucket_has_liveness(bucket)
        || bucket->watch_port == OFPP_CONTROLLER) {
        return true;
    }

    if (bucket->watch_port != OFPP_ANY) {
        const struct ofport *port = ofproto_get_port(trace->ports->ofproto,
                                                     bucket->watch_port);

        *lost |= bitmap_is_set(trace->ports->lost,
                               port_bit(bucket->watch_port));
        if (port && port->may_enable) {
            return true;
        }
    }

    group = (bucket->watch_group != OFPG_ANY
             ? find_group(trace, bucket->watch_group) : NULL);
    if (group) {
        LIST_FOR_EACH (other, list_node, &group->buckets) {
            if (bucket_is_live(trace, other, lost)) {
                return true;
            }
        }
    }
    return false;
}

/* Follows the buckets that the group with the given 'id' uses at present. */
static void
trace_group(struct trace *trace, uint32_t id)
{
    const struct ofgroup *group = find_group(trace, id);
    unsigned long *seen = trace->seen;
    struct ofputil_bucket *bucket;
    bool chooses, any_live = false;

    if (!group) {
        return;
    }

    trace->seen = trace->ports->indirect;
    chooses = group->type == OFPGT11_SELECT || group->type == OFPGT11_FF;
    LIST_FOR_EACH (bucket, list_node, &group->buckets) {
        if (!chooses || bucket_is_live(trace, bucket, &trace->reach.lost)) {
            trace_actions(trace, bucket->ofpacts, bucket->ofpacts_len,
                          OFPP_NONE);
            any_live = true;
            if (group->type == OFPGT11_FF) {
                break;
            }
        }
    }
    trace->seen = seen;

    if (chooses) {
        /* Each packet gets only some of the effects. */
        trace->reach.effects |= RETENTION_OTHER;
        trace->reach.down |= group->n_buckets && !any_live;
    }
}

static void
trace_actions(struct trace *trace, const struct ofpact *ofpacts, size_t len,
              ofp_port_t in_port)
{
    const struct ofpact *a;

    trace->reach.effects |= (retention_actions_effects(ofpacts, len, in_port)
                             & ~RETENTION_GROUPS);

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, len) {
        if (a->type == OFPACT_OUTPUT) {
            trace_port(trace, ofpact_get_OUTPUT(a)->port);
        } else if (a->type == OFPACT_OUTPUT_TRUNC) {
            trace_port(trace, ofpact_get_OUTPUT_TRUNC(a)->port);
        } else if (a->type == OFPACT_ENQUEUE) {
            trace_port(trace, ofpact_get_ENQUEUE(a)->port);
        } else if (a->type == OFPACT_BUNDLE) {
            const struct ofpact_bundle *bundle = ofpact_get_BUNDLE(a);

            for (size_t i = 0; i < bundle->n_members; i++) {
                trace_port(trace, bundle->members[i]);
            }
        } else if (a->type == OFPACT_GROUP) {
            trace_group(trace, ofpact_get_GROUP(a)->group_id);
        }
    }
}

/* Follows 'rule' from the port that it matches, through any number of groups,
 * to the ports that it sends to. */
struct retention_reach
retention_ports_trace(struct retention_ports *ports, const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    ofp_port_t in_port = retention_match_in_port(&rule->cr.match);
    struct trace trace = { .ports = ports, .seen = ports->direct };

    if (in_port != OFPP_NONE) {
        trace_port(&trace, in_port);
    }
    trace_actions(&trace, actions->ofpacts, actions->ofpacts_len, in_port);
    return trace.reach;
}

/* Returns 'preferred' if 'rule' or its groups send to that port, otherwise the
 * first port that they send to, or OFPP_NONE if they name none. */
ofp_port_t
retention_ports_output(struct retention_ports *ports, const struct rule *rule,
                       ofp_port_t preferred)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    struct trace trace = {
        .ports = ports,
        .seen = ports->direct,
        .preferred = preferred,
        .output = OFPP_NONE,
    };

    trace_actions(&trace, actions->ofpacts, actions->ofpacts_len, OFPP_NONE);
    return trace.output;
}

/* Returns true if 'rule' and its groups send only to the controller. */
bool
retention_ports_only_ask(struct retention_ports *ports,
                         const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    struct trace trace = { .ports = ports, .seen = ports->indirect };

    trace_actions(&trace, actions->ofpacts, actions->ofpacts_len, OFPP_NONE);
    return retention_effects_only_ask(trace.reach.effects);
}

/* Returns false if the change just made to the group with the given 'id'
 * cannot count against any rule traced since retention_ports_forget_groups().
 * That spares the usual changes a look at every inactive rule. */
bool
retention_ports_group_matters(struct retention_ports *ports, uint32_t id)
{
    struct trace trace = { .ports = ports, .seen = ports->direct };

    if (bitmap_is_set(ports->indirect, group_bit(id))) {
        return true;
    }

    /* The rules that send to a deleted group are deleted with it. */
    if (!bitmap_is_set(ports->direct, group_bit(id))
        || !ofproto_group_lookup(ports->ofproto, id, OVS_VERSION_MAX, false)) {
        return false;
    }

    trace_group(&trace, id);
    return (trace.reach.down || !(trace.reach.effects & RETENTION_OUTPUTS)
            || trace.reach.effects & RETENTION_TRANSLATES);
}

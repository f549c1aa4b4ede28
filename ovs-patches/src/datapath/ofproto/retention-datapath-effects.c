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

#include "retention-datapath-effects.h"

#include "flow.h"
#include "netdev.h"
#include "netlink.h"
#include "odp-netlink.h"
#include "ofproto-dpif-xlate-cache.h"
#include "ofproto-dpif-xlate.h"
#include "openvswitch/ofpbuf.h"

static bool
has_urgent_effect(const struct xc_entry *entry)
{
    if (entry->type == XC_NORMAL) {
        /* Every change to the MAC table causes a revalidation, and with it
         * another call. */
        return (entry->normal.is_gratuitous_arp
                || xlate_mac_would_learn(entry->normal.ofproto,
                                         entry->normal.in_port,
                                         entry->normal.dl_src,
                                         entry->normal.vlan));
    }

    /* NetFlow sends its record when the datapath flow is deleted. */
    return (entry->type == XC_LEARN || entry->type == XC_FIN_TIMEOUT
            || entry->type == XC_NETFLOW);
}

/* Returns true if 'actions' do nothing but send the packet to userspace, as
 * for the slow path or the controller.  With a meter, they are
 * "sample(meter, userspace)". */
bool
retention_only_calls_userspace(const struct ofpbuf *actions)
{
    const struct nlattr *a = actions->data;

    if (!actions->size || NLA_ALIGN(a->nla_len) != actions->size) {
        return false;
    } else if (nl_attr_type(a) == OVS_ACTION_ATTR_SAMPLE) {
        a = nl_attr_find_nested(a, OVS_SAMPLE_ATTR_ACTIONS);
        return (a && nl_attr_find_nested(a, OVS_ACTION_ATTR_METER)
                && nl_attr_find_nested(a, OVS_ACTION_ATTR_USERSPACE));
    }
    return nl_attr_type(a) == OVS_ACTION_ATTR_USERSPACE;
}

/* Returns true if the next packet of the flow that was translated into
 * 'xcache' and 'odp_actions' should take an upcall, or will take one in any
 * case. */
bool
retention_needs_upcall(const struct xlate_cache *xcache,
                       const struct ofpbuf *odp_actions)
{
    struct ofpbuf entries = xcache->entries;
    struct xc_entry *entry;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        if (has_urgent_effect(entry)) {
            return true;
        }
    }
    return retention_only_calls_userspace(odp_actions);
}

/* Returns true if 'flow' is a packet that says where a host is.  Only an
 * upcall teaches that to a native tunnel.  Also, a bond drops gratuitous ARP
 * for a few seconds at a time, and nothing is revalidated when those end. */
bool
retention_announces_neighbor(const struct flow *flow)
{
    return (is_arp(flow)
            ? flow->nw_proto == ARP_OP_REPLY || flow->nw_src == flow->nw_dst
            : is_nd(flow, NULL) && flow->tp_src == htons(ND_NEIGHBOR_ADVERT));
}

static bool
pops_tunnel(const struct nlattr *actions, size_t size)
{
    const struct nlattr *a;
    size_t left;

    NL_ATTR_FOR_EACH (a, left, actions, size) {
        if (nl_attr_type(a) == OVS_ACTION_ATTR_TUNNEL_POP
            || (nl_attr_type(a) == OVS_ACTION_ATTR_CLONE
                && pops_tunnel(nl_attr_get(a), nl_attr_get_size(a)))) {
            return true;
        }
    }
    return false;
}

/* Returns true if the flow that was translated into 'xcache' and 'odp_actions'
 * ends a tunnel, which teaches the way back, or sends to a tunnel whose next
 * hop is unknown.  Only an upcall learns or asks for a next hop. */
bool
retention_needs_neighbor(const struct xlate_cache *xcache,
                         const struct ofpbuf *odp_actions)
{
    struct ofpbuf entries = xcache->entries;
    struct xc_entry *entry;
    int n_unknown = 0;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        /* An entry with 'rx' is for the hop to the underlay's bridge. */
        if (entry->type == XC_NETDEV && entry->dev.tx && !entry->dev.rx
            && netdev_get_tunnel_config(entry->dev.tx)) {
            n_unknown++;
        } else if (entry->type == XC_TNL_NEIGH) {
            n_unknown--;
        }
    }
    return n_unknown > 0 || pops_tunnel(odp_actions->data, odp_actions->size);
}

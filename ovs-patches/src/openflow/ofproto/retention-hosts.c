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

#include "retention-hosts.h"

#include "connmgr.h"
#include "dp-packet.h"
#include "retention-actions.h"
#include "retention-bridge.h"

/* Where an address is in "struct flow". */
struct address_field {
    size_t size;
    size_t offset[2];           /* As the destination, and as the source. */
};

#define ADDRESS_FIELD(DST, SRC) {                                   \
        MEMBER_SIZEOF(struct flow, DST),                            \
        { offsetof(struct flow, DST), offsetof(struct flow, SRC) }  \
    }

static const struct address_field fields[] = {
    ADDRESS_FIELD(dl_dst, dl_src),
    ADDRESS_FIELD(nw_dst, nw_src),
    ADDRESS_FIELD(ipv6_dst, ipv6_src),
};

/* Initializes 'end' with the 'source' or else the destination of 'flow'.
 * Takes only the addresses that 'mask' has in full, unless it is null. */
static void
end_init(struct retention_end *end, const struct flow *flow,
         const struct minimask *mask, bool source)
{
    memset(end, 0, sizeof *end);
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        struct retention_address *address = i ? &end->ip : &end->mac;
        size_t offset = fields[i].offset[source];
        size_t size = fields[i].size;
        const char *bytes = (const char *) flow + offset;

        if (!address->size && !is_all_zeros(bytes, size)
            && (!mask || retention_mask_has_field(mask, offset, size))) {
            address->size = size;
            memcpy(address->bytes, bytes, size);
        }
    }
}

/* Initializes 'packet' from 'am'.  Returns false if it is not a frame that a
 * host or a switch has sent to one of the bridge's ports. */
bool
retention_packet_parse(struct retention_packet *packet,
                       const struct ofproto_async_msg *am)
{
    enum {
        FIRST = FLOW_U64_OFFSET(dl_dst),
        N = FLOW_U64S - FIRST,
    };
    const struct ofputil_packet_in *pin = &am->pin.up.base;
    struct retention_region *region = &packet->region;
    struct dp_packet buffer;

    packet->in_port = pin->flow_metadata.flow.in_port.ofp_port;
    if (!retention_port_is_real(packet->in_port)
        || pin->flow_metadata.flow.packet_type != htonl(PT_ETH)) {
        return false;
    }

    retention_region_init_all(region);
    dp_packet_use_const(&buffer, pin->packet, pin->packet_len);
    miniflow_extract(&buffer, &region->flow);
    miniflow_expand(&region->flow, &packet->flow);
    BUILD_ASSERT(N < MAP_T_BITS);
    flowmap_set(&region->mask.masks.map, FIRST, N);
    memset(region->mask_values, 0xff, N * sizeof *region->mask_values);

    end_init(&packet->source, &packet->flow, NULL, true);
    end_init(&packet->destination, &packet->flow, NULL, false);
    return (packet->source.mac.size
            && !eth_addr_is_multicast(packet->flow.dl_src));
}

/* Initializes 'source' and 'destination' with the addresses that 'rule'
 * matches exactly. */
void
retention_hosts_of_rule(const struct rule *rule, struct retention_end *source,
                        struct retention_end *destination)
{
    struct flow flow;

    miniflow_expand(rule->cr.match.flow, &flow);
    end_init(source, &flow, rule->cr.match.mask, true);
    end_init(destination, &flow, rule->cr.match.mask, false);
}

/* Returns the port on which 'rule' puts the host that it names as the 'source'
 * or else as the destination, or OFPP_NONE if it does not show one.  Of
 * several ports, it returns 'preferred' if that is one. */
ofp_port_t
retention_hosts_port(const struct rule *rule, bool source,
                     ofp_port_t preferred)
    OVS_REQUIRES(ofproto_mutex)
{
    return (source ? retention_match_in_port(&rule->cr.match)
            : retention_ports_output(&rule->ofproto->retention->ports, rule,
                                     preferred));
}

/* Searches. */

static void
find_rules(struct ofproto *ofproto, const struct minimatch *match,
           bool (*filter)(const struct minimask *,
                          const struct retention_query *),
           struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_pipeline *p = retention_get_pipeline(ofproto);
    const struct retention_query q = {
        .match = match,
        .max_priority = INT_MAX,
        .roles = RETENTION_ROLE_FORWARD | RETENTION_ROLE_DROP,
        .retainable = true,
        .filter = filter,
    };
    size_t id;

    BITMAP_FOR_EACH_1 (id, p->n_stages, p->occupied) {
        const struct retention_table *t = ofproto->tables[id].retention;

        if (t && t->settings.detect_moves) {
            retention_overlap_find(t->overlap, &q, SIZE_MAX, rules);
        }
    }
}

static bool
has_all_bits(const struct minimask *mask, const struct retention_query *q)
{
    return !minimask_has_extra(mask, q->match->mask);
}

/* Finds the rules that match 'address' exactly, as the 'source' or else as the
 * destination. */
void
retention_hosts_find_naming(struct ofproto *ofproto,
                            const struct retention_address *address,
                            bool source, struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        if (fields[i].size == address->size) {
            struct retention_region region;

            retention_region_init_field(&region, fields[i].offset[source],
                                        address->bytes, address->size);
            find_rules(ofproto, &region.match, has_all_bits, rules);
        }
    }
}

static bool
has_port(const struct minimask *mask)
{
    return MINIFLOW_GET_TYPE(&mask->masks, ofp_port_t, in_port.ofp_port) != 0;
}

static bool
has_source(const struct minimask *mask)
{
    return (RETENTION_MASK_HAS(mask, dl_src)
            || RETENTION_MASK_HAS(mask, nw_src)
            || RETENTION_MASK_HAS(mask, ipv6_src));
}

static bool
has_port_and_source(const struct minimask *mask,
                    const struct retention_query *q OVS_UNUSED)
{
    return has_port(mask) && has_source(mask);
}

/* Finds the rules that match the source of 'packet' and an input port, and
 * that would take 'packet' on that port. */
void
retention_hosts_find_flow(struct ofproto *ofproto,
                          const struct retention_packet *packet,
                          struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    find_rules(ofproto, &packet->region.match, has_port_and_source, rules);
}

static bool
has_port_only(const struct minimask *mask,
              const struct retention_query *q OVS_UNUSED)
{
    return has_port(mask) && !has_source(mask);
}

/* Finds the rules that take packets from 'port' whatever their source. */
void
retention_hosts_find_port(struct ofproto *ofproto, ofp_port_t port,
                          struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_region region;

    retention_region_init_field(&region, offsetof(struct flow, in_port),
                                &port, sizeof port);
    find_rules(ofproto, &region.match, has_port_only, rules);
}

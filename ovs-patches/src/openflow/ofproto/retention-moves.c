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

/* Notices from packet-ins that a host has moved, and ends retention for the
 * rules to and from it.
 *
 * Where a network has several paths, one host's packets arrive on several
 * ports, so a source address on a new port proves nothing.  There are two
 * signs of a move:
 *
 *   - A flow arrives on another port than before.
 *
 *   - A broadcast does, since broadcasts all follow one tree.
 *
 * "Before" is what an earlier packet-in showed or, failing that, what the
 * rules show.  A host that returns to an earlier port may give neither sign,
 * so came_back() has two weaker ones.  A false alarm costs only misses that
 * stock also has. */

#include <config.h>

#include "retention.h"

#include "connmgr.h"
#include "coverage.h"
#include "dp-packet.h"
#include "retention-actions.h"
#include "retention-bridge.h"
#include "retention-hosts.h"
#include "retention-region.h"
#include "timeval.h"

COVERAGE_DEFINE(retention_move);

/* Controllers send discovery frames out of every port, from one address. */
#define LLDP_TYPE 0x88cc
#define BDDP_TYPE 0x8942

/* Milliseconds from a search of the rules in came_back() to the next for the
 * same host, if it found no sign and if it found one. */
#define DOUBT_INTERVAL 100
#define ALARM_INTERVAL (10 * 60 * 1000)

/* Milliseconds after a move in which the controller may still be answering
 * packet-ins from before it.  No rule can idle out in less. */
#define CROSSING_TIME 1000

/* A packet that is on its way to the controller. */
struct packet {
    struct ofproto *ofproto;
    ofp_port_t in_port;
    struct flow flow;
    ovs_u128 flow_hash;                 /* From retention_hosts_prefetch(). */
    struct retention_region region;     /* Its headers, on any port. */
};

/* Adds to 'rules' those that 'filter' and 'match' select, and that a move may
 * concern. */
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
        .movable = true,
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

static bool
has_port_only(const struct minimask *mask,
              const struct retention_query *q OVS_UNUSED)
{
    return has_port(mask) && !has_source(mask);
}

/* Adds to 'rules' those that match 'address' exactly, as the 'source' or else
 * as the destination. */
static void
find_rules_naming(struct ofproto *ofproto,
                  const struct retention_address *address, bool source,
                  struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_region region;
    size_t offset;

    if (address->size == sizeof(struct eth_addr)) {
        offset = (source ? offsetof(struct flow, dl_src)
                  : offsetof(struct flow, dl_dst));
    } else if (address->size == sizeof(ovs_be32)) {
        offset = (source ? offsetof(struct flow, nw_src)
                  : offsetof(struct flow, nw_dst));
    } else {
        offset = (source ? offsetof(struct flow, ipv6_src)
                  : offsetof(struct flow, ipv6_dst));
    }
    retention_region_init_field(&region, offset, address->bytes,
                                address->size);
    find_rules(ofproto, &region.match, has_all_bits, rules);
}

/* Returns the port on which 'rule' puts the host that it names as the 'source'
 * or else as the destination, or OFPP_NONE if it does not show one.  Of
 * several ports, it returns 'preferred' if that is one. */
static ofp_port_t
host_port(const struct rule *rule, bool source, ofp_port_t preferred)
    OVS_REQUIRES(ofproto_mutex)
{
    return (source ? retention_match_in_port(&rule->cr.match)
            : retention_ports_output(&rule->ofproto->retention->ports, rule,
                                     preferred));
}

/* The signs of a move.  Each returns the port that the host has left, or
 * OFPP_NONE if there is no sign. */

/* Looks for a rule that would take 'packet' from its source on another port,
 * where there is none for this port. */
static ofp_port_t
rules_show_flow_moved(const struct packet *packet)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t old_port = OFPP_NONE;
    struct rule_collection rules;
    struct rule *rule;

    rule_collection_init(&rules);
    find_rules(packet->ofproto, &packet->region.match, has_port_and_source,
               &rules);
    RULE_COLLECTION_FOR_EACH (rule, &rules) {
        old_port = retention_match_in_port(&rule->cr.match);
        if (old_port == packet->in_port) {
            old_port = OFPP_NONE;
            break;
        }
    }
    rule_collection_destroy(&rules);
    return old_port;
}

static ofp_port_t
flow_moved(struct retention_hosts *hosts, const struct retention_host *host,
           const struct packet *packet)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t last = retention_hosts_see_flow(hosts, host, &packet->flow_hash,
                                               packet->in_port);

    return (last == OFPP_NONE ? rules_show_flow_moved(packet)
            : last == packet->in_port ? OFPP_NONE
            : last);
}

/* Looks for rules that put 'address' on another port than 'packet''s.  If
 * others put it on this one, the host has several paths, unless 'by_age' is
 * true and all those are newer than the last use of the rest. */
static ofp_port_t
rules_show_address_moved(const struct packet *packet,
                         const struct retention_address *address, bool by_age)
    OVS_REQUIRES(ofproto_mutex)
{
    long long int first_here = LLONG_MAX, last_elsewhere = LLONG_MIN;
    ofp_port_t old_port = OFPP_NONE;

    for (int source = 0; source <= 1; source++) {
        struct rule_collection rules;
        struct rule *rule;

        rule_collection_init(&rules);
        find_rules_naming(packet->ofproto, address, source, &rules);
        RULE_COLLECTION_FOR_EACH (rule, &rules) {
            ofp_port_t port = host_port(rule, source, packet->in_port);

            if (port == packet->in_port) {
                first_here = MIN(first_here,
                                 by_age ? rule->created : LLONG_MIN);
            } else if (port != OFPP_NONE) {
                /* Packets go on being sent to where a host used to be. */
                last_elsewhere = MAX(last_elsewhere,
                                     (source ? retention_rule_used(rule)
                                      : rule->created));
                old_port = port;
            }
        }
        rule_collection_destroy(&rules);
    }
    return last_elsewhere < first_here ? old_port : OFPP_NONE;
}

static ofp_port_t
broadcast_moved(struct retention_hosts *hosts, const struct packet *packet,
                const struct retention_address *address)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t last = retention_hosts_see_broadcast(hosts, address,
                                                    &packet->flow,
                                                    packet->in_port);

    return (last == OFPP_NONE ? rules_show_address_moved(packet, address, true)
            : last == packet->in_port ? OFPP_NONE
            : last);
}

/* Returns true if broadcast 'packet' shows that its 'ip' address has moved,
 * to another port or to another host behind the same port. */
static bool
ip_moved(struct retention_hosts *hosts, const struct packet *packet,
         const struct retention_address *ip)
    OVS_REQUIRES(ofproto_mutex)
{
    bool new_owner = retention_hosts_is_new_owner(hosts, ip, &packet->flow);

    return broadcast_moved(hosts, packet, ip) != OFPP_NONE || new_owner;
}

/* Looks for a host that is back where it used to be.  Either it is on the port
 * that it was seen to leave, or it left unnoticed and now broadcasts on a port
 * where no rule puts it.  A host whose broadcasts always take another path
 * than its flows looks like the latter, so that counts only now and then. */
static ofp_port_t
came_back(struct retention_host *host, const struct packet *packet)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t old_port = OFPP_NONE;

    if (host->may_return && packet->in_port == host->moved_from) {
        return host->moved_to;
    }

    if (eth_addr_is_multicast(packet->flow.dl_dst)
        && host->last_port != OFPP_NONE && host->last_port != packet->in_port
        && time_msec() >= host->next_doubt) {
        for (int i = 0; i < host->n_addresses && old_port == OFPP_NONE; i++) {
            old_port = rules_show_address_moved(packet, &host->addresses[i],
                                                false);
        }
        host->next_doubt = time_msec() + (old_port == OFPP_NONE
                                          ? DOUBT_INTERVAL : ALARM_INTERVAL);
    }
    return old_port;
}

/* The answer to a move. */

/* Deletes those of 'rules' that stock would not have, and leaves the others to
 * expire as usual.  Destroys 'rules'. */
static void
end_retention(struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    RULE_COLLECTION_FOR_EACH (rule, rules) {
        struct retention_table *t = retention_get_table(rule);

        if (rule->state != RULE_INSERTED) {
            continue;
        } else if (rule->retention.idled_out) {
            retention_table_revoke(t, rule, RETENTION_REMOVED_MOVE);
        } else {
            retention_overlap_remove(t->overlap, rule);
            rule->retention.moved = true;
            retention_overlap_insert(t->overlap, rule);
        }
    }
    rule_collection_destroy(rules);
}

static void
end_address(struct ofproto *ofproto, const struct retention_address *address)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule_collection rules;

    rule_collection_init(&rules);
    find_rules_naming(ofproto, address, true, &rules);
    find_rules_naming(ofproto, address, false, &rules);
    end_retention(&rules);
}

/* Ends retention for the rules that take packets from 'port' whatever their
 * source, because they would hide the host's return from the controller. */
static void
end_port(struct ofproto *ofproto, ofp_port_t port)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_region region;
    struct rule_collection rules;

    retention_region_init_field(&region, offsetof(struct flow, in_port),
                                &port, sizeof port);
    rule_collection_init(&rules);
    find_rules(ofproto, &region.match, has_port_only, &rules);
    end_retention(&rules);
}

/* Ends retention for the rules that concern 'host', which has left 'port'. */
static void
end_host(struct ofproto *ofproto, struct retention_host *host, ofp_port_t port)
    OVS_REQUIRES(ofproto_mutex)
{
    uint64_t generation = retention_get_pipeline(ofproto)->generation;

    COVERAGE_INC(retention_move);

    /* In a forwarding loop, hosts move far more often than rules are added. */
    if (host->ended != generation) {
        host->ended = generation;
        for (size_t i = 0; i < host->n_addresses; i++) {
            end_address(ofproto, &host->addresses[i]);
        }
    }
    end_port(ofproto, port);
}

static void
check_packet(struct retention_hosts *hosts, const struct packet *packet)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_host *host = retention_hosts_get(hosts, &packet->flow);
    struct retention_address ip;
    ofp_port_t old_port;

    if (!eth_addr_is_multicast(packet->flow.dl_dst)) {
        old_port = flow_moved(hosts, host, packet);
    } else {
        old_port = broadcast_moved(hosts, packet, &host->addresses[0]);

        /* An IP address can move by itself, from one host to another. */
        if (retention_address_from_ip(&ip, &packet->flow)
            && ip_moved(hosts, packet, &ip) && old_port == OFPP_NONE) {
            COVERAGE_INC(retention_move);
            end_address(packet->ofproto, &ip);
        }
    }

    if (old_port != OFPP_NONE) {
        end_host(packet->ofproto, host, old_port);
        retention_hosts_move(hosts, host, old_port, packet->in_port);
        host->may_return = true;

        /* Its next broadcast from here is not a second move. */
        for (size_t i = 0; i < host->n_addresses; i++) {
            retention_hosts_see_broadcast(hosts, &host->addresses[i],
                                          &packet->flow, packet->in_port);
        }
    } else if ((old_port = came_back(host, packet)) != OFPP_NONE) {
        end_host(packet->ofproto, host, old_port);
        retention_hosts_move(hosts, host, old_port, packet->in_port);

        /* Or a host with two paths would seem to go to and fro for ever. */
        host->may_return = false;
    }
    host->last_port = packet->in_port;
}

/* Fills in 'packet''s flow and region from 'pin'.  Returns false if it does
 * not show where a host is. */
static bool
parse_packet(struct packet *packet, const struct ofputil_packet_in *pin)
{
    enum {
        FIRST = FLOW_U64_OFFSET(dl_dst),
        N = FLOW_U64S - FIRST,
    };
    struct retention_region *region = &packet->region;
    const struct flow *flow = &packet->flow;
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

    return (!eth_addr_is_zero(flow->dl_src)
            && !eth_addr_is_multicast(flow->dl_src)
            && flow->dl_type != htons(LLDP_TYPE)
            && flow->dl_type != htons(BDDP_TYPE));
}

/* Sends 'am' to the controllers, and checks its packet for a move.  Any answer
 * is handled later, so the rules that it adds are not taken for old ones. */
void
retention_send_async_msg(struct ofproto *ofproto,
                         const struct ofproto_async_msg *am)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention *retention = ofproto->retention;
    struct packet packet;

    if (!retention || !retention->hosts
        || !parse_packet(&packet, &am->pin.up.base)) {
        connmgr_send_async_msg(ofproto->connmgr, am);
        return;
    }
    packet.ofproto = ofproto;

    /* Cache misses are most of the check's cost, and the send hides them. */
    retention_hosts_prefetch(retention->hosts, &packet.flow,
                             &packet.flow_hash);
    connmgr_send_async_msg(ofproto->connmgr, am);

    ovs_mutex_lock(&ofproto_mutex);
    check_packet(retention->hosts, &packet);
    ovs_mutex_unlock(&ofproto_mutex);
}

/* Answers that crossed a move. */

/* Ends retention for the rules that were added just after 'host' moved, yet
 * put its 'address' on the port that it left. */
static void
end_crossed(struct ofproto *ofproto, const struct retention_host *host,
            const struct retention_address *address)
    OVS_REQUIRES(ofproto_mutex)
{
    for (int source = 0; source <= 1; source++) {
        struct rule_collection rules, crossed;
        struct rule *rule;

        rule_collection_init(&rules);
        rule_collection_init(&crossed);
        find_rules_naming(ofproto, address, source, &rules);
        RULE_COLLECTION_FOR_EACH (rule, &rules) {
            if (rule->created <= host->move_time + CROSSING_TIME
                && (host_port(rule, source, host->moved_from)
                    == host->moved_from)) {
                rule_collection_add(&crossed, rule);
            }
        }
        rule_collection_destroy(&rules);
        end_retention(&crossed);
    }
}

/* Takes a second look at the hosts that have moved.  Must be called in each
 * sweep, before any rule becomes inactive. */
void
retention_review_moves(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_hosts *hosts = ofproto->retention->hosts;
    struct retention_host *host;
    size_t position = 0;

    while (hosts && (host = retention_hosts_pop_moved(
                         hosts, now - CROSSING_TIME, &position)) != NULL) {
        if (host->ended == retention_get_pipeline(ofproto)->generation) {
            continue;
        }
        for (size_t i = 0; i < host->n_addresses; i++) {
            end_crossed(ofproto, host, &host->addresses[i]);
        }
    }
}

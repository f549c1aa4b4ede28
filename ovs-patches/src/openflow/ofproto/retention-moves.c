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

#include "retention-moves.h"

#include "coverage.h"
#include "retention-admission.h"
#include "retention-bridge.h"
#include "retention-paths.h"
#include "retention-sightings.h"
#include "timeval.h"

COVERAGE_DEFINE(retention_move);

#define N_HOSTS 8192
#define N_WAYS 8
#define N_STREAMS 65536
#define N_ADDRESSES 5

/* Milliseconds from one look at the rules for a host's return to the next, if
 * it found none and if it found one.  The broadcasts of some hosts always take
 * another path than their rules do, which looks like a return. */
#define LOOK_INTERVAL 100
#define ALARM_INTERVAL (10 * 60 * 1000)

/* Milliseconds from one answer to a host's doubtful move to the next. */
#define DOUBT_INTERVAL 1000

/* Milliseconds after a move in which the controller may still be answering
 * packet-ins from before it. */
#define CROSSING_TIME 1000

/* An Ethernet address, on any VLAN. */
struct host {
    /* The Ethernet address, then the IP addresses last used with it.  A move
     * may show in a packet without them, such as a hypervisor's RARP. */
    struct retention_address addresses[N_ADDRESSES];
    uint8_t n_addresses;

    ofp_port_t last_port;       /* Of its last packet-in. */
    ofp_port_t moved_from;      /* In its last move, or OFPP_NONE. */
    ofp_port_t moved_to;
    long long int move_time;
    long long int next_look;
    long long int next_doubt;   /* See leave(). */
};

struct retention_moves {
    /* Hosts are in sets of N_WAYS.  Each has a tag from its hash, or 0. */
    uint16_t tags[N_HOSTS];
    struct host hosts[N_HOSTS];

    /* The note of a stream is a hash of its Ethernet source. */
    struct retention_sightings streams;

    struct retention_sightings departures;  /* Of addresses, from ports. */
    long long int last_move;
};

void
retention_moves_destroy(struct ofproto *ofproto)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct retention_moves *moves = ofproto->retention_moves;

    if (moves) {
        ovs_mutex_lock(&ofproto_mutex);
        ofproto->retention_moves = NULL;
        ovs_mutex_unlock(&ofproto_mutex);

        retention_sightings_destroy(&moves->streams);
        retention_sightings_destroy(&moves->departures);
        free(moves);
    }
}

/* Hosts. */

/* Returns the slot that has 'mac', or else one that it may take. */
static struct host *
host_slot(struct retention_moves *moves, struct eth_addr mac)
{
    uint32_t hash = hash_mac(mac, 0, 0);
    size_t slot = hash % N_HOSTS;
    size_t set = ROUND_DOWN(slot, N_WAYS);
    uint16_t tag = hash >> 16 | 1;

    /* A set fills from its start, and no slot is ever emptied. */
    for (size_t i = set; i < set + N_WAYS; i++) {
        if (moves->tags[i] == tag || !moves->tags[i]) {
            slot = i;
            break;
        }
    }
    moves->tags[slot] = tag;
    return &moves->hosts[slot];
}

/* Returns the sender of 'packet', with that packet's IP address first. */
static struct host *
get_host(struct retention_moves *moves, const struct retention_packet *packet)
{
    struct host *host = host_slot(moves, packet->flow.dl_src);
    const struct retention_end *source = &packet->source;
    struct retention_address *addresses = host->addresses;
    size_t i = 1;

    if (memcmp(&addresses[0], &source->mac, sizeof *addresses)) {
        *host = (struct host) {
            .addresses[0] = source->mac,
            .n_addresses = 1,
            .last_port = packet->in_port,
            .moved_from = OFPP_NONE,
            .moved_to = OFPP_NONE,
        };
    }

    if (source->ip.size) {
        while (i < MIN(host->n_addresses, N_ADDRESSES - 1)
               && memcmp(&addresses[i], &source->ip, sizeof *addresses)) {
            i++;
        }
        host->n_addresses = MAX(host->n_addresses, i + 1);
        memmove(&addresses[2], &addresses[1], (i - 1) * sizeof *addresses);
        addresses[1] = source->ip;
    }
    return host;
}

/* Streams. */

/* A router may use one address on a different port for each VLAN. */
static uint64_t
hash_broadcasts(const struct retention_address *address,
                const struct flow *flow)
{
    return retention_hash(address, sizeof *address,
                          vlan_tci_to_vid(flow->vlans[0].tci));
}

static uint64_t
hash_flow(const struct flow *flow)
{
    /* Everything by which a network may choose among its paths. */
    struct {
        struct in6_addr ipv6[2];
        ovs_be32 ipv4[2];
        ovs_be32 ipv6_label;
        struct eth_addr ethernet[2];
        ovs_be16 words[4];
    } key = {
        { flow->ipv6_src, flow->ipv6_dst },
        { flow->nw_src, flow->nw_dst },
        flow->ipv6_label,
        { flow->dl_src, flow->dl_dst },
        { flow->dl_type, htons(flow->nw_proto), flow->tp_src, flow->tp_dst },
    };

    BUILD_ASSERT(sizeof key == 64); /* No padding. */
    return retention_hash(&key, sizeof key,
                          vlan_tci_to_vid(flow->vlans[0].tci));
}

/* One packet-in under examination. */
struct inquiry {
    struct ofproto *ofproto;
    struct retention_moves *moves;
    const struct retention_packet *packet;
    struct host *host;
    long long int now;
};

enum verdict {
    STAYED,
    MOVED,
    UNKNOWN,                    /* The stream has not been seen before. */
};

/* Notes the packet as the last of the stream with 'hash'.  If the stream has
 * moved, stores the port that it has left in '*from'.  That may be the same
 * port, for an IP address that has passed to another host. */
static enum verdict
follow_stream(const struct inquiry *q, uint64_t hash, ofp_port_t *from)
{
    struct retention_sightings *streams = &q->moves->streams;
    struct retention_sighting last = retention_sightings_get(streams, hash);
    uint16_t sender = hash_mac(q->packet->flow.dl_src, 0, 0);
    ofp_port_t port = q->packet->in_port;

    /* After a move, each of the host's other streams follows it. */
    bool follows = (port == q->host->moved_to
                    && (retention_sighting_age(last, q->now)
                        >= q->now - q->host->move_time));

    retention_sightings_put(streams, hash, port, sender, q->now);
    *from = last.port;
    return (last.port == OFPP_NONE ? UNKNOWN
            : last.note == sender && (last.port == port || follows) ? STAYED
            : MOVED);
}

/* Where the rules put a stream.  Each of these returns a port other than the
 * packet's, or OFPP_NONE if the rules show no move. */

static ofp_port_t
rules_put_flow(const struct inquiry *q)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t port = OFPP_NONE;
    struct rule_collection rules;
    struct rule *rule;

    rule_collection_init(&rules);
    retention_hosts_find_flow(q->ofproto, q->packet, &rules);
    RULE_COLLECTION_FOR_EACH (rule, &rules) {
        port = retention_match_in_port(&rule->cr.match);
        if (port == q->packet->in_port) {
            port = OFPP_NONE;
            break;
        }
    }
    rule_collection_destroy(&rules);
    return port;
}

/* If some rules put 'address' here and some elsewhere, it has several paths,
 * unless all those here are newer than the last use of the rest. */
static ofp_port_t
rules_put_address(const struct inquiry *q,
                  const struct retention_address *address)
    OVS_REQUIRES(ofproto_mutex)
{
    long long int first_here = LLONG_MAX, last_elsewhere = LLONG_MIN;
    ofp_port_t here = q->packet->in_port, elsewhere = OFPP_NONE;

    for (int source = 0; source <= 1; source++) {
        struct rule_collection rules;
        struct rule *rule;

        rule_collection_init(&rules);
        retention_hosts_find_naming(q->ofproto, address, source, &rules);
        RULE_COLLECTION_FOR_EACH (rule, &rules) {
            ofp_port_t port = retention_hosts_port(rule, source, here);

            if (port == here) {
                first_here = MIN(first_here, rule->created);
            } else if (port != OFPP_NONE) {
                /* Packets go on being sent to where a host used to be. */
                last_elsewhere = MAX(last_elsewhere,
                                     (source ? retention_rule_used(rule)
                                      : rule->created));
                elsewhere = port;
            }
        }
        rule_collection_destroy(&rules);
    }
    return last_elsewhere < first_here ? elsewhere : OFPP_NONE;
}

static ofp_port_t
rules_put_host(const struct inquiry *q)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t port = OFPP_NONE;

    for (size_t i = 0; i < q->host->n_addresses && port == OFPP_NONE; i++) {
        port = rules_put_address(q, &q->host->addresses[i]);
    }
    return port;
}

/* The answer to a move. */

/* Initializes 'rules' with those that name any of the 'n' 'addresses'. */
static void
find_naming(struct ofproto *ofproto,
            const struct retention_address *addresses, size_t n,
            struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    rule_collection_init(rules);
    for (size_t i = 0; i < n; i++) {
        retention_hosts_find_naming(ofproto, &addresses[i], true, rules);
        retention_hosts_find_naming(ofproto, &addresses[i], false, rules);
    }
}

/* Ends retention for the rules that name any of the 'n' 'addresses', which
 * seem to have left port 'from', going by a packet-in or 'from_rules'.
 * Returns false if that is in doubt, and so ends only what is safe to end. */
static bool
leave(const struct inquiry *q, const struct retention_address *addresses,
      size_t n, ofp_port_t from, bool from_rules)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t to = q->packet->in_port;
    struct rule_collection rules;
    struct host *host = q->host;

    if (from != to
        && retention_paths_may_detour(q->ofproto, from, to, from_rules)) {
        /* The other rules stay, so each packet would find them again. */
        if (q->now >= host->next_doubt) {
            host->next_doubt = q->now + DOUBT_INTERVAL;
            find_naming(q->ofproto, host->addresses, host->n_addresses,
                        &rules);
            retention_paths_end_starts(&rules);
        }
        return false;
    }

    COVERAGE_INC(retention_move);
    find_naming(q->ofproto, addresses, n, &rules);
    retention_admission_end_all(&rules, RETENTION_BAR_MOVE);
    for (size_t i = 0; i < n && from != to; i++) {
        retention_sightings_put(&q->moves->departures,
                                retention_hash(&addresses[i],
                                               sizeof addresses[i], 0),
                                from, 0, q->now);
    }
    q->moves->last_move = q->now;
    return true;
}

static void
move_host(const struct inquiry *q, ofp_port_t from, bool from_rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct host *host = q->host;
    struct rule_collection rules;

    if (leave(q, host->addresses, host->n_addresses, from, from_rules)) {
        host->moved_from = from;
        host->moved_to = q->packet->in_port;
        host->move_time = q->now;
        host->next_look = 0;

        /* These would hide the host's return from the controller. */
        rule_collection_init(&rules);
        retention_hosts_find_port(q->ofproto, from, &rules);
        retention_admission_end_all(&rules, RETENTION_BAR_MOVE);
    }
}

static void
examine(const struct inquiry *q)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_end *source = &q->packet->source;
    const struct flow *flow = &q->packet->flow;
    bool broadcast = eth_addr_is_multicast(flow->dl_dst);
    ofp_port_t port = q->packet->in_port;
    struct host *host = q->host;
    enum verdict verdict;
    ofp_port_t from;

    verdict = follow_stream(q, (broadcast ? hash_broadcasts(&source->mac, flow)
                                : hash_flow(flow)), &from);
    if (verdict == UNKNOWN) {
        from = broadcast ? rules_put_host(q) : rules_put_flow(q);
    }
    if (verdict != STAYED && from != OFPP_NONE) {
        move_host(q, from, verdict == UNKNOWN);
    } else if (port != host->last_port && q->now >= host->next_look
               && (broadcast || port == host->moved_from)) {
        /* It is on a port where it has lived, after a time elsewhere. */
        from = rules_put_host(q);
        if (from != OFPP_NONE) {
            move_host(q, from, true);
        }
        host->next_look = q->now + (from != OFPP_NONE ? ALARM_INTERVAL
                                    : LOOK_INTERVAL);
    }
    host->last_port = port;

    /* An IP address can also move by itself, from one host to another. */
    if (broadcast && source->ip.size) {
        verdict = follow_stream(q, hash_broadcasts(&source->ip, flow), &from);
        if (verdict == UNKNOWN) {
            from = rules_put_address(q, &source->ip);
        }
        if (verdict != STAYED && from != OFPP_NONE) {
            leave(q, &source->ip, 1, from, verdict == UNKNOWN);
        }
    }
}

/* Looks for a move in 'packet', which retention_paths_packet_in() has passed.
 * The controller's answer is handled later, so the rules that it adds are not
 * taken for old ones. */
void
retention_moves_packet_in(struct ofproto *ofproto,
                          const struct retention_packet *packet)
    OVS_EXCLUDED(ofproto_mutex)
{
    struct inquiry q = {
        .ofproto = ofproto,
        .moves = ofproto->retention_moves,
        .packet = packet,
        .now = time_msec(),
    };

    if (!ofproto->retention->detects_moves) {
        retention_moves_destroy(ofproto);
        return;
    }

    ovs_mutex_lock(&ofproto_mutex);
    if (!q.moves) {
        q.moves = ofproto->retention_moves = xzalloc(sizeof *q.moves);
        retention_sightings_init(&q.moves->streams, N_STREAMS);
        retention_sightings_init(&q.moves->departures, N_HOSTS);
    }
    q.host = get_host(q.moves, packet);
    examine(&q);
    ovs_mutex_unlock(&ofproto_mutex);
}

/* Returns true if 'rule' puts 'address', its 'source' or else its destination,
 * on a port that it has just left. */
static bool
crosses_move(const struct rule *rule, const struct retention_address *address,
             bool source)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_sighting left = retention_sightings_get(
        &rule->ofproto->retention_moves->departures,
        retention_hash(address, sizeof *address, 0));

    return (left.port != OFPP_NONE
            && retention_sighting_age(left, time_msec()) <= CROSSING_TIME
            && retention_hosts_port(rule, source, left.port) == left.port);
}

/* Bars new 'rule' if the controller chose it before it heard of a move. */
void
retention_moves_rule_added(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_moves *moves = rule->ofproto->retention_moves;
    const struct retention_table *t = retention_get_table(rule);
    struct retention_end src, dst;

    /* A learned rule is never retained.  It may also come from a thread that
     * must not read the bridge's ports. */
    if (!moves || !t || !t->settings.detect_moves || !rule->idle_timeout
        || rule->retention.idled_out
        || retention_rule_refusal(rule) == RETENTION_REFUSED_LEARN
        || rule->created > moves->last_move + CROSSING_TIME) {
        return;
    }

    retention_hosts_of_rule(rule, &src, &dst);
    if (crosses_move(rule, &src.mac, true)
        || crosses_move(rule, &src.ip, true)
        || crosses_move(rule, &dst.mac, false)
        || crosses_move(rule, &dst.ip, false)) {
        retention_admission_end(rule, RETENTION_BAR_MOVE);
    }
}

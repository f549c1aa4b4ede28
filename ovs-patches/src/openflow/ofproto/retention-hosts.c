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

#include "bitmap.h"
#include "flow.h"
#include "hash.h"
#include "packets.h"
#include "timeval.h"
#include "util.h"

#define N_HOSTS 8192
#define N_WAYS 8
#define N_SIGHTINGS 65536

/* Where a flow, or a broadcast from some address, last arrived. */
struct sighting {
    uint32_t tag;               /* From the hash of what was seen; never 0. */
    uint32_t serial;            /* Number of moves before it. */
    ofp_port_t port;
    uint16_t sender;            /* Hash of a broadcast's Ethernet source. */
};

struct retention_hosts {
    /* Hosts are in sets of N_WAYS.  Each has a tag from its hash, or 0. */
    uint16_t tags[N_HOSTS];
    struct retention_host hosts[N_HOSTS];
    struct sighting sightings[N_SIGHTINGS];
    uint32_t n_moves;

    /* The hosts for retention_hosts_pop_moved(). */
    unsigned long moved[BITMAP_N_LONGS(N_HOSTS)];
};

struct retention_hosts *
retention_hosts_create(void)
{
    return xzalloc(sizeof(struct retention_hosts));
}

void
retention_hosts_destroy(struct retention_hosts *hosts)
{
    free(hosts);
}

static void
address_init(struct retention_address *address, const void *bytes, size_t size)
{
    memset(address, 0, sizeof *address);
    address->size = size;
    memcpy(address->bytes, bytes, size);
}

static bool
address_equals(const struct retention_address *a,
               const struct retention_address *b)
{
    return !memcmp(a, b, sizeof *a);
}

/* Initializes 'address' to the IP source address in 'flow', which may be ARP,
 * and returns true.  Returns false if there is none. */
bool
retention_address_from_ip(struct retention_address *address,
                          const struct flow *flow)
{
    if (flow->nw_src) {
        address_init(address, &flow->nw_src, sizeof flow->nw_src);
    } else if (ipv6_addr_is_set(&flow->ipv6_src)) {
        address_init(address, &flow->ipv6_src, sizeof flow->ipv6_src);
    } else {
        return false;
    }
    return true;
}

/* Puts 'ip' first among 'host''s IP addresses.  They are needed when a move
 * shows in a packet without one, such as a hypervisor's RARP. */
static void
host_add_ip(struct retention_host *host, const struct retention_address *ip)
{
    size_t i = 1;

    while (i < host->n_addresses && !address_equals(&host->addresses[i], ip)) {
        i++;
    }
    if (i == host->n_addresses) {
        host->ended = 0;
    }
    i = MIN(i, RETENTION_MAX_ADDRESSES - 1);
    host->n_addresses = MAX(host->n_addresses, i + 1);

    memmove(&host->addresses[2], &host->addresses[1], (i - 1) * sizeof *ip);
    host->addresses[1] = *ip;
}

/* Returns the slot that has the sender of 'flow', or else one that it may
 * take. */
static struct retention_host *
host_slot(struct retention_hosts *hosts, const struct flow *flow)
{
    uint32_t hash = hash_mac(flow->dl_src, 0, 0);
    size_t set = ROUND_DOWN(hash % N_HOSTS, N_WAYS);
    uint16_t tag = hash >> 16 | 1;
    size_t slot = hash % N_HOSTS;

    /* A set fills from its start, and no slot is ever emptied. */
    for (size_t i = set; i < set + N_WAYS; i++) {
        if (hosts->tags[i] == tag || !hosts->tags[i]) {
            slot = i;
            break;
        }
    }
    hosts->tags[slot] = tag;
    return &hosts->hosts[slot];
}

/* Returns the host that sent 'flow', valid until the next call. */
struct retention_host *
retention_hosts_get(struct retention_hosts *hosts, const struct flow *flow)
{
    struct retention_host *host = host_slot(hosts, flow);
    struct retention_address address;

    address_init(&address, &flow->dl_src, sizeof flow->dl_src);
    if (!address_equals(&host->addresses[0], &address)) {
        host->addresses[0] = address;
        host->n_addresses = 1;
        host->last_port = host->moved_to = host->moved_from = OFPP_NONE;
        host->ended = 0;
        host->may_return = false;
        host->next_doubt = LLONG_MIN;
        bitmap_set0(hosts->moved, host - hosts->hosts);
    }

    if (retention_address_from_ip(&address, flow)) {
        host_add_ip(host, &address);
    }
    return host;
}

/* Hashes the 'size' bytes of 'key' together with the VLAN of 'flow', since a
 * router may use one address on a different port for each VLAN. */
static void
hash_key(const void *key, size_t size, const struct flow *flow, ovs_u128 *hash)
{
    hash_bytes128(key, size, vlan_tci_to_vid(flow->vlans[0].tci), hash);
}

static struct sighting *
sighting_slot(struct retention_hosts *hosts, const ovs_u128 *hash)
{
    return &hosts->sightings[hash->u64.lo % N_SIGHTINGS];
}

static uint32_t
sighting_tag(const ovs_u128 *hash)
{
    return hash->u64.hi | 1;
}

/* Records that the key with 'hash' was seen on 'port'.  Returns the previous
 * sighting, whose port is OFPP_NONE if there was none. */
static struct sighting
see(struct retention_hosts *hosts, const ovs_u128 *hash, ofp_port_t port,
    uint16_t sender)
{
    struct sighting *slot = sighting_slot(hosts, hash);
    struct sighting old = *slot;

    *slot = (struct sighting) {
        sighting_tag(hash), hosts->n_moves, port, sender
    };
    if (old.tag != slot->tag) {
        old.port = OFPP_NONE;
    }
    return old;
}

/* Stores the hash of 'flow' in '*flow_hash', and starts to fetch what is known
 * about the flow and its sender into the CPU's cache. */
void
retention_hosts_prefetch(struct retention_hosts *hosts,
                         const struct flow *flow, ovs_u128 *flow_hash)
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
    hash_key(&key, sizeof key, flow, flow_hash);

    OVS_PREFETCH(sighting_slot(hosts, flow_hash));
    ovs_prefetch_range(host_slot(hosts, flow),
                       sizeof(struct retention_host) + CACHE_LINE_SIZE);
}

/* Records that the flow with 'flow_hash', from 'host', has arrived on 'port'.
 * Returns the port on which it last did, or OFPP_NONE if that is not known. */
ofp_port_t
retention_hosts_see_flow(struct retention_hosts *hosts,
                         const struct retention_host *host,
                         const ovs_u128 *flow_hash, ofp_port_t port)
{
    struct sighting old = see(hosts, flow_hash, port, 0);

    /* After a move, each of the host's other flows follows it. */
    return (old.port != OFPP_NONE && port == host->moved_to
            && (int32_t) (old.serial - host->move_serial) < 0
            ? OFPP_NONE : old.port);
}

static void
hash_address(const struct retention_address *address, const struct flow *flow,
             ovs_u128 *hash)
{
    /* hash_bytes128() reads whole words. */
    union {
        struct retention_address address;
        uint64_t words[4];
    } key;

    memset(&key, 0, sizeof key);
    key.address = *address;
    hash_key(&key, sizeof key, flow, hash);
}

static uint16_t
hash_sender(const struct flow *flow)
{
    return hash_mac(flow->dl_src, 0, 0);
}

/* Records that a broadcast from 'address', in the VLAN of 'flow', has arrived
 * on 'port'.  Returns the port on which one last did, or OFPP_NONE if that is
 * not known. */
ofp_port_t
retention_hosts_see_broadcast(struct retention_hosts *hosts,
                              const struct retention_address *address,
                              const struct flow *flow, ofp_port_t port)
{
    ovs_u128 hash;

    hash_address(address, flow, &hash);
    return see(hosts, &hash, port, hash_sender(flow)).port;
}

/* Returns true if the last broadcast from 'ip', in the VLAN of 'flow', is
 * known to have had another Ethernet source than 'flow'. */
bool
retention_hosts_is_new_owner(struct retention_hosts *hosts,
                             const struct retention_address *ip,
                             const struct flow *flow)
{
    const struct sighting *last;
    ovs_u128 hash;

    hash_address(ip, flow, &hash);
    last = sighting_slot(hosts, &hash);
    return (last->tag == sighting_tag(&hash)
            && last->sender != hash_sender(flow));
}

/* Records that 'host' has moved 'from' one port 'to' another. */
void
retention_hosts_move(struct retention_hosts *hosts,
                     struct retention_host *host,
                     ofp_port_t from, ofp_port_t to)
{
    host->moved_from = from;
    host->moved_to = to;
    host->move_serial = ++hosts->n_moves;
    host->move_time = time_msec();
    bitmap_set1(hosts->moved, host - hosts->hosts);
}

/* Returns a host whose last move was no later than 'when', and has not been
 * returned before, or NULL if there is none.  '*position' must be 0 at the
 * first of a series of calls. */
struct retention_host *
retention_hosts_pop_moved(struct retention_hosts *hosts, long long int when,
                          size_t *position)
{
    size_t i;

    BITMAP_FOR_EACH_1_RANGE (i, *position, N_HOSTS, hosts->moved) {
        if (hosts->hosts[i].move_time <= when) {
            bitmap_set0(hosts->moved, i);
            *position = i + 1;
            return &hosts->hosts[i];
        }
    }
    return NULL;
}

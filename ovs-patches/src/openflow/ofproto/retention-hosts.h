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

#ifndef OFPROTO_RETENTION_HOSTS_H
#define OFPROTO_RETENTION_HOSTS_H 1

/* A memory of the ports on which packet-ins have shown hosts and their flows.
 *
 * It has a fixed size, so no amount of traffic makes it grow.  A new record
 * simply overwrites an old one. */

#include "openvswitch/flow.h"

/* An Ethernet, IPv4 or IPv6 address, which its size tells apart. */
struct retention_address {
    uint8_t size;
    uint8_t bytes[16];
};

bool retention_address_from_ip(struct retention_address *,
                               const struct flow *);

#define RETENTION_MAX_ADDRESSES 5

/* An Ethernet address, on any VLAN. */
struct retention_host {
    /* The Ethernet address, then the IP addresses last used with it. */
    struct retention_address addresses[RETENTION_MAX_ADDRESSES];
    uint8_t n_addresses;

    /* Each port is OFPP_NONE if there is none. */
    ofp_port_t last_port;       /* Of its last packet-in. */
    ofp_port_t moved_from;      /* In its last move. */
    ofp_port_t moved_to;
    uint32_t move_serial;
    long long int move_time;

    /* The pipeline's generation when retention was last ended for all of the
     * addresses, or 0. */
    uint64_t ended;

    bool may_return;            /* Is it a move if it is on 'moved_from'? */
    long long int next_doubt;   /* See came_back() in retention-moves.c. */
};

struct retention_hosts *retention_hosts_create(void);
void retention_hosts_destroy(struct retention_hosts *);

void retention_hosts_prefetch(struct retention_hosts *, const struct flow *,
                              ovs_u128 *flow_hash);
struct retention_host *retention_hosts_get(struct retention_hosts *,
                                           const struct flow *);
void retention_hosts_move(struct retention_hosts *, struct retention_host *,
                          ofp_port_t from, ofp_port_t to);
struct retention_host *retention_hosts_pop_moved(struct retention_hosts *,
                                                 long long int when,
                                                 size_t *position);

ofp_port_t retention_hosts_see_flow(struct retention_hosts *,
                                    const struct retention_host *,
                                    const ovs_u128 *flow_hash, ofp_port_t);
ofp_port_t retention_hosts_see_broadcast(struct retention_hosts *,
                                         const struct retention_address *,
                                         const struct flow *, ofp_port_t);
bool retention_hosts_is_new_owner(struct retention_hosts *,
                                  const struct retention_address *ip,
                                  const struct flow *);

#endif /* ofproto/retention-hosts.h */

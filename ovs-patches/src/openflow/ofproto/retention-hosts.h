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

/* The hosts that packets and rules name, and where rules put them. */

#include "ofproto-provider.h"
#include "retention-region.h"

struct ofproto_async_msg;

/* An Ethernet, IPv4 or IPv6 address, which its size tells apart. */
struct retention_address {
    uint8_t size;
    uint8_t bytes[16];
};

/* One end of a flow.  An address that is not known has size 0. */
struct retention_end {
    struct retention_address mac;
    struct retention_address ip;        /* Also from ARP. */
};

/* A packet that has been sent to the controller. */
struct retention_packet {
    ofp_port_t in_port;
    struct flow flow;
    struct retention_region region;     /* Its headers, on any port. */
    struct retention_end source;
    struct retention_end destination;
};

bool retention_packet_parse(struct retention_packet *,
                            const struct ofproto_async_msg *);

void retention_hosts_of_rule(const struct rule *, struct retention_end *source,
                             struct retention_end *destination);
ofp_port_t retention_hosts_port(const struct rule *, bool source,
                                ofp_port_t preferred)
    OVS_REQUIRES(ofproto_mutex);

/* Searches.  Each adds to a collection the rules of a bridge that forward or
 * drop, and that may yet be retained. */
void retention_hosts_find_naming(struct ofproto *,
                                 const struct retention_address *, bool source,
                                 struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);
void retention_hosts_find_flow(struct ofproto *,
                               const struct retention_packet *,
                               struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);
void retention_hosts_find_port(struct ofproto *, ofp_port_t,
                               struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-hosts.h */

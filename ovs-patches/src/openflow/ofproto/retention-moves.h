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

#ifndef OFPROTO_RETENTION_MOVES_H
#define OFPROTO_RETENTION_MOVES_H 1

/* Notices from packet-ins that a host has moved, and ends retention for the
 * rules to and from it.
 *
 * Where a network has several paths, one host's packets arrive on several
 * ports, so a known source on a new port proves nothing.  But each "stream"
 * keeps to one port: a flow has one path, and a host's broadcasts follow one
 * tree.  So a host has moved if one of its streams has.
 *
 * A stream was where its last packet-in came from.  The rules stand in for
 * that if there was none, or if the host has been seen elsewhere since. */

#include "retention-hosts.h"

void retention_moves_packet_in(struct ofproto *,
                               const struct retention_packet *)
    OVS_EXCLUDED(ofproto_mutex);
void retention_moves_rule_added(struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_moves_destroy(struct ofproto *)
    OVS_EXCLUDED(ofproto_mutex);

#endif /* ofproto/retention-moves.h */

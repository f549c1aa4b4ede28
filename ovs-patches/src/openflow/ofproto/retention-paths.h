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

#ifndef OFPROTO_RETENTION_PATHS_H
#define OFPROTO_RETENTION_PATHS_H 1

/* Keeps paths over several switches together.
 *
 * Some controllers install a whole path when a packet misses on a host's port,
 * and merely flood one that misses further on.  Under them, a switch must not
 * keep the rule that starts a path after a later switch has lost its own:
 * every packet of the flow would then be flooded.  Giving up the first rule is
 * always safe, since the next packet has the whole path installed again.
 *
 * A switch cannot see the others, so it takes them to have its own settings,
 * and lets the rules that start a path go first.  It learns which of its ports
 * lead to other switches from packet-ins and from the controller's answers.
 *
 * This module's state belongs to the main thread. */

#include "retention-hosts.h"

struct ofconn;

bool retention_paths_packet_in(struct ofproto *,
                               const struct ofproto_async_msg *,
                               struct retention_packet *)
    OVS_EXCLUDED(ofproto_mutex);
void retention_paths_packet_out(struct ofproto *, const struct ofconn *);
void retention_paths_rule_added(struct rule *, const struct ofconn *)
    OVS_REQUIRES(ofproto_mutex);
long long int retention_paths_reprieve(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_paths_sweep(struct ofproto *, long long int now)
    OVS_REQUIRES(ofproto_mutex);
void retention_paths_port_changed(struct ofproto *,
                                  const struct ofputil_phy_port *old_pp,
                                  const struct ofputil_phy_port *new_pp);
void retention_paths_destroy(struct ofproto *);

bool retention_paths_may_detour(const struct ofproto *, ofp_port_t from,
                                ofp_port_t to, bool from_rules);
bool retention_paths_rule_starts(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
void retention_paths_end_starts(struct rule_collection *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-paths.h */

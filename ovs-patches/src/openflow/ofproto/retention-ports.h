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

#ifndef OFPROTO_RETENTION_PORTS_H
#define OFPROTO_RETENTION_PORTS_H 1

/* The state of a bridge's ports, and where a rule sends packets, given that
 * state and the bridge's groups. */

#include "ofproto-provider.h"

struct retention_ports {
    struct ofproto *ofproto;

    /* Bitmaps of OpenFlow port numbers. */
    unsigned long *gone;        /* Deleted, and not added again. */
    unsigned long *lost;        /* Since retention_ports_forget_lost(). */
    bool any_lost;

    /* Bitmaps of the hashed IDs of groups that traces have looked at. */
    unsigned long *direct;      /* As the output of a rule. */
    unsigned long *indirect;    /* From another group, or as a fallback. */
};

void retention_ports_init(struct retention_ports *, struct ofproto *);
void retention_ports_destroy(struct retention_ports *);

void retention_ports_changed(struct retention_ports *,
                             const struct ofputil_phy_port *old_pp,
                             const struct ofputil_phy_port *new_pp,
                             bool deleted);
void retention_ports_forget_lost(struct retention_ports *);

bool retention_ports_group_matters(struct retention_ports *, uint32_t id);
void retention_ports_forget_groups(struct retention_ports *);

/* Where a rule sends packets. */
struct retention_reach {
    unsigned int effects;       /* With each group replaced by its own. */
    bool down;                  /* It uses a port that is down or gone. */
    bool lost;                  /* It used a port that has just been lost. */
};

struct retention_reach retention_ports_trace(struct retention_ports *,
                                             const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
ofp_port_t retention_ports_output(struct retention_ports *,
                                  const struct rule *, ofp_port_t preferred)
    OVS_REQUIRES(ofproto_mutex);
bool retention_ports_only_ask(struct retention_ports *, const struct rule *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-ports.h */

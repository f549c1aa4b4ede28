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

#ifndef OFPROTO_RETENTION_ACTIONS_H
#define OFPROTO_RETENTION_ACTIONS_H 1

/* What a list of actions does with a packet, as far as the list itself shows.
 * Groups are left to retention-ports.h and other tables to
 * retention-pipeline.h. */

#include "ofproto-provider.h"

enum retention_effect {
    RETENTION_ASKS = 1 << 0,        /* Sends to the controller. */
    RETENTION_OUTPUTS = 1 << 1,     /* Sends to anywhere else. */
    RETENTION_GROUPS = 1 << 2,      /* Sends to a group. */
    RETENTION_JUMPS = 1 << 3,       /* Looks the packet up in a table. */
    RETENTION_FORKS = 1 << 4,       /* Does so more than once. */
    RETENTION_REWRITES = 1 << 5,    /* Changes more than its registers. */
    RETENTION_CLEARS = 1 << 6,      /* Discards the action set. */
    RETENTION_CLAUSE = 1 << 7,      /* Is part of a conjunctive match. */
    RETENTION_OTHER = 1 << 8,       /* Does something else, like "learn". */

    /* Rewrites an IP address or a transport port, or tracks the connection.
     * Always comes with RETENTION_REWRITES. */
    RETENTION_TRANSLATES = 1 << 9,
};

/* The effects that change a packet but do not decide where it goes. */
#define RETENTION_EDITS \
    (RETENTION_REWRITES | RETENTION_TRANSLATES | RETENTION_CLEARS)

/* Returns true if actions with 'effects' send to the controller and leave no
 * other trace, so that a packet that they take is in effect a table miss. */
static inline bool
retention_effects_only_ask(unsigned int effects)
{
    return (effects & ~RETENTION_EDITS) == RETENTION_ASKS;
}

unsigned int retention_actions_effects(const struct ofpact *, size_t len,
                                       ofp_port_t in_port);
unsigned int retention_rule_effects(const struct rule *);
uint8_t retention_rule_role(const struct rule *, unsigned int effects)
    OVS_REQUIRES(ofproto_mutex);

/* In "resubmit", stands for the table that the action is in. */
#define RETENTION_SAME_TABLE 255

int retention_action_jump(const struct ofpact *);
bool retention_field_is_scratch(const struct mf_field *);

/* Returns true if a host can be attached to 'port'. */
static inline bool
retention_port_is_real(ofp_port_t port)
{
    return ofp_to_u16(port) < ofp_to_u16(OFPP_MAX) || port == OFPP_LOCAL;
}

#endif /* ofproto/retention-actions.h */

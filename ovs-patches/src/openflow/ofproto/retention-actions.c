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

#include "retention-actions.h"

#include "openvswitch/ofp-actions.h"

/* Returns the table in which 'a' looks the packet up, or -1 if it does not. */
int
retention_action_jump(const struct ofpact *a)
{
    if (a->type == OFPACT_GOTO_TABLE) {
        return ofpact_get_GOTO_TABLE(a)->table_id;
    } else if (a->type == OFPACT_RESUBMIT) {
        return ofpact_get_RESUBMIT(a)->table_id;
    } else if (a->type == OFPACT_CT
               && ofpact_get_CT(a)->recirc_table != NX_CT_RECIRC_NONE) {
        return ofpact_get_CT(a)->recirc_table;
    } else if (a->type == OFPACT_OUTPUT
               && ofpact_get_OUTPUT(a)->port == OFPP_TABLE) {
        return 0;
    }
    return -1;
}

/* Returns true if 'field' only passes data from one table to another. */
bool
retention_field_is_scratch(const struct mf_field *field)
{
    return (field->id == MFF_METADATA
            || (field->id >= MFF_REG0
                && field->id < MFF_XXREG0 + FLOW_N_XXREGS));
}

static unsigned int
write_effects(const struct mf_field *field)
{
    /* The cast allows a default. */
    switch ((int) field->id) {
    case MFF_ARP_SPA:
    case MFF_ARP_TPA:
    case MFF_IPV4_DST:
    case MFF_IPV4_SRC:
    case MFF_IPV6_DST:
    case MFF_IPV6_SRC:
    case MFF_SCTP_DST:
    case MFF_SCTP_SRC:
    case MFF_TCP_DST:
    case MFF_TCP_SRC:
    case MFF_UDP_DST:
    case MFF_UDP_SRC:
        return RETENTION_REWRITES | RETENTION_TRANSLATES;

    default:
        return retention_field_is_scratch(field) ? 0 : RETENTION_REWRITES;
    }
}

static unsigned int
output_effects(ofp_port_t port, ofp_port_t in_port)
{
    return (port == OFPP_CONTROLLER ? RETENTION_ASKS
            : port == OFPP_NONE || port == in_port ? 0
            : port == OFPP_TABLE ? RETENTION_OUTPUTS | RETENTION_JUMPS
            : RETENTION_OUTPUTS);
}

static unsigned int
action_effects(const struct ofpact *a, ofp_port_t in_port)
{
    /* The cast allows a default, which is the safe answer for actions that
     * are not named here. */
    switch ((int) a->type) {
    case OFPACT_OUTPUT:
        return output_effects(ofpact_get_OUTPUT(a)->port, in_port);

    case OFPACT_CONTROLLER:
        return RETENTION_ASKS;

    case OFPACT_BUNDLE:
    case OFPACT_ENQUEUE:
    case OFPACT_OUTPUT_REG:
    case OFPACT_OUTPUT_TRUNC:
        return RETENTION_OUTPUTS;

    case OFPACT_GROUP:
        return RETENTION_GROUPS;

    case OFPACT_GOTO_TABLE:
        return RETENTION_JUMPS;

    case OFPACT_RESUBMIT:
        return (ofpact_get_RESUBMIT(a)->in_port != OFPP_IN_PORT
                || ofpact_get_RESUBMIT(a)->with_ct_orig
                ? RETENTION_JUMPS | RETENTION_REWRITES : RETENTION_JUMPS);

    case OFPACT_CT:
        return (RETENTION_OTHER | RETENTION_REWRITES | RETENTION_TRANSLATES
                | (retention_action_jump(a) >= 0 ? RETENTION_JUMPS : 0));

    case OFPACT_SET_FIELD:
        return write_effects(ofpact_get_SET_FIELD(a)->field);

    case OFPACT_REG_MOVE:
        return write_effects(ofpact_get_REG_MOVE(a)->dst.field);

    case OFPACT_STACK_POP:
        return (RETENTION_REWRITES
                | write_effects(ofpact_get_STACK_POP(a)->subfield.field));

    case OFPACT_MULTIPATH:
        return (RETENTION_REWRITES
                | write_effects(ofpact_get_MULTIPATH(a)->dst.field));

    case OFPACT_SET_IPV4_DST:
    case OFPACT_SET_IPV4_SRC:
    case OFPACT_SET_L4_DST_PORT:
    case OFPACT_SET_L4_SRC_PORT:
        return RETENTION_REWRITES | RETENTION_TRANSLATES;

    case OFPACT_CT_CLEAR:
    case OFPACT_DELETE_FIELD:
    case OFPACT_POP_MPLS:
    case OFPACT_PUSH_MPLS:
    case OFPACT_PUSH_VLAN:
    case OFPACT_SET_ETH_DST:
    case OFPACT_SET_ETH_SRC:
    case OFPACT_SET_IP_DSCP:
    case OFPACT_SET_IP_ECN:
    case OFPACT_SET_IP_TTL:
    case OFPACT_SET_MPLS_LABEL:
    case OFPACT_SET_MPLS_TC:
    case OFPACT_SET_MPLS_TTL:
    case OFPACT_SET_TUNNEL:
    case OFPACT_SET_VLAN_PCP:
    case OFPACT_SET_VLAN_VID:
    case OFPACT_STRIP_VLAN:
        return RETENTION_REWRITES;

    case OFPACT_CLONE:
    case OFPACT_METER:
    case OFPACT_NOTE:
    case OFPACT_POP_QUEUE:
    case OFPACT_SET_QUEUE:
    case OFPACT_STACK_PUSH:
    case OFPACT_WRITE_ACTIONS:
    case OFPACT_WRITE_METADATA:
        return 0;

    case OFPACT_CLEAR_ACTIONS:
        return RETENTION_CLEARS;

    case OFPACT_EXIT:
        return RETENTION_CLEARS | RETENTION_OTHER;

    case OFPACT_CONJUNCTION:
        return RETENTION_CLAUSE;

    default:
        return RETENTION_OTHER | RETENTION_REWRITES;
    }
}

/* Returns the RETENTION_* effects of the 'len' bytes of 'ofpacts' on a packet
 * from 'in_port', which is OFPP_NONE if it is not known. */
unsigned int
retention_actions_effects(const struct ofpact *ofpacts, size_t len,
                          ofp_port_t in_port)
{
    unsigned int effects = 0;
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, len) {
        /* An earlier action may have changed the input port. */
        unsigned int more = action_effects(a, (effects & RETENTION_REWRITES
                                               ? OFPP_NONE : in_port));

        effects |= more | (effects & more & RETENTION_JUMPS
                           ? RETENTION_FORKS : 0);
    }
    return effects;
}

/* Returns the effects of 'rule''s actions.  An output counts even if it is to
 * the port that 'rule' matches, which "resubmit" can fake. */
unsigned int
retention_rule_effects(const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);

    return retention_actions_effects(actions->ofpacts, actions->ofpacts_len,
                                     OFPP_NONE);
}

/* Returns the RETENTION_ROLE_* of 'rule', whose actions have 'effects'. */
uint8_t
retention_rule_role(const struct rule *rule, unsigned int effects)
    OVS_REQUIRES(ofproto_mutex)
{
    effects &= ~RETENTION_EDITS;
    if (retention_effects_only_ask(effects)) {
        return RETENTION_ROLE_PUNT;
    } else if (!(effects & ~RETENTION_OTHER)) {
        return RETENTION_ROLE_DROP;
    }

    /* With an idle timeout the rule might be retained itself, and no rule may
     * depend on one that stock would not have. */
    effects &= ~RETENTION_ASKS;
    return ((effects == RETENTION_JUMPS || effects == RETENTION_GROUPS)
            && !rule->idle_timeout
            ? RETENTION_ROLE_PASS : RETENTION_ROLE_FORWARD);
}

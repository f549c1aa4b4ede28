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

#include "flow.h"
#include "hmapx.h"
#include "openvswitch/ofp-actions.h"

/* Returns true if 'rule' sends packets to the controller and does nothing else
 * with them, so that a packet that it takes is in effect a table miss. */
bool
retention_rule_punts(const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;
    bool punts = false;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        if (a->type == OFPACT_CONTROLLER
            || (a->type == OFPACT_OUTPUT
                && ofpact_get_OUTPUT(a)->port == OFPP_CONTROLLER)) {
            punts = true;
        } else if (a->type != OFPACT_NOTE
                   && a->type != OFPACT_METER
                   && a->type != OFPACT_CLEAR_ACTIONS
                   && a->type != OFPACT_WRITE_ACTIONS) {
            return false;
        }
    }
    return punts;
}

/* Returns true if 'rule' sends packets nowhere, not even to another table. */
bool
retention_rule_drops(const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        if (a->type == OFPACT_OUTPUT || a->type == OFPACT_OUTPUT_REG
            || a->type == OFPACT_OUTPUT_TRUNC || a->type == OFPACT_ENQUEUE
            || a->type == OFPACT_BUNDLE || a->type == OFPACT_GROUP
            || a->type == OFPACT_CONTROLLER || a->type == OFPACT_RESUBMIT
            || a->type == OFPACT_GOTO_TABLE || a->type == OFPACT_CT) {
            return false;
        }
    }
    return true;
}

/* Returns true if 'ofpacts' send to a port for which 'test' returns true.
 * Adds the groups that they send to to 'groups'. */
static bool
ofpacts_use_port(const struct ofproto *ofproto, const struct ofpact *ofpacts,
                 size_t ofpacts_len, retention_port_func *test,
                 struct hmapx *groups)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, ofpacts_len) {
        const ofp_port_t *ports = NULL;
        size_t n_ports = 1;

        if (a->type == OFPACT_OUTPUT) {
            ports = &ofpact_get_OUTPUT(a)->port;
        } else if (a->type == OFPACT_OUTPUT_TRUNC) {
            ports = &ofpact_get_OUTPUT_TRUNC(a)->port;
        } else if (a->type == OFPACT_ENQUEUE) {
            ports = &ofpact_get_ENQUEUE(a)->port;
        } else if (a->type == OFPACT_BUNDLE) {
            ports = ofpact_get_BUNDLE(a)->members;
            n_ports = ofpact_get_BUNDLE(a)->n_members;
        } else if (a->type == OFPACT_GROUP) {
            struct ofgroup *group = ofproto_group_lookup(
                ofproto, ofpact_get_GROUP(a)->group_id, OVS_VERSION_MAX,
                false);

            if (group) {
                hmapx_add(groups, group);
            }
        }

        for (size_t i = 0; ports && i < n_ports; i++) {
            if (test(ofproto, ports[i])) {
                return true;
            }
        }
    }
    return false;
}

/* Returns true if 'rule' matches on, or sends to, a port for which 'test'
 * returns true, whether directly or through any number of groups. */
bool
retention_rule_uses_port(const struct rule *rule, retention_port_func *test)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct minimatch *match = &rule->cr.match;
    const struct ofproto *ofproto = rule->ofproto;
    struct hmapx found = HMAPX_INITIALIZER(&found);
    struct hmapx seen = HMAPX_INITIALIZER(&seen);
    bool uses;

    if (MINIFLOW_GET_TYPE(&match->mask->masks, ofp_port_t, in_port.ofp_port)
        && test(ofproto, MINIFLOW_GET_TYPE(match->flow, ofp_port_t,
                                           in_port.ofp_port))) {
        return true;
    }

    uses = ofpacts_use_port(ofproto, actions->ofpacts, actions->ofpacts_len,
                            test, &found);
    while (!uses && !hmapx_is_empty(&found)) {
        struct hmapx_node *node = CONTAINER_OF(hmap_first(&found.map),
                                               struct hmapx_node, hmap_node);
        struct ofgroup *group = node->data;
        struct ofputil_bucket *bucket;

        hmapx_delete(&found, node);
        if (hmapx_add(&seen, group)) {
            LIST_FOR_EACH (bucket, list_node, &group->buckets) {
                uses = uses || ofpacts_use_port(ofproto, bucket->ofpacts,
                                                bucket->ofpacts_len, test,
                                                &found);
            }
        }
    }
    hmapx_destroy(&found);
    hmapx_destroy(&seen);

    return uses;
}

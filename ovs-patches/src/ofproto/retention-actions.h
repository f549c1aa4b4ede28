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

/* What retention needs to know about where a rule sends packets. */

#include "ofproto-provider.h"

bool retention_rule_punts(const struct rule *);
bool retention_rule_drops(const struct rule *);

typedef bool retention_port_func(const struct ofproto *, ofp_port_t);
bool retention_rule_uses_port(const struct rule *, retention_port_func *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-actions.h */

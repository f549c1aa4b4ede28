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

#ifndef OFPROTO_RETENTION_DATAPATH_EFFECTS_H
#define OFPROTO_RETENTION_DATAPATH_EFFECTS_H 1

/* Finds the datapath flows that must not be retained.
 *
 * An upcall has its side effects at once.  A packet that hits a datapath flow
 * has them only at the next dump.  If a returning packet would teach the
 * switch something, its reply could be forwarded wrongly in the meantime, so
 * it has to take the upcall. */

#include <stdbool.h>

struct flow;
struct ofpbuf;
struct xlate_cache;

bool retention_needs_upcall(const struct xlate_cache *,
                            const struct ofpbuf *odp_actions);
bool retention_only_calls_userspace(const struct ofpbuf *odp_actions);
bool retention_announces_neighbor(const struct flow *);

/* Only for a datapath with native tunnels. */
bool retention_needs_neighbor(const struct xlate_cache *,
                              const struct ofpbuf *odp_actions);

#endif /* ofproto/retention-datapath-effects.h */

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

#ifndef OFPROTO_RETENTION_AUDIT_H
#define OFPROTO_RETENTION_AUDIT_H 1

/* Translates the flows that retention has skipped, to check that verdict. */

#include "retention-datapath-dump.h"

/* Translates the packet 'flow' into 'wc' and 'actions'.  Returns false if the
 * result may not be cached as it is. */
typedef bool retention_translate_func(const struct flow *,
                                      struct flow_wildcards *wc,
                                      struct ofpbuf *actions, void *aux);

void retention_audit_init(void);
bool retention_audit(struct retention_dump *, const struct retention_dp_flow *,
                     const struct retention_sighting *,
                     const struct ofpbuf *actions,
                     retention_translate_func *, void *aux);

#endif /* ofproto/retention-audit.h */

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

#ifndef OFPROTO_RETENTION_FALLBACK_H
#define OFPROTO_RETENTION_FALLBACK_H 1

/* What would become of a rule's packets if the rule were gone.
 *
 * A rule may be inactive only if they would all go to the controller and
 * nowhere else.  The answer errs toward "no".  A "yes" leaves marks on the
 * rules, tables and groups that it rests on, so that a change to one of them
 * is known to need another look. */

#include "retention-pipeline.h"

/* What keeps some packets from going only to the controller. */
struct retention_obstacle {
    int table_id;
    const struct rule *rule;    /* NULL for a miss in that table. */
};

bool retention_fallback_asks(struct retention_pipeline *, const struct rule *,
                             bool needs_controller,
                             struct retention_obstacle *)
    OVS_REQUIRES(ofproto_mutex);
bool retention_fallback_survives(struct retention_pipeline *,
                                 const struct rule *, const struct rule *lower)
    OVS_REQUIRES(ofproto_mutex);

bool retention_jumps_drop(struct retention_pipeline *, const struct rule *);

#endif /* ofproto/retention-fallback.h */

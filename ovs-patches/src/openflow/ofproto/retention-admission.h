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

#ifndef OFPROTO_RETENTION_ADMISSION_H
#define OFPROTO_RETENTION_ADMISSION_H 1

/* Which rules may become inactive, and which may stay so. */

#include "retention-fallback.h"
#include "retention-table.h"

enum retention_refusal retention_admission_check_rule(
    const struct retention_table *, const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
enum retention_refusal retention_admission_check(
    const struct retention_table *, const struct rule *,
    struct retention_obstacle *)
    OVS_REQUIRES(ofproto_mutex);

void retention_admission_end(struct rule *, enum retention_bar)
    OVS_REQUIRES(ofproto_mutex);
void retention_admission_end_all(struct rule_collection *, enum retention_bar)
    OVS_REQUIRES(ofproto_mutex);
void retention_admission_run(struct ofproto *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-admission.h */

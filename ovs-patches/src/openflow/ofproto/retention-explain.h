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

#ifndef OFPROTO_RETENTION_EXPLAIN_H
#define OFPROTO_RETENTION_EXPLAIN_H 1

/* Says why a table gains little from retention, and what to do about it. */

#include "retention.h"

struct ds;
struct retention_table;

void retention_explain(const struct retention_table *, struct ds *)
    OVS_REQUIRES(ofproto_mutex);

#endif /* ofproto/retention-explain.h */

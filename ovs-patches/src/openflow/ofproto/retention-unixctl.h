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

#ifndef OFPROTO_RETENTION_UNIXCTL_H
#define OFPROTO_RETENTION_UNIXCTL_H 1

/* The commands of ovs-appctl that show and clear the state of retention. */

struct ds;
struct retention_table;

typedef void retention_explain_func(const struct retention_table *,
                                    struct ds *);

void retention_unixctl_init(retention_explain_func *);

#endif /* ofproto/retention-unixctl.h */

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

#ifndef OFPROTO_RETENTION_DATAPATH_REPORT_H
#define OFPROTO_RETENTION_DATAPATH_REPORT_H 1

/* The datapaths' part of the "retention/" commands.  The first three add
 * nothing while retention is off. */

struct ds;

void retention_datapath_show(struct ds *);
void retention_datapath_explain(struct ds *);
struct json *retention_datapath_stats(void);

void retention_datapath_unixctl_init(void);

#endif /* ofproto/retention-datapath-report.h */

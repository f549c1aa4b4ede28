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

/* One datapath's part of "retention/show" and "retention/stats". */

#include "retention-datapath-ledger.h"

struct retention_report {
    const char *name;
    struct retention_datapath_settings settings;
    struct retention_datapath_stats stats;
    uint64_t n_upcalls;
    uint64_t n_hits;
};

void retention_report_format(const struct retention_report *, struct ds *);
struct json *retention_report_to_json(const struct retention_report *);

#endif /* ofproto/retention-datapath-report.h */

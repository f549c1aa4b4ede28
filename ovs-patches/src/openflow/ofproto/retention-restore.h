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

#ifndef OFPROTO_RETENTION_RESTORE_H
#define OFPROTO_RETENTION_RESTORE_H 1

/* Carries what retention knows about rules across a restart.
 *
 * ovs-ctl restarts ovs-vswitchd by dumping its flows and adding them to the
 * new process, under "flow-restore-wait".  A dump does not show which rules
 * are inactive, revived or learned, so the old process leaves that in a file
 * as it exits.  A restored rule that the file does not explain is never
 * retained, and gives up its slot to an add until it has been hit. */

#include "ofproto-provider.h"

void retention_restore_load(struct ofproto *);
void retention_restore_flow_mod(const struct ofproto_flow_mod *)
    OVS_REQUIRES(ofproto_mutex);
void retention_restore_run(struct ofproto *)
    OVS_EXCLUDED(ofproto_mutex);
void retention_restore_save(struct ofproto *, bool del)
    OVS_EXCLUDED(ofproto_mutex);

#endif /* ofproto/retention-restore.h */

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

#ifndef OFPROTO_RETENTION_DATAPATH_SETTINGS_H
#define OFPROTO_RETENTION_DATAPATH_SETTINGS_H 1

/* The "retain-datapath" keys of the Open_vSwitch table's other_config. */

#include <stdbool.h>

struct smap;

struct retention_datapath_policy {
    const char *name;
    const struct retention_model_class *model; /* Null for LRU. */
};

struct retention_datapath_settings {
    bool enabled;
    const struct retention_datapath_policy *policy;
    double weight;
    unsigned int max_idle;      /* In seconds, or 0 for no bound. */
};

struct retention_datapath_settings retention_datapath_settings_parse(
    const struct smap *config, struct smap *previous);

#endif /* ofproto/retention-datapath-settings.h */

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

#include <config.h>

#include "retention-policy.h"

/* Stores in '*classp' the policy named 'name', NULL for LRU, and returns true.
 * Returns false if there is no such policy. */
bool
retention_policy_from_name(const char *name,
                           const struct retention_policy_class **classp)
{
    static const struct retention_policy_class *const classes[] = {
        &retention_alfe_class,
        &retention_density_class,
    };

    if (!strcmp(name, "lru")) {
        *classp = NULL;
        return true;
    }
    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        if (!strcmp(name, classes[i]->name)) {
            *classp = classes[i];
            return true;
        }
    }
    return false;
}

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

#include "openvswitch/dynamic-string.h"
#include "util.h"

static const struct retention_policy_class **classes;
static size_t n_classes;

/* Makes 'class' a choice for "retain-policy".  Must precede the configuration
 * of any bridge. */
void
retention_policy_register(const struct retention_policy_class *class)
{
    classes = xrealloc(classes, (n_classes + 1) * sizeof *classes);
    classes[n_classes++] = class;
}

/* Returns the choices, for an error message.  Valid until the next call. */
const char *
retention_policy_names(void)
{
    static struct ds names = DS_EMPTY_INITIALIZER;

    ds_clear(&names);
    ds_put_cstr(&names, "\"lru\"");
    for (size_t i = 0; i < n_classes; i++) {
        ds_put_format(&names, "%s\"%s\"", i + 1 < n_classes ? ", " : " or ",
                      classes[i]->name);
    }
    return ds_cstr(&names);
}

/* Stores in '*classp' the policy named 'name', NULL for LRU, and returns true.
 * Returns false if there is no such policy. */
bool
retention_policy_from_name(const char *name,
                           const struct retention_policy_class **classp)
{
    if (!strcmp(name, "lru")) {
        *classp = NULL;
        return true;
    }
    for (size_t i = 0; i < n_classes; i++) {
        if (!strcmp(name, classes[i]->name)) {
            *classp = classes[i];
            return true;
        }
    }
    return false;
}

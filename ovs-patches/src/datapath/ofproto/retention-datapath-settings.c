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

#include "retention-datapath-settings.h"

#include <stdlib.h>

#include "openvswitch/vlog.h"
#include "retention-model.h"
#include "smap.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(retention_datapath);

#define PREFIX "retain-datapath"

/* The first is the default. */
static const struct retention_datapath_policy policies[] = {
    { "density", &retention_density_model },
    { "alfe", &retention_alfe_model },
    { "lru", NULL },
};

/* Applies 'key' to 's' and returns NULL, or leaves 's' alone and returns what
 * is wrong. */
static const char *
apply_key(const char *key, const char *value,
          struct retention_datapath_settings *s)
{
    if (!strcmp(key, PREFIX)) {
        if (strcasecmp(value, "true") && strcasecmp(value, "false")) {
            return "expected \"true\" or \"false\"";
        }
        s->enabled = !strcasecmp(value, "true");
    } else if (!strcmp(key, PREFIX "-policy")) {
        size_t i = 0;

        while (strcasecmp(value, policies[i].name)) {
            if (++i == ARRAY_SIZE(policies)) {
                return "expected \"lru\", \"alfe\" or \"density\"";
            }
        }
        s->policy = &policies[i];
    } else if (!strcmp(key, PREFIX "-weight")) {
        char *tail;
        double weight = strtod(value, &tail);

        if (tail == value || *tail || !(weight >= 0 && weight <= 1000)) {
            return "expected a number from 0 to 1000";
        }
        s->weight = weight;
    } else if (!strcmp(key, PREFIX "-max-idle")) {
        long long int n;

        if (!str_to_llong(value, 10, &n) || n < 0 || n > INT32_MAX) {
            return "expected a whole number from 0 to 2147483647";
        }
        s->max_idle = n;
    } else {
        return "unknown key";
    }
    return NULL;
}

/* Returns the settings in 'config'.  Ignores bad keys and values, and logs
 * those that are not in 'previous', which it then updates. */
struct retention_datapath_settings
retention_datapath_settings_parse(const struct smap *config,
                                  struct smap *previous)
{
    struct retention_datapath_settings s = {
        .policy = &policies[0],
        .weight = 1,
        .max_idle = 300,
    };
    const struct smap_node *node;

    SMAP_FOR_EACH (node, config) {
        const char *error = (strncmp(node->key, PREFIX, strlen(PREFIX))
                             ? NULL : apply_key(node->key, node->value, &s));

        if (error && !nullable_string_is_equal(smap_get(previous, node->key),
                                               node->value)) {
            VLOG_WARN("ignoring other_config:%s=\"%s\": %s",
                      node->key, node->value, error);
        }
    }
    smap_destroy(previous);
    smap_clone(previous, config);
    return s;
}

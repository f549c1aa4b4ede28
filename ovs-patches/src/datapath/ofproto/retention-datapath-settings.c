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

#include <ctype.h>
#include <stdlib.h>

#include "openvswitch/vlog.h"
#include "retention-changes.h"
#include "smap.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(retention_datapath);

#define PREFIX "retain-datapath"

static const struct retention_ranking_class *ranking_class;

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct retention_datapath_settings settings OVS_GUARDED_BY(mutex);

/* Makes the policies of 'class' available. */
void
retention_datapath_set_ranking(const struct retention_ranking_class *class)
{
    ranking_class = class;
}

static const char *
parse_count(const char *value, unsigned int *count)
{
    long long int n;

    if (!str_to_llong(value, 10, &n) || n < 0 || n > INT32_MAX) {
        return "expected a whole number from 0 to 2147483647";
    }
    *count = n;
    return NULL;
}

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
        char policy[sizeof s->policy];

        ovs_strzcpy(policy, value, sizeof policy);
        for (char *p = policy; *p; p++) {
            *p = tolower((unsigned char) *p);
        }
        if (ranking_class && ranking_class->has(policy)) {
            memcpy(s->policy, policy, sizeof policy);
            s->ranking = ranking_class;
        } else if (strcmp(policy, "lru")) {
            return "this switch has no such policy";
        }
    } else if (!strcmp(key, PREFIX "-weight")) {
        char *tail;
        double weight = strtod(value, &tail);

        if (tail == value || *tail || !(weight >= 0 && weight <= 1000)) {
            return "expected a number from 0 to 1000";
        }
        s->weight = weight;
    } else if (!strcmp(key, PREFIX "-max")) {
        return parse_count(value, &s->max);
    } else if (!strcmp(key, PREFIX "-max-idle")) {
        return parse_count(value, &s->max_idle);
    } else {
        return "unknown key";
    }
    return NULL;
}

/* Applies the Open_vSwitch table's 'config' to every datapath.  Ignores bad
 * keys and values, and logs each once.  Must be called whenever the switch is
 * reconfigured. */
void
retention_datapath_configure(const struct smap *config)
{
    static struct smap previous = SMAP_INITIALIZER(&previous);
    struct retention_datapath_settings s = {
        .hw_offload = smap_get_bool(config, "hw-offload", false),
        .policy = "lru",
        .weight = 1,
        .max = 100000,
        .max_idle = 300,
    };
    const struct smap_node *node;

    SMAP_FOR_EACH (node, config) {
        const char *error = (strncmp(node->key, PREFIX, strlen(PREFIX))
                             ? NULL : apply_key(node->key, node->value, &s));

        if (error && !nullable_string_is_equal(smap_get(&previous, node->key),
                                               node->value)) {
            VLOG_WARN("ignoring other_config:%s=\"%s\": %s",
                      node->key, node->value, error);
        }
    }
    smap_destroy(&previous);
    smap_clone(&previous, config);

    /* Some changes to the database cause no revalidation, such as those to a
     * mirror in older releases. */
    retention_changes_enable(s.enabled);
    retention_changes_note_other();

    ovs_mutex_lock(&mutex);
    s.hw_offload |= settings.hw_offload; /* It stays on until a restart. */
    settings = s;
    ovs_mutex_unlock(&mutex);
}

struct retention_datapath_settings
retention_datapath_settings(void)
{
    struct retention_datapath_settings copy;

    ovs_mutex_lock(&mutex);
    copy = settings;
    ovs_mutex_unlock(&mutex);
    return copy;
}

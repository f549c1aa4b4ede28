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

#include "retention-settings.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "bitmap.h"
#include "byte-order.h"
#include "openvswitch/vlog.h"
#include "retention-policy.h"
#include "smap.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(retention);

#define PREFIX "retain-"

/* Each of these parses 'value' into 's' and returns NULL, or leaves 's' alone
 * and returns a description of what 'value' should have been. */
typedef const char *parse_func(const char *value,
                               struct retention_settings *s);

static bool
parse_uint(const char *value, unsigned int max, unsigned int *result)
{
    long long int n;

    if (!str_to_llong(value, 10, &n) || n < 0 || n > max) {
        return false;
    }
    *result = n;
    return true;
}

static const char *
parse_count(const char *value, unsigned int *count)
{
    return (parse_uint(value, INT32_MAX, count)
            ? NULL : "a whole number from 0 to 2147483647");
}

static const char *
parse_max(const char *value, struct retention_settings *s)
{
    return parse_count(value, &s->max);
}

static const char *
parse_target(const char *value, struct retention_settings *s)
{
    return parse_count(value, &s->target);
}

static const char *
parse_max_idle(const char *value, struct retention_settings *s)
{
    return parse_count(value, &s->max_idle);
}

static const char *
parse_max_stale(const char *value, struct retention_settings *s)
{
    return parse_count(value, &s->max_stale);
}

static const char *
parse_window(const char *value, struct retention_settings *s)
{
    return (parse_uint(value, 86400, &s->window)
            ? NULL : "a whole number from 0 to 86400");
}

static const char *
parse_weight(const char *value, struct retention_settings *s)
{
    double weight;
    char *tail;

    weight = strtod(value, &tail);
    if (tail == value || *tail || !(weight >= 0 && weight <= 1000)) {
        return "a number from 0 to 1000";
    }
    s->weight = weight;
    return NULL;
}

static const char *
parse_policy(const char *value, struct retention_settings *s)
{
    return (retention_policy_from_name(value, &s->policy)
            ? NULL : retention_policy_names());
}

static const char *
parse_bool(const char *value, bool *result)
{
    if (strcasecmp(value, "true") && strcasecmp(value, "false")) {
        return "\"true\" or \"false\"";
    }
    *result = !strcasecmp(value, "true");
    return NULL;
}

static const char *
parse_preempt(const char *value, struct retention_settings *s)
{
    return parse_bool(value, &s->preempt);
}

static const char *
parse_drops(const char *value, struct retention_settings *s)
{
    return parse_bool(value, &s->drops);
}

static const char *
parse_rewrites(const char *value, struct retention_settings *s)
{
    return parse_bool(value, &s->rewrites);
}

static const char *
parse_moves(const char *value, struct retention_settings *s)
{
    if (strcasecmp(value, "detect") && strcasecmp(value, "ignore")) {
        return "\"detect\" or \"ignore\"";
    }
    s->detect_moves = !strcasecmp(value, "detect");
    return NULL;
}

/* Parses a cookie or mask at '*p' as ovs-ofctl does, so that -1 is all 1-bits,
 * and advances '*p' past it. */
static bool
scan_u64(const char **p, ovs_be64 *result)
{
    const char *start = *p;
    char *tail;

    errno = 0;
    *result = htonll(strtoull(start, &tail, 0));
    *p = tail;
    return tail != start && !errno;
}

static const char *
parse_exclude_cookie(const char *value, struct retention_settings *s)
{
    ovs_be64 mask = OVS_BE64_MAX;
    ovs_be64 cookie;
    bool ok;

    ok = scan_u64(&value, &cookie);
    if (ok && *value == '/') {
        value++;
        ok = scan_u64(&value, &mask);
    }
    if (!ok || *value) {
        return "a cookie, or a cookie and a mask such as 0x10/0xf0";
    }
    s->exclude = true;
    s->exclude_cookie = cookie & mask;
    s->exclude_mask = mask;
    return NULL;
}

static const struct {
    const char *name;
    parse_func *parse;
    bool needs_table;
} keys[] = {
    { PREFIX "drops", parse_drops, false },
    { PREFIX "exclude-cookie", parse_exclude_cookie, false },
    { PREFIX "max", parse_max, false },
    { PREFIX "max-idle", parse_max_idle, false },
    { PREFIX "max-stale", parse_max_stale, false },
    { PREFIX "moves", parse_moves, false },
    { PREFIX "policy", parse_policy, false },
    { PREFIX "preempt", parse_preempt, false },
    { PREFIX "rewrites", parse_rewrites, false },
    { PREFIX "target", parse_target, true },
    { PREFIX "weight", parse_weight, false },
    { PREFIX "window", parse_window, false },
};

/* Parses 'value', the list in "retain-tables", into 'settings', with the
 * contract of a parse_func. */
static const char *
parse_tables(const char *value, struct retention_settings *settings,
             int n_tables)
{
    unsigned long *listed = bitmap_allocate(n_tables);
    bool all = !strcasecmp(value, "all");
    char *copy = xstrdup(all ? "" : value);
    char *save_ptr = NULL;
    bool ok = true;

    for (char *token = strtok_r(copy, ", ", &save_ptr); ok && token;
         token = strtok_r(NULL, ", ", &save_ptr)) {
        unsigned int id;

        ok = parse_uint(token, n_tables - 1, &id);
        if (ok) {
            bitmap_set1(listed, id);
        }
    }
    for (int i = 0; ok && i < n_tables; i++) {
        settings[i].listed = bitmap_is_set(listed, i);
        settings[i].enabled = all || settings[i].listed;
    }
    free(copy);
    bitmap_free(listed);

    return ok ? NULL : "\"all\" or a list of table numbers such as 0,2";
}

static bool
key_is_per_table(const char *key)
{
    return isdigit((unsigned char) strrchr(key, '-')[1]);
}

/* Applies one key to the 'n_tables' elements of 'settings'.  Returns NULL if
 * successful, otherwise a message that the caller must free. */
static char *
apply_key(const char *key, const char *value,
          struct retention_settings *settings, int n_tables)
{
    bool per_table = key_is_per_table(key);
    size_t len = per_table ? strrchr(key, '-') - key : strlen(key);
    unsigned int first = 0, last = n_tables - 1;
    const char *expected = NULL;

    if (per_table) {
        if (!parse_uint(&key[len + 1], last, &first)) {
            return xasprintf("%s: no such table", key);
        }
        last = first;
    }

    if (!strcmp(key, PREFIX "tables")) {
        expected = parse_tables(value, settings, n_tables);
    } else {
        size_t k;

        for (k = 0; k < ARRAY_SIZE(keys); k++) {
            if (strlen(keys[k].name) == len && !strncmp(keys[k].name, key, len)
                && (per_table || !keys[k].needs_table)) {
                break;
            }
        }
        if (k == ARRAY_SIZE(keys)) {
            return xasprintf("%s: unknown key", key);
        }
        for (unsigned int i = first; i <= last && !expected; i++) {
            expected = keys[k].parse(value, &settings[i]);
        }
    }

    return (expected
            ? xasprintf("%s=\"%s\": expected %s", key, value, expected)
            : NULL);
}

/* Initializes 'dst' with the keys of 'src' that concern retention. */
void
retention_settings_filter(struct smap *dst, const struct smap *src)
{
    const struct smap_node *node;

    smap_init(dst);
    SMAP_FOR_EACH (node, src) {
        if (!strncmp(node->key, PREFIX, strlen(PREFIX))) {
            smap_add(dst, node->key, node->value);
        }
    }
}

/* Initializes the 'n_tables' elements of 'settings' from 'config', the result
 * of retention_settings_filter().  Ignores bad keys and values, and logs
 * those that were not already in 'previous'. */
void
retention_settings_parse(const char *bridge, const struct smap *config,
                         const struct smap *previous,
                         struct retention_settings *settings, int n_tables)
{
    const struct smap_node *node;

    for (int i = 0; i < n_tables; i++) {
        settings[i] = (struct retention_settings) {
            .weight = 1,
            .max = RETENTION_UNSET,
            .target = RETENTION_UNSET,
            .max_idle = 300,
            .max_stale = 300,
            .detect_moves = true,
        };
    }

    /* A key for one table overrides the key for all of them. */
    for (int per_table = 0; per_table <= 1; per_table++) {
        SMAP_FOR_EACH (node, config) {
            if (key_is_per_table(node->key) == per_table) {
                char *error = apply_key(node->key, node->value,
                                        settings, n_tables);

                if (error
                    && !nullable_string_is_equal(smap_get(previous, node->key),
                                                 node->value)) {
                    VLOG_WARN("bridge %s: ignoring other_config:%s",
                              bridge, error);
                }
                free(error);
            }
        }
    }
}

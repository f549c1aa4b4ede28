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

#ifndef OFPROTO_RETENTION_BRIDGE_H
#define OFPROTO_RETENTION_BRIDGE_H 1

/* A bridge's retention state, which retention.c keeps.  For use within
 * retention only. */

#include "retention-pipeline.h"
#include "retention-ports.h"
#include "retention-table.h"
#include "smap.h"

struct retention {
    struct smap config;         /* The "retain-*" keys in force. */

    /* One for each visible table, or NULL if there has never been a key. */
    struct retention_settings *settings;

    /* Kept up while retention is off, to know which ports have gone. */
    struct retention_ports ports;

    /* NULL unless some table has retention. */
    struct retention_pipeline *pipeline;
    bool detects_moves;         /* Does any of them look out for moves? */
};

/* Returns 'ofproto''s pipeline, or NULL if none of its tables has
 * retention. */
static inline struct retention_pipeline *
retention_get_pipeline(const struct ofproto *ofproto)
{
    return ofproto->retention ? ofproto->retention->pipeline : NULL;
}

/* Returns the retention state of 'rule''s table, or NULL if it has none. */
static inline struct retention_table *
retention_get_table(const struct rule *rule)
{
    return rule->ofproto->tables[rule->table_id].retention;
}

/* Returns the first table with retention in 'ofproto' whose number is at least
 * 'id', or NULL if there is none. */
static inline struct retention_table *
retention_next_table(const struct ofproto *ofproto, int id)
{
    for (; retention_get_pipeline(ofproto) && id < ofproto->n_tables; id++) {
        if (ofproto->tables[id].retention) {
            return ofproto->tables[id].retention;
        }
    }
    return NULL;
}

#define OFPROTO_FOR_EACH_RETENTION_TABLE(T, OFPROTO) \
    for (int id__ = 0; ((T) = retention_next_table(OFPROTO, id__)) != NULL; \
         id__ = retention_table_id(T) + 1)

bool retention_may_end_revived(const struct ofproto *);

#endif /* ofproto/retention-bridge.h */

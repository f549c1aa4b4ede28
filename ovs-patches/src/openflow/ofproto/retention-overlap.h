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

#ifndef OFPROTO_RETENTION_OVERLAP_H
#define OFPROTO_RETENTION_OVERLAP_H 1

/* Finds the rules of a table that overlap a given rule, without the scan that
 * classifier_rule_overlaps() makes. */

#include "ofproto-provider.h"
#include "openvswitch/hmap.h"

struct retention_overlap {
    struct hmap groups;         /* Contains "struct mask_group"s. */
};

void retention_overlap_init(struct retention_overlap *);
void retention_overlap_destroy(struct retention_overlap *);

void retention_overlap_insert(struct retention_overlap *, struct rule *);
void retention_overlap_remove(struct retention_overlap *, struct rule *);
void retention_overlap_toggled(struct retention_overlap *, struct rule *);

/* Selects the rules that overlap 'match' and meet the other conditions. */
struct retention_query {
    const struct minimatch *match;
    int min_priority;
    int max_priority;
    unsigned int roles;         /* Bitwise OR of RETENTION_ROLE_*. */
    bool inactive;              /* Only inactive rules? */
    bool retainable;            /* Only with an idle timeout and no bar? */

    /* If nonnull, the rule that 'match' belongs to, which is left out.  It
     * need not be in the index, as long as its duplicate is not either. */
    const struct rule *rule;

    /* If nonnull, must return true for a rule's mask. */
    bool (*filter)(const struct minimask *, const struct retention_query *);
};

void retention_overlap_find(struct retention_overlap *,
                            const struct retention_query *, size_t limit,
                            struct rule_collection *);
struct rule *retention_overlap_find_cover(struct retention_overlap *,
                                          const struct retention_query *);

#endif /* ofproto/retention-overlap.h */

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

#include "retention-overlap.h"

#include "coverage.h"
#include "flow.h"
#include "hash.h"
#include "retention-slots.h"
#include "util.h"

/* Two rules overlap if and only if they agree on the bits that both of their
 * masks have.  Rules are therefore grouped by mask and role, and a search
 * visits each group once.  Most groups are ruled out at once, by role, by
 * priority or by a bit on which all their rules agree.  For the others, the
 * group builds on first need, and from then on maintains, a "projection": a
 * hash table of its rules, keyed on the bits that it shares with the other
 * mask, and ordered by priority.
 *
 * A search thus passes over no rule that it does not want, with one exception.
 * Past MAX_PROJECTIONS for one group, masks share a projection, whose key has
 * only the bits that they all have.  That can at worst make a search a scan of
 * the group. */

COVERAGE_DEFINE(retention_projection);
COVERAGE_DEFINE(retention_compare);

#define MAX_PROJECTIONS 32      /* For each group, to bound memory. */
#define MAX_SCAN 8              /* Slots that are searched without one. */

struct projection {
    struct minimask *mask;      /* The bits of the key. */
    struct retention_slots slots;
    uint64_t last_used;         /* The group's 'n_inserts' at the time. */
};

struct mask_group {
    struct hmap_node hmap_node; /* In struct retention_overlap's 'groups'. */
    uint8_t role;               /* One of RETENTION_ROLE_*. */
    bool retainable;            /* See rule_is_retainable(). */

    /* Bounds on the rules that the group has held.  They never narrow. */
    struct minimatch first;     /* The first rule's match. */
    uint64_t *varied;           /* Bits in which some rule differed from it. */
    int min_priority;
    int max_priority;

    uint32_t n_rules;
    uint32_t n_inactive;

    /* A slot holds a pointer to a rule.  A free one holds an odd number,
     * which is made from the number of the next free slot. */
    uintptr_t *slots;
    uint32_t n_slots;
    uint32_t allocated_slots;
    uint32_t free_slot;         /* Valid if 'n_rules' < 'n_slots'. */

    struct projection *projections;
    size_t n_projections;
    uint64_t n_inserts;
};

#define GROUP_FOR_EACH_PROJECTION(P, GROUP)                             \
    for (struct projection *P = (GROUP)->projections;                   \
         P < &(GROUP)->projections[(GROUP)->n_projections]; P++)

/* A minimask with room for any value. */
struct mask_buffer {
    struct minimask mask;
    uint64_t storage[FLOW_U64S];
};

/* Returns the rule in 'slot' of 'group', or NULL if the slot is free. */
static struct rule *
group_rule(const struct mask_group *group, uint32_t slot)
{
    uintptr_t value = group->slots[slot];

    return value & 1 ? NULL : (struct rule *) value;
}

/* Projections. */

static uint32_t
projection_hash(const struct projection *p, const struct miniflow *flow)
{
    const uint64_t *mask = miniflow_get_values(&p->mask->masks);
    uint32_t hash = 0;
    uint64_t value;

    MINIFLOW_FOR_EACH_IN_FLOWMAP (value, flow, p->mask->masks.map) {
        hash = hash_add64(hash, value & *mask++);
    }
    return hash_finish(hash, 0);
}

/* Orders rules by priority, the active ones apart from the inactive ones. */
static uint32_t
rank(bool inactive, int priority)
{
    return (uint32_t) inactive << 31 | MAX(priority, 0);
}

static void
projection_insert(struct projection *p, uint32_t slot, const struct rule *rule)
{
    retention_slots_insert(&p->slots, slot,
                           projection_hash(p, rule->cr.match.flow),
                           rank(rule->retention.inactive, rule->cr.priority));
}

/* Sizes 'p' for 'group''s slots and fills it with 'group''s rules. */
static void
projection_build(struct projection *p, const struct mask_group *group)
{
    COVERAGE_INC(retention_projection);

    retention_slots_destroy(&p->slots);
    retention_slots_init(&p->slots, group->allocated_slots);
    for (uint32_t slot = 0; slot < group->n_slots; slot++) {
        const struct rule *rule = group_rule(group, slot);

        if (rule) {
            projection_insert(p, slot, rule);
        }
    }
}

static void
projection_destroy(struct projection *p)
{
    free(p->mask);
    retention_slots_destroy(&p->slots);
}

/* Frees the projections of 'group' whose upkeep, since their last use, has
 * cost more than it would to build them again. */
static void
group_prune(struct mask_group *group)
{
    for (size_t i = group->n_projections; i-- > 0;) {
        struct projection *p = &group->projections[i];

        if (group->n_inserts - p->last_used > 2 * (uint64_t) group->n_slots) {
            projection_destroy(p);
            *p = group->projections[--group->n_projections];
        }
    }
}

/* Returns a projection of 'group' whose key has no bits outside 'shared'.  It
 * has all of them unless the group has run out of projections. */
static struct projection *
group_project(struct mask_group *group, const struct minimask *shared)
{
    struct mask_buffer narrowed;
    struct projection *new;
    size_t size;

    GROUP_FOR_EACH_PROJECTION (p, group) {
        if (minimask_equal(p->mask, shared)) {
            return p;
        }
    }

    if (group->n_projections < MAX_PROJECTIONS) {
        group->projections = xrealloc(group->projections,
                                      ++group->n_projections * sizeof *new);
        new = &group->projections[group->n_projections - 1];
        memset(new, 0, sizeof *new);
    } else {
        /* The last one serves all the remaining masks. */
        new = &group->projections[MAX_PROJECTIONS - 1];
        minimask_combine(&narrowed.mask, new->mask, shared, narrowed.storage);
        if (minimask_equal(new->mask, &narrowed.mask)) {
            return new;
        }
        shared = &narrowed.mask;
        free(new->mask);
    }

    size = MINIFLOW_VALUES_SIZE(miniflow_n_values(&shared->masks));
    new->mask = xmemdup(shared, sizeof *shared + size);
    projection_build(new, group);
    return new;
}

/* Groups. */

/* Returns true if 'rule' is or may yet be retained.  Other rules are grouped
 * apart, so that an event that keeps barring the same rules, such as a host
 * that keeps changing ports, does not cost a visit to each every time. */
static bool
rule_is_retainable(const struct rule *rule)
{
    return rule->idle_timeout && !rule->retention.bar;
}

static uint32_t
hash_group(const struct rule *rule)
{
    const struct miniflow *masks = &rule->cr.match.mask->masks;

    return hash_words64(miniflow_get_values(masks), miniflow_n_values(masks),
                        (masks->map.bits[FLOWMAP_UNITS - 1]
                         + rule->retention.role));
}

/* Returns the group that holds 'rule'. */
static struct mask_group *
group_find(const struct retention_overlap *overlap, const struct rule *rule)
{
    uint32_t slot = rule->retention.overlap_slot;
    struct mask_group *group;

    HMAP_FOR_EACH_WITH_HASH (group, hmap_node, hash_group(rule),
                             &overlap->groups) {
        if (slot < group->n_slots && group_rule(group, slot) == rule) {
            return group;
        }
    }
    OVS_NOT_REACHED();
}

static struct mask_group *
group_create(struct retention_overlap *overlap, const struct rule *rule)
{
    const struct minimatch *match = &rule->cr.match;
    struct mask_group *group = xzalloc(sizeof *group);

    minimatch_clone(&group->first, match);
    group->varied = xcalloc(miniflow_n_values(match->flow),
                            sizeof *group->varied);
    group->min_priority = group->max_priority = rule->cr.priority;
    group->role = rule->retention.role;
    group->retainable = rule_is_retainable(rule);
    hmap_insert(&overlap->groups, &group->hmap_node, hash_group(rule));
    return group;
}

/* Returns the group for new 'rule', creating it if necessary. */
static struct mask_group *
group_choose(struct retention_overlap *overlap, const struct rule *rule)
{
    struct mask_group *group;

    HMAP_FOR_EACH_WITH_HASH (group, hmap_node, hash_group(rule),
                             &overlap->groups) {
        if (group->role == rule->retention.role
            && group->retainable == rule_is_retainable(rule)
            && minimask_equal(group->first.mask, rule->cr.match.mask)) {
            return group;
        }
    }
    return group_create(overlap, rule);
}

static void
group_destroy(struct retention_overlap *overlap, struct mask_group *group)
{
    hmap_remove(&overlap->groups, &group->hmap_node);
    GROUP_FOR_EACH_PROJECTION (p, group) {
        projection_destroy(p);
    }
    free(group->projections);
    minimatch_destroy(&group->first);
    free(group->varied);
    free(group->slots);
    free(group);
}

static uint32_t
group_allocate_slot(struct mask_group *group)
{
    if (group->n_rules < group->n_slots) {
        uint32_t slot = group->free_slot;

        group->free_slot = group->slots[slot] >> 1;
        return slot;
    }

    if (group->n_slots == group->allocated_slots) {
        group->allocated_slots = MAX(MAX_SCAN, 2 * group->allocated_slots);
        group->slots = xrealloc(group->slots,
                                group->allocated_slots * sizeof *group->slots);
        GROUP_FOR_EACH_PROJECTION (p, group) {
            projection_build(p, group);
        }
    }
    return group->n_slots++;
}

/* Returns false if 'group''s bounds show that none of its rules overlaps
 * 'match', even with priorities left aside. */
static bool
group_may_overlap(const struct mask_group *group,
                  const struct minimatch *match)
{
    const uint64_t *mask = miniflow_get_values(&group->first.mask->masks);
    const uint64_t *first = miniflow_get_values(group->first.flow);
    size_t i = 0;
    size_t idx;

    FLOWMAP_FOR_EACH_INDEX (idx, group->first.flow->map) {
        uint64_t shared = mask[i] & miniflow_get(&match->mask->masks, idx);

        if (shared & ~group->varied[i]
            & (first[i] ^ miniflow_get(match->flow, idx))) {
            return false;
        }
        i++;
    }
    return true;
}

/* Searches. */

/* Returns false if 'group' is sure to hold no rule that 'q' selects. */
static bool
group_is_wanted(const struct mask_group *group,
                const struct retention_query *q)
{
    if (!(group->role & q->roles)
        || (q->inactive && !group->n_inactive)
        || (q->retainable && !group->retainable)
        || group->max_priority < q->min_priority
        || group->min_priority > q->max_priority) {
        return false;
    }

    /* Distinct rules with the same mask and priority cannot overlap. */
    if (q->rule
        && group->min_priority == q->rule->cr.priority
        && group->max_priority == q->rule->cr.priority
        && minimask_equal(group->first.mask, q->match->mask)) {
        return false;
    }

    return ((!q->filter || q->filter(group->first.mask, q))
            && group_may_overlap(group, q->match));
}

/* Returns true if 'q' selects 'rule', whose group is wanted and has the bits
 * in 'shared' in common with 'q''s match. */
static bool
rule_is_wanted(const struct rule *rule, const struct retention_query *q,
               const struct minimask *shared)
{
    COVERAGE_INC(retention_compare);
    return (rule != q->rule
            && rule->cr.priority >= q->min_priority
            && rule->cr.priority <= q->max_priority
            && (rule->retention.inactive || !q->inactive)
            && miniflow_equal_in_minimask(rule->cr.match.flow, q->match->flow,
                                          shared));
}

/* Adds to 'rules' those of 'group' that 'q' selects.  Stops once 'rules' has
 * 'limit' members, except in a small group.  Active rules come first, highest
 * priority first, with the same exception. */
static void
group_search(struct mask_group *group, const struct retention_query *q,
             size_t limit, struct rule_collection *rules)
{
    struct mask_buffer shared;
    struct projection *p;
    uint32_t hash;

    minimask_combine(&shared.mask, group->first.mask, q->match->mask,
                     shared.storage);

    if (group->n_slots <= MAX_SCAN) {
        for (uint32_t slot = 0; slot < group->n_slots; slot++) {
            struct rule *rule = group_rule(group, slot);

            if (rule && rule_is_wanted(rule, q, &shared.mask)) {
                rule_collection_add(rules, rule);
            }
        }
        return;
    }

    p = group_project(group, &shared.mask);
    p->last_used = group->n_inserts;
    hash = projection_hash(p, q->match->flow);
    for (int inactive = q->inactive; inactive <= !!group->n_inactive;
         inactive++) {
        RETENTION_SLOTS_FOR_EACH (slot, &p->slots, hash,
                                  rank(inactive, q->min_priority),
                                  rank(inactive, q->max_priority)) {
            struct rule *rule = group_rule(group, slot);

            if (rule_is_wanted(rule, q, &shared.mask)) {
                rule_collection_add(rules, rule);
                if (rule_collection_n(rules) >= limit) {
                    return;
                }
            }
        }
    }
}

/* Interface. */

void
retention_overlap_init(struct retention_overlap *overlap)
{
    hmap_init(&overlap->groups);
}

/* Frees 'overlap''s memory.  It need not be empty. */
void
retention_overlap_destroy(struct retention_overlap *overlap)
{
    struct mask_group *group;

    HMAP_FOR_EACH_SAFE (group, hmap_node, &overlap->groups) {
        group_destroy(overlap, group);
    }
    hmap_destroy(&overlap->groups);
}

/* Adds 'rule', whose 'retention.role' must not change until it is removed.
 * After a change to its 'retention.bar', it must be removed and added. */
void
retention_overlap_insert(struct retention_overlap *overlap, struct rule *rule)
{
    const struct miniflow *flow = rule->cr.match.flow;
    struct mask_group *group = group_choose(overlap, rule);
    size_t n_values = miniflow_n_values(flow);
    uint32_t slot;

    group->n_inserts++;
    group_prune(group);

    for (size_t i = 0; i < n_values; i++) {
        group->varied[i] |= (miniflow_get_values(flow)[i]
                             ^ miniflow_get_values(group->first.flow)[i]);
    }
    group->min_priority = MIN(group->min_priority, rule->cr.priority);
    group->max_priority = MAX(group->max_priority, rule->cr.priority);

    slot = group_allocate_slot(group);
    group->slots[slot] = (uintptr_t) rule;
    rule->retention.overlap_slot = slot;

    group->n_rules++;
    group->n_inactive += rule->retention.inactive;
    GROUP_FOR_EACH_PROJECTION (p, group) {
        projection_insert(p, slot, rule);
    }
}

void
retention_overlap_remove(struct retention_overlap *overlap, struct rule *rule)
{
    struct mask_group *group = group_find(overlap, rule);
    uint32_t slot = rule->retention.overlap_slot;

    if (!--group->n_rules) {
        group_destroy(overlap, group);
        return;
    }

    group->n_inactive -= rule->retention.inactive;
    GROUP_FOR_EACH_PROJECTION (p, group) {
        retention_slots_remove(&p->slots, slot);
    }
    group->slots[slot] = ((uintptr_t) group->free_slot << 1) | 1;
    group->free_slot = slot;
}

/* Must be called after each change to 'rule->retention.inactive'. */
void
retention_overlap_toggled(struct retention_overlap *overlap, struct rule *rule)
{
    struct mask_group *group = group_find(overlap, rule);
    uint32_t slot = rule->retention.overlap_slot;

    group->n_inactive += rule->retention.inactive ? 1 : -1;
    GROUP_FOR_EACH_PROJECTION (p, group) {
        retention_slots_remove(&p->slots, slot);
        retention_slots_insert(&p->slots, slot, p->slots.slots[slot].hash,
                               rank(rule->retention.inactive,
                                    rule->cr.priority));
    }
}

/* Adds to 'rules' those that 'q' selects.  May stop once 'rules' has 'limit'
 * members. */
void
retention_overlap_find(struct retention_overlap *overlap,
                       const struct retention_query *q, size_t limit,
                       struct rule_collection *rules)
{
    struct mask_group *group;

    HMAP_FOR_EACH (group, hmap_node, &overlap->groups) {
        if (rule_collection_n(rules) >= limit) {
            break;
        } else if (group_is_wanted(group, q)) {
            group_search(group, q, limit, rules);
        }
    }
}

/* Of the active rules that 'q' selects and that match every packet that 'q'
 * does, returns one with the highest priority, or NULL if there is none. */
struct rule *
retention_overlap_find_cover(struct retention_overlap *overlap,
                             const struct retention_query *q)
{
    struct rule *cover = NULL;
    struct mask_group *group;

    HMAP_FOR_EACH (group, hmap_node, &overlap->groups) {
        if (group->role & q->roles
            && !minimask_has_extra(q->match->mask, group->first.mask)
            && group_is_wanted(group, q)) {
            struct rule_collection rules;
            struct rule *rule;

            rule_collection_init(&rules);
            group_search(group, q, 1, &rules);
            RULE_COLLECTION_FOR_EACH (rule, &rules) {
                if (!rule->retention.inactive
                    && (!cover || rule->cr.priority > cover->cr.priority)) {
                    cover = rule;
                }
            }
            rule_collection_destroy(&rules);
        }
    }
    return cover;
}

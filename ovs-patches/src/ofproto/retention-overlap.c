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
#include "util.h"

/* Two rules overlap if and only if they agree on the bits that both of their
 * masks have.  Rules are therefore grouped by mask and priority, and a search
 * visits each group once.  Most groups are ruled out at once, by priority or
 * by a bit on which all their rules agree.  For the others, the group builds
 * on first need, and from then on maintains, a "projection": a hash table of
 * its rules, keyed on the bits that it shares with the other mask.
 *
 * A search thus takes time in proportion to the number of groups, within two
 * limits.  Past MAX_PRIORITIES for one mask, priorities share a group, and a
 * search there passes over the overlapping rules of the wrong priority.  Past
 * MAX_PROJECTIONS for one group, masks share a projection, whose key has only
 * the bits that they all have.  Either can at worst make a search a scan of
 * that group.
 *
 * A projection is not an hmap because any number of its rules may have the
 * same key, and removal must still take constant time.  It links the rules by
 * their 32-bit slot numbers in the group, which also halves its size. */

COVERAGE_DEFINE(retention_projection);
COVERAGE_DEFINE(retention_compare);

#define MAX_PRIORITIES 16       /* Groups for each mask. */
#define MAX_PROJECTIONS 32      /* For each group, to bound memory. */
#define MAX_SCAN 8              /* Slots that are searched without one. */

#define NO_SLOT UINT32_MAX

/* A slot's place in a circular chain.  Inactive rules come first. */
struct link {
    uint32_t prev;
    uint32_t next;
    uint32_t hash : 31;
    uint32_t inactive : 1;
};

struct projection {
    struct minimask *mask;      /* The bits of the key. */
    struct link *links;         /* One for each of the group's slots. */
    uint32_t *chains;           /* First slot of each chain, or NO_SLOT. */
    uint32_t n_chains;          /* A power of 2. */
    uint64_t last_used;         /* The group's 'n_inserts' at the time. */
};

struct mask_group {
    struct hmap_node hmap_node; /* In struct retention_overlap's 'groups'. */

    /* Bounds on the rules that the group has held.  They never narrow. */
    struct minimatch first;     /* The first rule's match. */
    uint64_t *varied;           /* Bits in which some rule differed from it. */
    int min_priority;
    int max_priority;

    uint32_t n_rules;
    uint32_t n_inactive;
    uint32_t n_punts;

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
projection_hash(const struct projection *p, const struct rule *rule)
{
    const uint64_t *mask = miniflow_get_values(&p->mask->masks);
    uint32_t hash = 0;
    uint64_t value;

    MINIFLOW_FOR_EACH_IN_FLOWMAP (value, rule->cr.match.flow,
                                  p->mask->masks.map) {
        hash = hash_add64(hash, value & *mask++);
    }
    return hash_finish(hash, 0) >> 1;
}

static uint32_t *
projection_chain(const struct projection *p, uint32_t hash)
{
    return &p->chains[hash & (p->n_chains - 1)];
}

static void
projection_link(struct projection *p, uint32_t slot, uint32_t hash,
                bool inactive)
{
    uint32_t *chain = projection_chain(p, hash);
    struct link *link = &p->links[slot];

    link->hash = hash;
    link->inactive = inactive;
    if (*chain == NO_SLOT) {
        *chain = link->prev = link->next = slot;
    } else {
        link->next = *chain;
        link->prev = p->links[link->next].prev;
        p->links[link->prev].next = p->links[link->next].prev = slot;
        if (inactive) {
            *chain = slot;
        }
    }
}

static void
projection_unlink(struct projection *p, uint32_t slot)
{
    const struct link *link = &p->links[slot];
    uint32_t *chain = projection_chain(p, link->hash);

    if (*chain == slot) {
        *chain = link->next == slot ? NO_SLOT : link->next;
    }
    p->links[link->prev].next = link->next;
    p->links[link->next].prev = link->prev;
}

/* Sizes 'p' for 'group''s slots and fills it with 'group''s rules. */
static void
projection_build(struct projection *p, const struct mask_group *group)
{
    COVERAGE_INC(retention_projection);

    free(p->links);
    free(p->chains);
    p->links = xmalloc(group->allocated_slots * sizeof *p->links);
    p->n_chains = group->allocated_slots / 2;
    p->chains = xmalloc(p->n_chains * sizeof *p->chains);
    memset(p->chains, 0xff, p->n_chains * sizeof *p->chains);

    for (uint32_t slot = 0; slot < group->n_slots; slot++) {
        const struct rule *rule = group_rule(group, slot);

        if (rule) {
            projection_link(p, slot, projection_hash(p, rule),
                            rule->retention.inactive);
        }
    }
}

static void
projection_destroy(struct projection *p)
{
    free(p->mask);
    free(p->links);
    free(p->chains);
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

static uint32_t
hash_mask(const struct minimask *mask)
{
    return hash_words64(miniflow_get_values(&mask->masks),
                        miniflow_n_values(&mask->masks),
                        mask->masks.map.bits[FLOWMAP_UNITS - 1]);
}

/* Returns the group that holds 'rule'. */
static struct mask_group *
group_find(const struct retention_overlap *overlap, const struct rule *rule)
{
    uint32_t slot = rule->retention.overlap_slot;
    struct mask_group *group;

    HMAP_FOR_EACH_WITH_HASH (group, hmap_node, hash_mask(rule->cr.match.mask),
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
    hmap_insert(&overlap->groups, &group->hmap_node, hash_mask(match->mask));
    return group;
}

/* Returns the group for new 'rule': that of its mask and priority, if there is
 * or can be one, otherwise the one of its mask that is nearest in priority. */
static struct mask_group *
group_choose(struct retention_overlap *overlap, const struct rule *rule)
{
    const struct minimask *mask = rule->cr.match.mask;
    long long int priority = rule->cr.priority;
    struct mask_group *group, *nearest = NULL;
    long long int best = LLONG_MAX;
    size_t n = 0;

    HMAP_FOR_EACH_WITH_HASH (group, hmap_node, hash_mask(mask),
                             &overlap->groups) {
        if (minimask_equal(group->first.mask, mask)) {
            long long int distance = MAX(group->min_priority - priority,
                                         priority - group->max_priority);

            if (distance <= 0) {
                return group;
            } else if (distance < best) {
                best = distance;
                nearest = group;
            }
            n++;
        }
    }
    return n < MAX_PRIORITIES ? group_create(overlap, rule) : nearest;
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
 * 'rule', even with priorities left aside. */
static bool
group_may_overlap(const struct mask_group *group, const struct rule *rule)
{
    const uint64_t *mask = miniflow_get_values(&group->first.mask->masks);
    const uint64_t *first = miniflow_get_values(group->first.flow);
    const struct minimatch *match = &rule->cr.match;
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

struct search {
    const struct rule *rule;    /* Finds other rules that overlap this one, */
    int min_priority;           /* within this range of priorities. */
    int max_priority;

    /* If nonnull, collects all such rules that are inactive.  Otherwise, the
     * search ends at the first such rule that is not a punt. */
    struct rule_collection *inactive;
};

/* Considers 'other', which shares the bits in 'shared' with the rule of 's'.
 * Returns true to end the search. */
static bool
search_rule(const struct search *s, struct rule *other,
            const struct minimask *shared)
{
    COVERAGE_INC(retention_compare);
    if (other == s->rule
        || other->cr.priority < s->min_priority
        || other->cr.priority > s->max_priority
        || (s->inactive ? !other->retention.inactive : other->retention.punts)
        || !miniflow_equal_in_minimask(other->cr.match.flow,
                                       s->rule->cr.match.flow, shared)) {
        return false;
    } else if (s->inactive) {
        rule_collection_add(s->inactive, other);
        return false;
    }
    return true;
}

static bool
search_group(const struct search *s, struct mask_group *group)
{
    const struct cls_rule *cr = &s->rule->cr;
    struct mask_buffer shared;
    struct projection *p;
    uint32_t hash, head, slot;

    if ((s->inactive ? !group->n_inactive : group->n_punts == group->n_rules)
        || group->max_priority < s->min_priority
        || group->min_priority > s->max_priority) {
        return false;
    }

    /* Distinct rules with the same mask and priority cannot overlap. */
    if ((group->min_priority == cr->priority
         && group->max_priority == cr->priority
         && minimask_equal(group->first.mask, cr->match.mask))
        || !group_may_overlap(group, s->rule)) {
        return false;
    }

    minimask_combine(&shared.mask, group->first.mask, cr->match.mask,
                     shared.storage);

    if (group->n_slots <= MAX_SCAN) {
        for (slot = 0; slot < group->n_slots; slot++) {
            struct rule *other = group_rule(group, slot);

            if (other && search_rule(s, other, &shared.mask)) {
                return true;
            }
        }
        return false;
    }

    p = group_project(group, &shared.mask);
    p->last_used = group->n_inserts;
    hash = projection_hash(p, s->rule);
    slot = head = *projection_chain(p, hash);
    while (slot != NO_SLOT && (!s->inactive || p->links[slot].inactive)) {
        const struct link *link = &p->links[slot];

        if (link->hash == hash
            && search_rule(s, group_rule(group, slot), &shared.mask)) {
            return true;
        }
        slot = link->next == head ? NO_SLOT : link->next;
    }
    return false;
}

static bool
search(struct retention_overlap *overlap, const struct search *s)
{
    struct mask_group *group;

    HMAP_FOR_EACH (group, hmap_node, &overlap->groups) {
        if (search_group(s, group)) {
            return true;
        }
    }
    return false;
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

/* Adds 'rule', whose 'retention.punts' must not change until it is removed. */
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
    group->n_punts += rule->retention.punts;
    GROUP_FOR_EACH_PROJECTION (p, group) {
        projection_link(p, slot, projection_hash(p, rule),
                        rule->retention.inactive);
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
    group->n_punts -= rule->retention.punts;
    GROUP_FOR_EACH_PROJECTION (p, group) {
        projection_unlink(p, slot);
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
        projection_unlink(p, slot);
        projection_link(p, slot, p->links[slot].hash,
                        rule->retention.inactive);
    }
}

/* Returns true if 'rule' overlaps another rule, of lower or equal priority,
 * that does more than send to the controller. */
bool
retention_overlap_covers(struct retention_overlap *overlap,
                         const struct rule *rule)
{
    const struct search s = { rule, INT_MIN, rule->cr.priority, NULL };

    return search(overlap, &s);
}

/* Adds to 'rules' the other inactive rules that overlap 'rule' and whose
 * priority is between its own and 'max_priority', inclusive.  'rule' need not
 * be in 'overlap', as long as its exact duplicate is not either. */
void
retention_overlap_find_inactive(struct retention_overlap *overlap,
                                const struct rule *rule, int max_priority,
                                struct rule_collection *rules)
{
    const struct search s = { rule, rule->cr.priority, max_priority, rules };

    search(overlap, &s);
}

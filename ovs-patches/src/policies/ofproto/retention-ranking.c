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

/* The policies that ask a model what each rule is worth, and give up the
 * lowest.
 *
 * The ranking keeps the model's state for each rule that has a timeout, and
 * reads the rule's statistics for it.  It finds a victim by sampling, so no
 * order has to be kept up as worths change with time. */

#include <config.h>

#include "retention-ranking.h"

#include "flow.h"
#include "retention-policy.h"
#include "retention-table.h"
#include "util.h"

/* Rules from which a victim is chosen.  They are drawn in runs of neighbors,
 * whose states share a cache line or two. */
#define N_SAMPLES 32
#define SAMPLE_RUN 4

/* Each sampling sets a bar for up to this many later choices. */
#define BAR_USES 32

/* Sweeps run back to back while flow_mods arrive.  The ranking joins in only
 * after 1 ms for each SWEEP_RULES_PER_MSEC rules, which bounds its share of
 * the time, or after SWEEP_MAX_PAUSE ms, which is less than the usual period
 * of 500 ms. */
#define SWEEP_RULES_PER_MSEC 128
#define SWEEP_MAX_PAUSE 450

/* After MAX_VAIN_LOOKS in a row have found no packet, as in a flood or between
 * a datapath's reports, only one join in RARE_LOOKS looks at other rules. */
#define MAX_VAIN_LOOKS 256
#define RARE_LOOKS 8

/* How many rules ahead of its looks the ranking prefetches. */
#define LOOK_AHEAD 8

struct member {
    struct retention_flow flow;
    uint32_t n_packets;         /* Low bits of the count at the last look. */
};

/* The policy that one model gives. */
struct ranking_class {
    struct retention_policy_class up;
    const struct retention_model_class *model;
};

struct ranking {
    struct retention_policy up;
    struct retention_model *model;

    /* Parallel arrays, with the inactive rules first.  A rule's 'policy_slot'
     * is its index plus 1.  Sampling reads only 'members'. */
    struct rule **rules;
    struct member *members;
    size_t n, n_inactive, allocated;

    long long int last_sweep;
    size_t hand;                /* Index of the last look between sweeps. */
    uint64_t n_vain_looks;      /* Since one last found a packet. */
    unsigned int n_joins;
    size_t runner_up;           /* Index of the last choice's second best. */
    double bar;                 /* The worth of its victim. */
    unsigned int bar_uses;      /* Choices that may yet rely on 'bar'. */
    uint64_t random_state;
};

static struct ranking *
ranking_cast(const struct retention_policy *policy)
{
    return CONTAINER_OF(policy, struct ranking, up);
}

static struct retention_policy *
ranking_create(const struct retention_policy_class *class, size_t capacity)
{
    const struct ranking_class *c = CONTAINER_OF(class, struct ranking_class,
                                                 up);
    struct ranking *r = xzalloc(sizeof *r);

    r->up.class = class;
    r->model = c->model->create(capacity);
    return &r->up;
}

static void
ranking_destroy(struct retention_policy *policy)
{
    struct ranking *r = ranking_cast(policy);

    r->model->class->destroy(r->model);
    free(r->rules);
    free(r->members);
    free(r);
}

static size_t
ranking_n_remembered(const struct retention_policy *policy)
{
    return ranking_cast(policy)->model->history.n_records;
}

/* The arrays. */

static void
store(struct ranking *r, size_t i, struct rule *rule, struct member member)
{
    r->rules[i] = rule;
    r->members[i] = member;
    rule->retention.policy_slot = i + 1;
}

static void
exchange(struct ranking *r, size_t i, size_t j)
{
    if (i != j) {
        struct member member = r->members[i];
        struct rule *rule = r->rules[i];

        store(r, i, r->rules[j], r->members[j]);
        store(r, j, rule, member);
    }
}

/* Moves 'rule' among the inactive rules or among the others. */
static void
partition(struct ranking *r, const struct rule *rule, bool inactive)
{
    size_t i = rule->retention.policy_slot - 1;

    if (inactive && i >= r->n_inactive) {
        exchange(r, i, r->n_inactive++);
    } else if (!inactive && i < r->n_inactive) {
        exchange(r, i, --r->n_inactive);
    }
}

static void
ranking_toggled(struct retention_policy *policy, struct rule *rule)
{
    if (rule->retention.policy_slot) {
        partition(ranking_cast(policy), rule, rule->retention.inactive);
    }
}

/* Looks. */

/* Tells the model of any packets that rule 'i' has taken since it was last
 * looked at. */
static void
look(struct ranking *r, size_t i, long long int now)
{
    struct member *m = &r->members[i];
    struct rule *rule = r->rules[i];
    struct pkt_stats stats;
    long long int used;
    uint32_t n_packets;

    rule->ofproto->ofproto_class->rule_get_stats(rule, &stats, &used);

    /* A flow_mod may have reset the count. */
    n_packets = (stats.n_packets >= m->n_packets
                 ? stats.n_packets - m->n_packets
                 : stats.n_packets);
    m->n_packets = stats.n_packets;
    r->n_vain_looks = n_packets ? 0 : r->n_vain_looks + 1;
    r->model->class->look(r->model, &m->flow, n_packets, used, now);
}

/* The same, for a caller that goes through the rules in order. */
static void
look_in_turn(struct ranking *r, size_t i, long long int now)
{
    if (i + LOOK_AHEAD < r->n) {
        const struct rule *rule = r->rules[i + LOOK_AHEAD];

        /* The provider keeps the statistics just past the rule. */
        OVS_PREFETCH(&rule->ofproto);
        OVS_PREFETCH(rule + 1);
        OVS_PREFETCH((const char *) (rule + 1) + CACHE_LINE_SIZE);
    }
    look(r, i, now);
}

/* Looks at a few rules because another is joining.  A table can turn over many
 * times between two sweeps. */
static void
look_around(struct ranking *r, long long int now)
{
    if (++r->n_joins % RARE_LOOKS && r->n_vain_looks >= MAX_VAIN_LOOKS) {
        return;
    }
    for (int i = 0; r->n && i < r->model->class->looks_per_join; i++) {
        r->hand = r->hand + 1 < r->n ? r->hand + 1 : 0;
        look_in_turn(r, r->hand, now);
    }
}

static void
ranking_sweep(struct retention_policy *policy, long long int now)
{
    struct ranking *r = ranking_cast(policy);
    struct retention_model *model = r->model;

    if (now - r->last_sweep < MIN(r->n / SWEEP_RULES_PER_MSEC,
                                  SWEEP_MAX_PAUSE)
        || (model->class->wants_sweep
            && !model->class->wants_sweep(model, now))) {
        return;
    }
    r->last_sweep = now;

    /* An inactive rule that had been hit would just have been revived. */
    for (size_t i = 0; i < r->n_inactive; i++) {
        model->class->look(model, &r->members[i].flow, 0, 0, now);
    }
    for (size_t i = r->n_inactive; i < r->n; i++) {
        look_in_turn(r, i, now);
    }
    model->class->sweep(model, now);
}

/* Rules coming and going. */

static void
ranking_prefetch(const struct retention_policy *policy,
                 const struct rule *rule)
{
    retention_history_prefetch(&ranking_cast(policy)->model->history,
                               retention_history_hash(rule));
}

static void
ranking_remove(struct retention_policy *policy, struct rule *rule,
               long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    bool evicted = (rule->retention.removal == RETENTION_REMOVED_SLOT
                    || rule->retention.removal == RETENTION_REMOVED_THRESHOLD);
    struct ranking *r = ranking_cast(policy);
    size_t i;

    if (!rule->retention.policy_slot) {
        return;
    }

    partition(r, rule, false);
    i = rule->retention.policy_slot - 1;
    look(r, i, now);
    r->model->class->leave(r->model, &r->members[i].flow,
                           retention_history_hash(rule), evicted, now);

    r->n--;
    store(r, i, r->rules[r->n], r->members[r->n]);
    rule->retention.policy_slot = 0;
}

static void
join(struct ranking *r, struct rule *rule, long long int now)
{
    struct retention_key key = { .hash = retention_history_hash(rule) };
    struct pkt_stats stats;
    struct member member;
    long long int used;
    struct flow flow;

    look_around(r, now);

    miniflow_expand(rule->cr.match.flow, &flow);
    key.traits = retention_traits(&flow);

    /* The rule has a past if it is older than the policy. */
    rule->ofproto->ofproto_class->rule_get_stats(rule, &stats, &used);
    member.n_packets = stats.n_packets;
    r->model->class->join(r->model, &member.flow, &key, used, now);

    if (r->n >= r->allocated) {
        r->rules = x2nrealloc(r->rules, &r->allocated, sizeof *r->rules);
        r->members = xrealloc(r->members, r->allocated * sizeof *r->members);
    }
    store(r, r->n++, rule, member);
}

static void
ranking_add(struct retention_policy *policy, struct rule *rule,
            struct rule *replaced, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct ranking *r = ranking_cast(policy);

    rule->retention.policy_slot = 0;
    if (!rule->idle_timeout && !rule->hard_timeout) {
        if (replaced) {
            ranking_remove(policy, replaced, now);
        }
        return;
    }

    if (replaced && replaced->retention.policy_slot) {
        size_t i = replaced->retention.policy_slot - 1;

        look(r, i, now);
        replaced->retention.policy_slot = 0;
        store(r, i, rule, r->members[i]);
    } else {
        join(r, rule, now);
    }
    partition(r, rule, rule->retention.inactive);
}

/* The choice of a victim. */

struct sample {
    uint32_t index;
    bool fresh;                 /* Its rule has been looked at. */
    double worth;
};

static double
worth(struct ranking *r, size_t i, long long int now)
{
    return r->model->class->worth(r->model, &r->members[i].flow, now);
}

static struct sample *
lowest(struct sample samples[], size_t n)
{
    struct sample *low = samples;

    for (struct sample *s = samples; s < &samples[n]; s++) {
        if (s->worth < low->worth) {
            low = s;
        }
    }
    return low;
}

/* Returns true if 'candidate' is worth no more than what sampling has lately
 * found.  In a flood of flows that nobody uses, that is the usual case. */
static bool
meets_bar(struct ranking *r, const struct rule *candidate, long long int now)
{
    size_t i = candidate->retention.policy_slot - 1;

    if (!r->bar_uses || !candidate->retention.policy_slot) {
        return false;
    }
    r->bar_uses--;
    look(r, i, now);
    return worth(r, i, now) <= r->bar;
}

static struct rule *
ranking_choose(struct retention_policy *policy, struct rule *candidate,
               bool preempt, long long int now)
{
    struct ranking *r = ranking_cast(policy);
    size_t range = preempt ? r->n : r->n_inactive;
    struct sample samples[N_SAMPLES];
    size_t n = N_SAMPLES;

    if (!range || !r->model->class->trusted(r->model)
        || meets_bar(r, candidate, now)) {
        return candidate;
    }

    for (size_t i = 0, index = 0; i < n; i++) {
        if (i % SAMPLE_RUN == 0) {
            index = retention_random(&r->random_state, range);
        } else if (++index == range) {
            index = 0;
        }
        samples[i] = (struct sample) { .index = index };
        OVS_PREFETCH(&r->members[index]);
    }

    /* The candidate comes first and so wins a tie.  It is the cheapest to give
     * up, being in the CPU's cache already. */
    if (candidate->retention.policy_slot) {
        samples[0].index = candidate->retention.policy_slot - 1;
    }
    if (r->runner_up < range) {
        samples[1].index = r->runner_up;
    }
    for (struct sample *s = samples; s < &samples[n]; s++) {
        s->worth = worth(r, s->index, now);
    }

    /* A look at a rule costs several cache misses, so only a rule that is
     * about to be chosen gets one. */
    while (n) {
        struct sample *s = lowest(samples, n);
        struct rule *rule = r->rules[s->index];

        if (rule->state != RULE_INSERTED
            || (preempt && rule->importance > candidate->importance)) {
            *s = samples[--n];
        } else if (!s->fresh) {
            look(r, s->index, now);
            s->fresh = true;
            s->worth = worth(r, s->index, now);
        } else {
            r->bar = s->worth;
            r->bar_uses = BAR_USES;
            *s = samples[--n];
            r->runner_up = lowest(samples, n)->index;
            return rule;
        }
    }
    return candidate;
}

/* Makes 'model' a policy called 'name'.  See RETENTION_REGISTER_POLICY. */
void
retention_ranking_register(const char *name,
                           const struct retention_model_class *model)
{
    struct ranking_class *class = xmalloc(sizeof *class);

    class->up = (struct retention_policy_class) {
        .name = name,
        .create = ranking_create,
        .destroy = ranking_destroy,
        .prefetch = ranking_prefetch,
        .add = ranking_add,
        .remove = ranking_remove,
        .toggled = ranking_toggled,
        .sweep = ranking_sweep,
        .choose = ranking_choose,
        .n_remembered = ranking_n_remembered,
    };
    class->model = model;
    retention_policy_register(&class->up);
    retention_model_register(name, model);
}

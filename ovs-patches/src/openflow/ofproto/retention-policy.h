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

#ifndef OFPROTO_RETENTION_POLICY_H
#define OFPROTO_RETENTION_POLICY_H 1

/* Replacement policies other than LRU.
 *
 * A policy only chooses which rule goes.  It has no say in when one must go,
 * so no guarantee of retention depends on it.
 *
 * A policy hears of a change to its table only when the flow_mod finishes, so
 * it has nothing to revert.  In exchange, while a bundle is starting, the
 * table has rules that the policy does not know yet, and the policy knows
 * rules whose 'state' is no longer RULE_INSERTED. */

#include "ofproto-provider.h"

struct retention_policy {
    const struct retention_policy_class *class;
};

/* All functions are called with 'ofproto_mutex' held. */
struct retention_policy_class {
    const char *name;

    /* Returns a policy for a table of about 'capacity' rules. */
    struct retention_policy *(*create)(const struct retention_policy_class *,
                                       size_t capacity);
    void (*destroy)(struct retention_policy *);

    /* A hint that 'rule' will probably join or leave the table soon. */
    void (*prefetch)(const struct retention_policy *, const struct rule *);

    /* 'rule' has joined the table, or was there before the policy.  Its
     * 'retention.policy_slot' is the policy's to initialize.  If 'replaced' is
     * nonnull, it had the same match and has just left. */
    void (*add)(struct retention_policy *, struct rule *,
                struct rule *replaced, long long int now);

    /* 'rule' has left the table, for whatever reason. */
    void (*remove)(struct retention_policy *, struct rule *,
                   long long int now);

    /* 'rule->retention.inactive' has changed. */
    void (*toggled)(struct retention_policy *, struct rule *);

    /* Called at each expiry sweep, when statistics are fresh. */
    void (*sweep)(struct retention_policy *, long long int now);

    /* Returns the rule to give up: either 'candidate', which is LRU's choice,
     * or another in state RULE_INSERTED.  Without 'preempt', that must be
     * inactive.  With it, it must have a timeout, and no more importance than
     * 'candidate'. */
    struct rule *(*choose)(struct retention_policy *, struct rule *candidate,
                           bool preempt, long long int now);

    /* Returns the number of departed rules that the policy remembers. */
    size_t (*n_remembered)(const struct retention_policy *);
};

void retention_policy_register(const struct retention_policy_class *);
const char *retention_policy_names(void);
bool retention_policy_from_name(const char *name,
                                const struct retention_policy_class **);

#endif /* ofproto/retention-policy.h */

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

#ifndef OFPROTO_RETENTION_RULE_H
#define OFPROTO_RETENTION_RULE_H 1

/* What has happened to a rule that bears on its retention.  This outlasts the
 * retention of the rule's table.  For use within retention only. */

#include "ofproto-provider.h"

struct ds;

/* Why an inactive or revived rule left its table. */
#define RETENTION_REMOVALS                                              \
    REASON(DELETE, "delete")                                            \
    REASON(EXCLUDED, "excluded")                                        \
    REASON(FLUSH, "flush")                                              \
    REASON(HARD_TIMEOUT, "hard_timeout")                                \
    REASON(MAX_IDLE, "max_idle")                                        \
    REASON(MAX_STALE, "max_stale")                                      \
    REASON(MOVE, "move")                                                \
    REASON(OVERLAP, "overlap")                                          \
    REASON(PATH, "path")                                                \
    REASON(PORT, "port")                                                \
    REASON(REPLACED, "replaced")                                        \
    REASON(SLOT, "slot")                                                \
    REASON(THRESHOLD, "threshold")

/* RETENTION_REMOVED_DELETE is 0, which makes it the reason for any removal
 * that retention did not ask for. */
enum retention_removal {
#define REASON(ENUM, NAME) RETENTION_REMOVED_##ENUM,
    RETENTION_REMOVALS
#undef REASON
    RETENTION_N_REMOVALS
};

/* Why a rule that idled out was not retained. */
#define RETENTION_REFUSALS                                              \
    REASON(CONJUNCTION, "conjunction")                                  \
    REASON(CONTROLLER, "controller")                                    \
    REASON(COOKIE, "cookie")                                            \
    REASON(DROP, "drop")                                                \
    REASON(FIN_TIMEOUT, "fin_timeout")                                  \
    REASON(LEARN, "learn")                                              \
    REASON(MOVE, "move")                                                \
    REASON(OVERLAP, "overlap")                                          \
    REASON(PATH, "path")                                                \
    REASON(PIPELINE, "pipeline")                                        \
    REASON(PORT, "port")                                                \
    REASON(RESTORED, "restored")                                        \
    REASON(REWRITE, "rewrite")

enum retention_refusal {
#define REASON(ENUM, NAME) RETENTION_REFUSED_##ENUM,
    RETENTION_REFUSALS
#undef REASON
    RETENTION_N_REFUSALS,
    RETENTION_ACCEPTED = RETENTION_N_REFUSALS
};

/* An event that ends a rule's retention for good.  An active rule with a bar
 * expires as usual.  A revived one is "due": it goes as soon as there is a
 * controller to add it again. */
enum retention_bar {
    RETENTION_BAR_NONE,
    RETENTION_BAR_FLUSH,        /* "retention/flush --revived". */
    RETENTION_BAR_MOVE,         /* One of its hosts has moved. */
    RETENTION_BAR_PATH,         /* The path that it starts may be broken. */
    RETENTION_BAR_PORT,         /* One of its ports went down or away. */
    RETENTION_BAR_RESTORED,     /* It came from a dump, its past unknown. */
};

enum retention_removal retention_bar_removal(enum retention_bar);

void retention_rule_set_bar(struct rule *, enum retention_bar)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_set_idled_out(struct rule *, long long int when)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_set_removal(struct rule *, enum retention_removal)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_inherit(struct rule *, const struct rule *old_rule)
    OVS_REQUIRES(ofproto_mutex);
void retention_rule_expire(struct rule *, enum retention_removal)
    OVS_REQUIRES(ofproto_mutex);

enum retention_refusal retention_rule_refusal(const struct rule *)
    OVS_REQUIRES(ofproto_mutex);
long long int retention_rule_used(struct rule *);
void retention_rule_format(const struct rule *, struct ds *);

#endif /* ofproto/retention-rule.h */

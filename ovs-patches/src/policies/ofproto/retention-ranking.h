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

#ifndef OFPROTO_RETENTION_RANKING_H
#define OFPROTO_RETENTION_RANKING_H 1

#include "retention-model.h"

void retention_ranking_register(const char *name,
                                const struct retention_model_class *);

/* Makes retention_NAME_model the policy NAME.  A new policy takes a file that
 * defines its model, and one of these lines in ofproto_init(). */
#define RETENTION_REGISTER_POLICY(NAME)                                     \
    do {                                                                    \
        extern const struct retention_model_class retention_##NAME##_model; \
        retention_ranking_register(#NAME, &retention_##NAME##_model);       \
    } while (0)

#endif /* ofproto/retention-ranking.h */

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

#include "retention-trail.h"

#include "hash.h"
#include "ovs-thread.h"
#include "util.h"

#define MAX_STEPS 1024

struct recorder {
    bool on;
    struct retention_trail trail;
    union retention_words last;

    uint16_t steps[MAX_STEPS];
    uint64_t values[MAX_STEPS];
};

DEFINE_STATIC_PER_THREAD_DATA(struct recorder, recorder, { .on = false });

/* Sets 'w' to the values in 'flow', on bridge 'ofproto'. */
void
retention_words_from_flow(union retention_words *w,
                          const struct ofproto *ofproto,
                          const struct flow *flow)
{
    w->words[RETENTION_N_WORDS - 1] = 0; /* It may end in padding. */
    w->fields.bridge = (uintptr_t) ofproto;
#define F(NAME) memcpy(w->fields.NAME, &flow->NAME, sizeof flow->NAME);
    RETENTION_METADATA_FIELDS
    RETENTION_HEADER_FIELDS
#undef F
}

/* Sets 'w' to the bits that the packets of a datapath flow with 'mask' agree
 * on at every lookup. */
void
retention_words_from_mask(union retention_words *w, const struct flow *mask)
{
    retention_words_from_flow(w, NULL, mask);
    w->fields.bridge = UINT64_MAX;
#define F(NAME) memset(w->fields.NAME, 0xff, sizeof w->fields.NAME);
    RETENTION_METADATA_FIELDS
#undef F
}

/* Copies the header fields of 'w' to 'flow'. */
void
retention_words_to_headers(const union retention_words *w, struct flow *flow)
{
#define F(NAME) memcpy(&flow->NAME, w->fields.NAME, sizeof flow->NAME);
    RETENTION_HEADER_FIELDS
#undef F
}

void
retention_trail_start(void)
{
    struct recorder *r = recorder_get();

    memset(r, 0, offsetof(struct recorder, steps));
    r->on = true;
}

/* Stops recording.  If 'keep', returns the trail, for the caller to free(). */
struct retention_trail *
retention_trail_stop(bool keep)
{
    struct recorder *r = recorder_get();
    size_t n_values = r->trail.n_values;
    size_t steps_size = r->trail.n_steps * sizeof *r->steps;
    struct retention_trail *trail;
    uint64_t *values;

    r->on = false;
    if (!keep) {
        return NULL;
    }

    trail = xmalloc(sizeof *trail + n_values * sizeof *values + steps_size);
    *trail = r->trail;
    trail->opaque |= !trail->n_steps; /* Nothing may have been translated. */
    values = (uint64_t *) (trail + 1);
    memcpy(values, r->values, n_values * sizeof *values);
    memcpy(values + n_values, r->steps, steps_size);
    return trail;
}

/* Notes that a search of a table for 'flow' found 'rule', which may be null.
 * 'miss_matters' is true if a miss might go to a controller or another
 * table. */
void
retention_trail_lookup(const struct ofproto *ofproto, uint8_t table_id,
                       const struct flow *flow, const void *rule,
                       bool miss_matters)
{
    struct recorder *r = recorder_get();
    union retention_words now;

    if (!r->on) {
        return;
    } else if (r->trail.n_steps + RETENTION_N_WORDS >= MAX_STEPS) {
        r->trail.opaque = true;
        return;
    }

    retention_words_from_flow(&now, ofproto, flow);
    if (memcmp(&now, &r->last, sizeof now)) {
        for (size_t i = 0; i < RETENTION_N_WORDS; i++) {
            if (now.words[i] != r->last.words[i]) {
                r->steps[r->trail.n_steps++] = 256 + i;
                r->values[r->trail.n_values++] = now.words[i];
                r->last.words[i] = now.words[i];
            }
        }
    }
    r->steps[r->trail.n_steps++] = table_id;
    r->trail.tables |= retention_bit(table_id);
    r->trail.missed |= !rule && miss_matters;
    r->trail.path = hash_pointer(rule, r->trail.path);
}

/* Notes that a search for 'group_id' found 'group', which may be null. */
void
retention_trail_group(uint32_t group_id, const void *group)
{
    struct recorder *r = recorder_get();

    if (r->on) {
        r->trail.groups |= retention_bit(group_id);
        r->trail.path = hash_pointer(group, r->trail.path);
    }
}

/* Notes a lookup for which the argument in the header file does not hold. */
void
retention_trail_give_up(void)
{
    recorder_get()->trail.opaque = true;
}

/* Moves 'c' to the next lookup of 'trail'.  Returns false if there is none. */
bool
retention_trail_next(const struct retention_trail *trail,
                     struct retention_cursor *c)
{
    const uint64_t *values = (const uint64_t *) (trail + 1);
    const uint16_t *steps = (const void *) (values + trail->n_values);

    while (c->step < trail->n_steps) {
        uint16_t step = steps[c->step++];

        if (step < 256) {
            c->table_id = step;
            return true;
        }
        c->at.words[step - 256] = values[c->value++];
    }
    return false;
}

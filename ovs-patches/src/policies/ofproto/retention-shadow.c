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

#include "retention-shadow.h"

#include <string.h>

#include "util.h"

/* An epoch ends when it has this share of the flows. */
#define EPOCHS_PER_TURNOVER (RETENTION_SHADOW_EPOCHS / 2)
#define UPDATES_PER_TURNOVER 64

/* 'newest_reach' is that of 1 / NEWEST of the flows. */
#define NEWEST 8

/* 'usual_reach' shrinks as fast as time passes, and by a factor of e in this
 * many turnovers. */
#define USUAL_TURNOVERS 4

/* With no news of hits for 1 / SILENT of the reach, the cache is silent. */
#define SILENT 4

/* Wins and losses fade over this many turnovers, but over no fewer than
 * MIN_MEMORY misses. */
#define MEMORY_TURNOVERS 8
#define MIN_MEMORY 8192

/* LRU is ahead if it leads by more than this share of the misses, plus as many
 * standard deviations of what chance would give. */
#define TOLERANCE 0.005
#define DEVIATIONS 2

static struct retention_epoch *
find_epoch(struct retention_shadow *s, long long int used)
{
    int i = s->n_epochs - 1;

    while (i > 0 && s->epochs[i].start > used) {
        i--;
    }
    return &s->epochs[i];
}

/* Drops the oldest epoch if it is empty or well out of reach, and otherwise
 * joins the two smallest neighbors. */
static void
free_epoch(struct retention_shadow *s)
{
    struct retention_epoch *e = s->epochs;
    size_t n_later = 0;
    int gone = 0;

    for (int i = 1; i < s->n_epochs; i++) {
        n_later += e[i].n_flows;
    }
    if (e[0].n_flows && n_later < s->size + s->size / 4) {
        gone = 1;
        for (int i = 2; i < s->n_epochs - 1; i++) {
            if (e[i - 1].n_flows + e[i].n_flows
                < e[gone - 1].n_flows + e[gone].n_flows) {
                gone = i;
            }
        }
        e[gone - 1].n_flows += e[gone].n_flows;
    }
    s->n_epochs--;
    memmove(&e[gone], &e[gone + 1], (s->n_epochs - gone) * sizeof *e);
}

/* Returns the reach of LRU in a cache with 'room' for that many flows. */
static long long int
reach_of(const struct retention_shadow *s, double room, long long int now)
{
    long long int end = now;

    for (int i = s->n_epochs - 1; i >= 0; i--) {
        const struct retention_epoch *e = &s->epochs[i];

        if (e->n_flows && e->n_flows >= room) {
            end -= (long long int) ((end - e->start) * room / e->n_flows);
            break;
        }
        room -= e->n_flows;
        end = e->start;
    }
    return now - end;
}

/* Works out the reaches anew. */
void
retention_shadow_update(struct retention_shadow *s, long long int now)
{
    /* Each win that has not been seen has pushed a flow out of LRU. */
    s->reach = reach_of(s, s->size - MIN(s->n_unseen, s->size / 2), now);
    s->newest_reach = reach_of(s, (double) s->size / NEWEST, now);
    s->usual_reach = MAX(s->reach, s->usual_reach - (now - s->updated));
    s->updated = now;
    s->n_uses = 0;
}

/* Takes out of the histogram a flow that was last used at 'used'. */
void
retention_shadow_forget(struct retention_shadow *s, long long int used)
{
    if (s->n_epochs && used >= s->epochs[0].start) {
        struct retention_epoch *e = find_epoch(s, used);

        e->n_flows -= e->n_flows > 0;
    }
}

/* Puts into the histogram a flow that was last used at 'used'. */
void
retention_shadow_use(struct retention_shadow *s, long long int used,
                     long long int now)
{
    const struct retention_epoch *newest;

    if (!s->n_epochs) {
        s->epochs[s->n_epochs++].start = used;
    }
    find_epoch(s, used)->n_flows++;

    newest = &s->epochs[s->n_epochs - 1];
    if (newest->n_flows > s->size / EPOCHS_PER_TURNOVER
        && now > newest->start) {
        if (s->n_epochs == RETENTION_SHADOW_EPOCHS) {
            free_epoch(s);
        }
        s->epochs[s->n_epochs++] = (struct retention_epoch) { .start = now };
    }

    if (++s->n_uses > s->size / UPDATES_PER_TURNOVER) {
        retention_shadow_update(s, now);
    }
}

/* The mean number of unseen wins is the sum of their delays over one reach, as
 * a share of it (Little's law).  LRU misses 'size' times in one reach. */
static void
count_lru_miss(struct retention_shadow *s)
{
    s->n_unseen -= s->n_unseen / MAX(s->size, 1);
}

/* Scores a hit that ended a 'wait', and was seen only after a 'delay'. */
void
retention_shadow_hit(struct retention_shadow *s, long long int wait,
                     long long int delay)
{
    if (wait > s->reach) {
        s->n_wins++;
        s->n_unseen += delay / (s->reach + 1.0);
        count_lru_miss(s);
    }
}

/* Scores a miss that ended a 'wait', which is LLONG_MAX if no policy could
 * have had the flow. */
void
retention_shadow_miss(struct retention_shadow *s, long long int wait,
                      long long int now)
{
    double kept = 1 - 1.0 / MAX(MEMORY_TURNOVERS * s->size, MIN_MEMORY);

    s->usual_reach -= s->usual_reach / (USUAL_TURNOVERS * MAX(s->size, 1));
    s->n_misses = s->n_misses * kept + 1;
    s->n_wins *= kept;
    s->n_losses *= kept;
    if (wait < s->reach) {
        /* A loss always shows, but a win does not if its flow goes before the
         * datapath reports it.  The longer that reports take, the less a loss
         * must count for the score to be fair. */
        s->n_losses += ((double) s->reach
                        / (s->reach + SILENT * (now - s->heard)));
    } else {
        count_lru_miss(s);
    }
}

/* Returns true if there has been no news of hits for so long that the datapath
 * has probably yet to report some. */
bool
retention_shadow_is_silent(const struct retention_shadow *s, long long int now)
{
    return now - s->heard > s->reach / SILENT;
}

/* Returns true if LRU would lately have missed clearly less often.  While the
 * user follows LRU, the lead fades, so the other policy gets another try. */
bool
retention_shadow_is_ahead(const struct retention_shadow *s)
{
    double lead = s->n_losses - s->n_wins - TOLERANCE * s->n_misses;

    return (lead > 0
            && lead * lead > (DEVIATIONS * DEVIATIONS
                              * (s->n_wins + s->n_losses)));
}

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

#ifndef OFPROTO_RETENTION_TRAIL_H
#define OFPROTO_RETENTION_TRAIL_H 1

/* The trail of a translation: each table that it searched, with the values
 * that some fields had at that moment, and the groups that it read.
 *
 * All the packets of a datapath flow take the same trail.  At each lookup they
 * also agree on:
 *
 *    - The bridge, the input port, the metadata and the registers, because
 *      translation unwildcards whatever it copies into these.
 *
 *    - The header bits that the flow's mask has.  Such a bit is either still
 *      the packet's own, or has been overwritten with a constant or with a bit
 *      that was unwildcarded for the copy.
 *
 * So a rule that wants another value in one of those bits matches none of the
 * flow's packets at that lookup.  Fields that translation shifts about, such
 * as VLAN tags and MPLS labels, are left out, as is tunnel metadata. */

#include "openvswitch/flow.h"

struct ofproto;

#define RETENTION_METADATA_FIELDS F(metadata) F(regs) F(in_port)
#define RETENTION_HEADER_FIELDS                                             \
    F(ct_mark) F(ipv6_src) F(ipv6_dst) F(nw_src) F(nw_dst) F(dl_dst)        \
    F(dl_src) F(dl_type) F(tp_src) F(tp_dst) F(nw_proto) F(ct_state)

/* The values or the masks of the fields above. */
struct retention_fields {
    uint64_t bridge;
#define F(NAME) uint8_t NAME[MEMBER_SIZEOF(struct flow, NAME)];
    RETENTION_METADATA_FIELDS
    RETENTION_HEADER_FIELDS
#undef F
};

#define RETENTION_N_WORDS (sizeof(struct retention_fields) / sizeof(uint64_t))
union retention_words {
    struct retention_fields fields;
    uint64_t words[RETENTION_N_WORDS];
};

void retention_words_from_flow(union retention_words *, const struct ofproto *,
                               const struct flow *);
void retention_words_from_mask(union retention_words *, const struct flow *);
void retention_words_to_headers(const union retention_words *, struct flow *);

/* Returns the bit for table or group 'id' in a set that errs toward "yes". */
static inline uint64_t
retention_bit(uint32_t id)
{
    return UINT64_C(1) << (id % 64);
}

struct retention_trail {
    uint64_t tables, groups;    /* Sets of retention_bit(). */
    uint32_t path;              /* Hash of the rules and groups found. */
    bool missed;                /* Asked what a table miss should do. */
    bool opaque;                /* Incomplete, so it proves nothing. */

    /* The 64-bit values follow this structure, and then the 16-bit steps.  A
     * step is either a table to search, or 256 plus the index of a word that
     * takes the next value. */
    uint16_t n_steps, n_values;
};

/* Recording, of the translations in the calling thread. */
void retention_trail_start(void);
struct retention_trail *retention_trail_stop(bool keep);

void retention_trail_lookup(const struct ofproto *, uint8_t table_id,
                            const struct flow *, const void *rule,
                            bool miss_matters);
void retention_trail_group(uint32_t group_id, const void *group);
void retention_trail_give_up(void);

/* Reading.  A cursor starts as all zeros. */
struct retention_cursor {
    size_t step, value;
    uint8_t table_id;
    union retention_words at;
};

bool retention_trail_next(const struct retention_trail *,
                          struct retention_cursor *);

#endif /* ofproto/retention-trail.h */

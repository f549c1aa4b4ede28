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

#include "retention-paths.h"

#include "connmgr.h"
#include "retention-admission.h"
#include "retention-bridge.h"
#include "retention-sightings.h"
#include "timeval.h"

/* Controllers send these out of every port to discover links. */
#define LLDP_TYPE 0x88cc
#define BDDP_TYPE 0x8942

/* In milliseconds, the longest that a flooded frame takes to come round a
 * loop, and that a controller takes to answer a packet-in. */
#define LOOP_TIME 1000
#define ANSWER_TIME 2000

/* Milliseconds by which a rule that starts a path goes before "max-idle" or
 * "max-stale" ends the rest.  Switches do not sweep at the same moment. */
#define HEAD_START 2000

/* A later switch may carry this many times as many flows as the first. */
#define FAN_IN 4

#define FED_VOTES 2             /* One rule might be an exception. */
#define MAX_VOTES 8
#define N_SIGHTINGS 4096

struct port {
    struct hmap_node hmap_node; /* In struct retention_paths's 'ports'. */
    ofp_port_t number;

    /* Rules for packets from this port that the controller added unasked, less
     * those that answered a packet-in.  With FED_VOTES, the port is "fed": its
     * rules come with paths that start on other switches. */
    int votes;

    bool discovered;            /* Link discovery has arrived here. */
    bool looped;                /* So has a copy of another port's frame. */
};

struct retention_paths {
    struct hmap ports;
    bool may_flood;             /* Has a controller ever sent a packet? */

    /* Recent packet-ins, by their bytes and by their pairs of addresses.  The
     * note of a pair is true once a rule has answered it. */
    struct retention_sightings frames;
    struct retention_sightings pairs;
};

/* Returns the state for 'ofproto', or NULL if it has no retention. */
static struct retention_paths *
get_paths(struct ofproto *ofproto)
{
    if (!retention_get_pipeline(ofproto)) {
        retention_paths_destroy(ofproto);
    } else if (!ofproto->retention_paths) {
        struct retention_paths *paths = xzalloc(sizeof *paths);

        hmap_init(&paths->ports);
        retention_sightings_init(&paths->frames, N_SIGHTINGS);
        retention_sightings_init(&paths->pairs, N_SIGHTINGS);
        ofproto->retention_paths = paths;
    }
    return ofproto->retention_paths;
}

void
retention_paths_destroy(struct ofproto *ofproto)
{
    struct retention_paths *paths = ofproto->retention_paths;
    struct port *port;

    if (paths) {
        HMAP_FOR_EACH_POP (port, hmap_node, &paths->ports) {
            free(port);
        }
        hmap_destroy(&paths->ports);
        retention_sightings_destroy(&paths->frames);
        retention_sightings_destroy(&paths->pairs);
        free(paths);
        ofproto->retention_paths = NULL;
    }
}

/* Ports. */

static struct port *
port_find(const struct retention_paths *paths, ofp_port_t number)
{
    struct port *port;

    if (paths) {
        HMAP_FOR_EACH_IN_BUCKET (port, hmap_node, hash_ofp_port(number),
                                 &paths->ports) {
            if (port->number == number) {
                return port;
            }
        }
    }
    return NULL;
}

static struct port *
port_get(struct retention_paths *paths, ofp_port_t number)
{
    struct port *port = port_find(paths, number);

    if (!port) {
        port = xzalloc(sizeof *port);
        port->number = number;
        hmap_insert(&paths->ports, &port->hmap_node, hash_ofp_port(number));
    }
    return port;
}

static bool
port_is_fed(const struct port *port)
{
    return port && port->votes >= FED_VOTES;
}

/* Returns true if 'port' is known to lead to another switch. */
static bool
port_is_link(const struct port *port)
{
    return port && (port->discovered || port->looped || port_is_fed(port));
}

/* Returns true if paths may go on through 'port', for all that is known.  They
 * do not if the controller answers each switch by itself. */
static bool
port_carries_paths(const struct port *port)
{
    return port && (port->votes > 0 || (!port->votes && port_is_link(port)));
}

/* Forgets a port that may since lead somewhere else.  The arguments are those
 * of retention_port_changed(). */
void
retention_paths_port_changed(struct ofproto *ofproto,
                             const struct ofputil_phy_port *old_pp,
                             const struct ofputil_phy_port *new_pp)
{
    struct port *port = port_find(ofproto->retention_paths, new_pp->port_no);

    if (port && (!old_pp || new_pp->state & OFPUTIL_PS_LINK_DOWN)) {
        hmap_remove(&ofproto->retention_paths->ports, &port->hmap_node);
        free(port);
    }
}

/* Returns true if flooding can explain that a host's packet arrives on port
 * 'to', when its last packet or, if 'from_rules', its rules put it on 'from'.
 * Round a loop, either copy of a frame may come first.  And floods follow a
 * tree, which paths need not. */
bool
retention_paths_may_detour(const struct ofproto *ofproto, ofp_port_t from,
                           ofp_port_t to, bool from_rules)
{
    const struct port *old = port_find(ofproto->retention_paths, from);
    const struct port *new = port_find(ofproto->retention_paths, to);

    return (port_is_link(new) && port_is_link(old)
            && (new->looped || (from_rules && port_is_fed(old))));
}

/* Rules that start a path. */

/* Returns true if 'rule' takes packets from a host to the rest of a path. */
bool
retention_paths_rule_starts(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    const struct retention_paths *paths = rule->ofproto->retention_paths;
    ofp_port_t in_port = retention_match_in_port(&rule->cr.match);

    return (in_port != OFPP_NONE
            && !port_carries_paths(port_find(paths, in_port))
            && port_carries_paths(port_find(
                   paths, retention_hosts_port(rule, false, OFPP_NONE))));
}

/* Ends retention for those of 'rules' that start a path.  Destroys 'rules'. */
void
retention_paths_end_starts(struct rule_collection *rules)
    OVS_REQUIRES(ofproto_mutex)
{
    struct rule *rule;

    RULE_COLLECTION_FOR_EACH (rule, rules) {
        if (retention_paths_rule_starts(rule)) {
            retention_admission_end(rule, RETENTION_BAR_PATH);
        }
    }
    rule_collection_destroy(rules);
}

/* Returns true if a table like 't', with FAN_IN times its rules, would have to
 * give up some of the inactive ones. */
static bool
is_crowded(const struct retention_table *t)
{
    return (t->oftable->n_flows > t->oftable->max_flows / FAN_IN
            || t->n_inactive > retention_table_threshold(t) / FAN_IN);
}

static bool
any_port_carries_paths(const struct retention_paths *paths)
{
    const struct port *port;

    HMAP_FOR_EACH (port, hmap_node, &paths->ports) {
        if (port_carries_paths(port)) {
            return true;
        }
    }
    return false;
}

/* Ends the paths that a later switch may be about to lose.  Must follow
 * retention_sweep_finish(). */
void
retention_paths_sweep(struct ofproto *ofproto, long long int now)
    OVS_REQUIRES(ofproto_mutex)
{
    struct retention_paths *paths = get_paths(ofproto);
    long long int soon = now + HEAD_START;
    struct rule_collection rules;
    struct retention_table *t;
    struct rule *rule;

    if (!paths || !any_port_carries_paths(paths)) {
        return;
    }

    rule_collection_init(&rules);
    OFPROTO_FOR_EACH_RETENTION_TABLE (t, ofproto) {
        bool crowded = is_crowded(t);

        LIST_FOR_EACH (rule, expirable, retention_table_order(t)) {
            if (crowded || retention_rule_is_stale(rule, &t->settings, soon)
                || retention_table_overstayed(t, rule,
                                              retention_rule_used(rule),
                                              soon)) {
                rule_collection_add(&rules, rule);
            }
        }
    }
    LIST_FOR_EACH (rule, expirable, &ofproto->expirable) {
        t = retention_get_table(rule);
        if (t && retention_rule_is_stale(rule, &t->settings, soon)) {
            rule_collection_add(&rules, rule);
        }
    }
    retention_paths_end_starts(&rules);
}

/* Packet-ins and their answers. */

static uint64_t
hash_pair(const struct retention_address *source,
          const struct retention_address *destination)
{
    struct retention_address pair[2] = { *source, *destination };

    return retention_hash(pair, sizeof pair, 0);
}

/* Notes that 'ofconn' is having 'ofproto' send a packet. */
void
retention_paths_packet_out(struct ofproto *ofproto,
                           const struct ofconn *ofconn)
{
    struct retention_paths *paths = get_paths(ofproto);

    if (paths && ofconn_get_type(ofconn) == OFCONN_PRIMARY) {
        paths->may_flood = true;
    }
}

/* Returns true if the frame in 'pin' has just arrived on another port than
 * 'in_port' too, and a controller may have flooded it. */
static bool
is_copy(struct retention_paths *paths, const struct ofputil_packet_in *pin,
        ofp_port_t in_port, long long int now)
{
    struct retention_sightings *frames = &paths->frames;
    uint64_t hash = retention_hash(pin->packet, pin->packet_len, 0);
    struct retention_sighting last = retention_sightings_get(frames, hash);

    if (paths->may_flood && last.port != OFPP_NONE && last.port != in_port
        && retention_sighting_age(last, now) < LOOP_TIME) {
        return true;
    }
    retention_sightings_put(frames, hash, in_port, 0, now);
    return false;
}

/* Notes that the controller has been asked about 'packet'.  Returns true if
 * it has been asked before, from the same port, and added no rule. */
static bool
note_question(struct retention_paths *paths,
              const struct retention_packet *packet, long long int now)
{
    const struct retention_end *src = &packet->source;
    const struct retention_end *dst = &packet->destination;
    uint64_t hash = hash_pair(&src->mac, &dst->mac);
    struct retention_sighting last;

    last = retention_sightings_get(&paths->pairs, hash);
    retention_sightings_put(&paths->pairs, hash, packet->in_port, false, now);
    if (src->ip.size) {
        retention_sightings_put(&paths->pairs, hash_pair(&src->ip, &dst->ip),
                                packet->in_port, false, now);
    }
    return last.port == packet->in_port && !last.note;
}

/* Learns from 'am', which has been sent to the controllers.  Returns true,
 * and initializes 'packet', if it shows where its sender is: that is, unless
 * it is link discovery, or a copy that another switch has flooded. */
bool
retention_paths_packet_in(struct ofproto *ofproto,
                          const struct ofproto_async_msg *am,
                          struct retention_packet *packet)
    OVS_EXCLUDED(ofproto_mutex)
{
    const struct ofputil_packet_in *pin = &am->pin.up.base;
    struct retention_paths *paths = get_paths(ofproto);
    struct rule_collection rules;
    long long int now;
    bool repeated;

    if (!paths || !retention_packet_parse(packet, am)) {
        return false;
    }

    now = time_msec();
    if (packet->flow.dl_type == htons(LLDP_TYPE)
        || packet->flow.dl_type == htons(BDDP_TYPE)) {
        port_get(paths, packet->in_port)->discovered = true;
        return false;
    } else if (is_copy(paths, pin, packet->in_port, now)) {
        port_get(paths, packet->in_port)->looped = true;
        return false;
    }

    repeated = note_question(paths, packet, now);
    if (eth_addr_is_multicast(packet->flow.dl_dst)
        || !port_is_fed(port_find(paths, packet->in_port))) {
        return true;
    }

    /* The packet is off its path, or the path has a gap here.  If the path
     * starts on this switch, a flood has come round to show the gap. */
    ovs_mutex_lock(&ofproto_mutex);
    if (repeated && pin->table_id < ofproto->n_tables
        && ofproto->tables[pin->table_id].retention) {
        retention_table_stranded(ofproto->tables[pin->table_id].retention);
    }
    rule_collection_init(&rules);
    retention_hosts_find_flow(ofproto, packet, &rules);
    retention_paths_end_starts(&rules);
    ovs_mutex_unlock(&ofproto_mutex);

    return false;
}

/* Returns the vote of a new rule for the packets from 'src' to 'dst': -1 if it
 * answers a packet-in, 1 if it surely does not, otherwise 0. */
static int
vote(struct retention_paths *paths, const struct retention_address *src,
     const struct retention_address *dst)
{
    uint64_t hash = hash_pair(src, dst);
    struct retention_sighting asked, reverse;
    long long int now = time_msec();

    asked = retention_sightings_get(&paths->pairs, hash);
    if (retention_sighting_age(asked, now) < ANSWER_TIME) {
        if (asked.port == OFPP_NONE) {
            /* Another pair may have just taken its place. */
            return 0;
        }
        retention_sightings_put(&paths->pairs, hash, asked.port, true,
                                asked.time);
        return -1;
    }

    /* Some controllers answer a packet-in with a rule for each direction. */
    reverse = retention_sightings_get(&paths->pairs, hash_pair(dst, src));
    return retention_sighting_age(reverse, now) >= ANSWER_TIME;
}

/* Learns from 'rule', which 'ofconn' has just added.  'ofconn' may be null,
 * and must be outside the main thread. */
void
retention_paths_rule_added(struct rule *rule, const struct ofconn *ofconn)
    OVS_REQUIRES(ofproto_mutex)
{
    ofp_port_t in_port = retention_match_in_port(&rule->cr.match);
    struct retention_paths *paths;
    struct retention_end src, dst;
    struct port *port;

    if (!ofconn || ofconn_get_type(ofconn) != OFCONN_PRIMARY
        || !retention_get_table(rule) || !rule->idle_timeout
        || in_port == OFPP_NONE) {
        return;
    }

    paths = get_paths(rule->ofproto);
    port = port_get(paths, in_port);
    retention_hosts_of_rule(rule, &src, &dst);
    port->votes += (src.mac.size && dst.mac.size
                    ? vote(paths, &src.mac, &dst.mac)
                    : src.ip.size && dst.ip.size
                    ? vote(paths, &src.ip, &dst.ip)
                    : 0);
    port->votes = MAX(-MAX_VOTES, MIN(port->votes, MAX_VOTES));
    rule->retention.continues_path = port_is_fed(port);
}

/* Returns the milliseconds by which 'rule' should seem to expire later when a
 * full table chooses an active rule to evict.  To lose the middle of a path
 * costs a flood for each packet, and to lose another rule one miss.  But a
 * rule that has long been silent is probably dead, so the favor is limited to
 * half the idle timeout. */
long long int
retention_paths_reprieve(const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    return (rule->retention.continues_path && retention_get_table(rule)
            ? rule->idle_timeout * 1000 / 2 : 0);
}

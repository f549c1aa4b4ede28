package table

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
)

// This file keeps one rule: while a cached entry is out of the switch, its packets
// go to the controller and nowhere else. So each entry that it overlaps must be
// permanent, and be one of three kinds: it has a higher priority, it only asks the
// controller, or it lies below such an asking entry and never gets those packets.

// maxCachedLen bounds the flow-mod of a cached entry, so that every message made
// from it fits.
const maxCachedLen = 16 << 10

// pipeline is what is known of the ways from a table to the controller.
type pipeline struct {
	// reactive has the tables whose misses reach the controller without an entry.
	reactive [256]bool
	// detour, unless 0, is a table that only asks the controller. Entries of table 0
	// are cached above one that only leads there.
	detour uint8
}

// judge returns the state that an entry earns by itself, whatever else the tables
// hold, and for a guard the reason.
func (t *Tables) judge(e *entry, p *store.Pattern, ins action.List) (state, tally.Reason) {
	o, timed := t.options, e.idleTimeout != 0 || e.hardTimeout != 0
	switch {
	case e.effect.Is(action.OnlyAsks) && p.Opaque == "" && (!timed || e.Priority == 0 && p.MatchesAll()):
		return asking, tally.None
	case !timed:
		return guard, tally.NoTimeout
	case o.ExcludeMask != 0 && (e.cookie^o.ExcludeCookie)&o.ExcludeMask == 0:
		return guard, tally.Cookie
	case p.Opaque != "":
		return guard, tally.Match
	// A packet can be sent back into the pipeline only at its start.
	case !e.effect.Is(action.Standard), e.effect.Is(action.ToController), !e.effect.Is(action.Direct) && p.Table != 0, len(e.message) > maxCachedLen:
		return guard, tally.Actions
	}
	ports, groups := ins.Ports(e.message.Version()), ins.Groups()
	in, named := header.InPort(p)
	// A switch ignores an output to the port that the packet came from.
	forwards := len(groups) > 0 || slices.ContainsFunc(ports, func(port uint32) bool { return !named || port != in })
	if !forwards && !e.effect.Is(action.Leads) && !o.CacheDrops {
		return guard, tally.Drop
	}
	if !o.CacheRewrites && ins.Readdresses(e.message.Version()) {
		return guard, tally.Rewrite
	}
	if why := t.Ports.judge(p, ports, groups); why != tally.None {
		return guard, why
	}
	return active, tally.None
}

// admit stores a new entry in the state s, or as a guard if other entries keep it
// from being cached. If there is no room, it stays ended.
func (t *Tables) admit(e *entry, p *store.Pattern, s state, why tally.Reason, mayEvict bool) {
	var inTheWay *entry
	if s == active {
		if why, inTheWay = t.obstacle(e, p); why != tally.None {
			s = guard
		}
	}
	t.displace(e, p, s)
	if e.reporter != nobody && (s == active || e.carried != counters{}) {
		e.reporter = theProxy
	}
	stored := t.entries.insert(e, p, s, mayEvict)
	t.punts.note(e.effect, stored, t.now)
	switch {
	case s == active && stored:
		t.dumps.pollBeforeExpiry(e, t.now, t.options.PollInterval)
	case s == active:
		t.tally.Declined.Add(1)
		t.tally.Explain(tally.Memory)
	case inTheWay != nil:
		t.tally.Explain(why, "table", p.Table, "priority", e.Priority, "other_priority", inTheWay.Priority, "other_cookie", inTheWay.cookie)
	case why != tally.None:
		t.tally.Explain(why, "table", p.Table, "priority", e.Priority)
	}
}

// obstacle returns what keeps e from being cached: the reason, and any entry at fault.
func (t *Tables) obstacle(e *entry, p *store.Pattern) (tally.Reason, *entry) {
	if slices.ContainsFunc(t.entries.forks[:int(p.Table)+1], func(n int32) bool { return n > 0 }) {
		return tally.Pipeline, nil
	}
	all, floor := t.entries.store, t.floor(p, e.Priority)
	if other := all.First(p, store.Overlapping.Of(store.Cached)); other != nil {
		return tally.Overlap, other
	}
	if other := all.First(p, store.Overlapping.Of(expiring).From(floor)); other != nil {
		return tally.Overlap, other
	}
	// Finding an entry low in a long access list takes a scan. The one that was in the
	// way of the last add is usually in the way of this one too.
	if other := t.lastObstacle; other != nil && other.state == guard && !other.effect.Is(action.OnlyLeads) &&
		floor <= other.Priority && other.Priority <= e.Priority && other.Overlaps(p) {
		return tally.Overlap, other
	}
	for other := range all.Search(p, store.Overlapping.Of(permanent).From(floor).UpTo(e.Priority)) {
		if other.Priority == e.Priority || !e.effect.Is(action.Direct) || !t.takeDetour(other) {
			t.lastObstacle = other
			return tally.Overlap, other
		}
	}
	return tally.None, nil
}

// floor returns the lowest priority at which an entry could take a packet of p if
// the entry of the given priority were gone. An asking entry hides those below it.
func (t *Tables) floor(p *store.Pattern, priority uint16) (floor uint16) {
	for asker := range t.entries.store.Search(p, store.Covering.Of(askers).UpTo(priority)) {
		floor = max(floor, asker.Priority)
	}
	return floor
}

// displace demotes the cached entries that break the rule now that e, in the state
// s, is new or changed.
func (t *Tables) displace(e *entry, p *store.Pattern, s state) {
	if e.effect.Is(action.Forks) {
		for _, table := range t.entries.store.Tables() {
			if table >= e.effect.Next {
				t.flushTable(table, tally.CauseOverlap)
			}
		}
	}
	if s == asking {
		return
	}
	if detour := t.pipeline.detour; detour != 0 && (p.Table == detour || e.effect.Is(action.Leads) && !e.effect.Is(action.OnlyLeads)) {
		t.endDetour()
	}
	if s.cached() {
		return
	}
	rivals := store.Overlapping.Of(store.Cached)
	if e.idleTimeout == 0 && e.hardTimeout == 0 {
		rivals = rivals.From(e.Priority)
	}
	for _, other := range t.entries.collect(p, rivals) {
		if q := other.Pattern(); e.Priority >= t.floor(&q, other.Priority) {
			t.demote(other, tally.CauseOverlap)
		}
	}
}

// takeDetour reports whether an entry does nothing but lead from table 0 to a
// table that only asks the controller, and then notes that the cache relies on it.
func (t *Tables) takeDetour(e *entry) bool {
	all, next := t.entries.store, &store.Pattern{Table: e.effect.Next}
	if e.table != 0 || !e.effect.Is(action.OnlyLeads) || t.entries.leaders > 0 || t.pipeline.detour != 0 && t.pipeline.detour != next.Table ||
		all.First(next, store.Covering.Of(askers)) == nil || all.First(next, store.Overlapping.Of(store.Cached, expiring, permanent)) != nil {
		return false
	}
	t.pipeline.detour = next.Table
	return true
}

func (t *Tables) endDetour() {
	if t.pipeline.detour != 0 {
		t.pipeline.detour = 0
		t.flushTable(0, tally.CauseTableMiss)
	}
}

// lostAsker demotes the entries that may have relied on an asking entry.
func (t *Tables) lostAsker(p *store.Pattern, priority uint16) {
	if p.MatchesAll() {
		t.pipeline.reactive[p.Table] = false
	}
	t.demoteAll(p, store.Overlapping.Of(store.Cached).From(priority), tally.CauseTableMiss)
	if p.Table == t.pipeline.detour {
		t.endDetour()
	}
}

// reachesController reports whether the packets of e come to us once it has left
// the switch.
func (t *Tables) reachesController(e *entry) bool {
	p := e.Pattern()
	return t.peers.WantMisses() && (t.pipeline.reactive[p.Table] || p.Table == 0 && t.pipeline.detour != 0 ||
		t.entries.store.First(&p, store.Overlapping.Of(askers).UpTo(e.Priority)) != nil)
}

// TableMod follows a message that may change what tables do at a miss.
func (t *Tables) TableMod() {
	t.pipeline.reactive = [256]bool{}
	t.Flush(tally.CauseUnknown)
}

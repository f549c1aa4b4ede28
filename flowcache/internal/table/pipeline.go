package table

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
)

// pipeline keeps one rule: while a cached entry is out of the switch, its packets
// go to the controller and nowhere else. So each entry that it overlaps must be
// permanent, and be one of three kinds: it has a higher priority, it only asks the
// controller, or it lies below such an asking entry and never gets those packets.
type pipeline struct {
	entries *entries
	demote  func(*entry, tally.Cause)

	// reactive has the tables whose misses reach the controller without an entry.
	reactive [256]bool
	// detour, unless 0, is a table that only asks the controller. Entries of table 0
	// are cached above one that only leads there.
	detour       uint8
	lastObstacle *entry // the latest permanent entry that kept another from being cached
}

// reset forgets the ways to the controller, except for what table 0 does by default.
func (pl *pipeline) reset(asksByDefault bool) {
	pl.reactive, pl.detour = [256]bool{0: asksByDefault}, 0
}

// obstacle returns what keeps e from being cached: the reason, and any entry at fault.
func (pl *pipeline) obstacle(e *entry, p *store.Pattern) (tally.Reason, *entry) {
	if slices.ContainsFunc(pl.entries.forks[:int(p.Table)+1], func(n int32) bool { return n > 0 }) {
		return tally.Pipeline, nil
	}
	all, floor := pl.entries.store, pl.floor(p, e.Priority)
	if other := all.First(p, store.Overlapping.Of(store.Cached)); other != nil {
		return tally.Overlap, other
	}
	if other := all.First(p, store.Overlapping.Of(expiring).From(floor)); other != nil {
		return tally.Overlap, other
	}
	// Finding an entry low in a long access list takes a scan. The one that was in the
	// way of the last add is usually in the way of this one too.
	if other := pl.lastObstacle; other != nil && other.state == guard && !other.effect.Is(action.OnlyLeads) &&
		floor <= other.Priority && other.Priority <= e.Priority && other.Overlaps(p) {
		return tally.Overlap, other
	}
	for other := range all.Search(p, store.Overlapping.Of(permanent).From(floor).UpTo(e.Priority)) {
		if other.Priority == e.Priority || !e.effect.Is(action.Direct) || !pl.takeDetour(other) {
			pl.lastObstacle = other
			return tally.Overlap, other
		}
	}
	return tally.None, nil
}

// floor returns the lowest priority at which an entry could take a packet of p if
// the entry of the given priority were gone. An asking entry hides those below it.
func (pl *pipeline) floor(p *store.Pattern, priority uint16) (floor uint16) {
	for asker := range pl.entries.store.Search(p, store.Covering.Of(askers).UpTo(priority)) {
		floor = max(floor, asker.Priority)
	}
	return floor
}

// displace demotes the cached entries that break the rule now that e, in the state
// s, is new or changed.
func (pl *pipeline) displace(e *entry, p *store.Pattern, s state) {
	if e.effect.Is(action.Forks) {
		for _, table := range pl.entries.store.Tables() {
			if table >= e.effect.Next {
				pl.flushTable(table, tally.CauseOverlap)
			}
		}
	}
	if s == asking {
		return
	}
	if detour := pl.detour; detour != 0 && (p.Table == detour || e.effect.Is(action.Leads) && !e.effect.Is(action.OnlyLeads)) {
		pl.endDetour()
	}
	if s.cached() {
		return
	}
	rivals := store.Overlapping.Of(store.Cached)
	if !e.timed() {
		rivals = rivals.From(e.Priority)
	}
	for _, other := range pl.entries.collect(p, rivals) {
		if q := other.Pattern(); e.Priority >= pl.floor(&q, other.Priority) {
			pl.demote(other, tally.CauseOverlap)
		}
	}
}

// takeDetour reports whether an entry does nothing but lead from table 0 to a
// table that only asks the controller, and then notes that the cache relies on it.
func (pl *pipeline) takeDetour(e *entry) bool {
	all, next := pl.entries.store, &store.Pattern{Table: e.effect.Next}
	if e.table != 0 || !e.effect.Is(action.OnlyLeads) || pl.entries.leaders > 0 || pl.detour != 0 && pl.detour != next.Table ||
		all.First(next, store.Covering.Of(askers)) == nil || all.First(next, store.Overlapping.Of(store.Cached, expiring, permanent)) != nil {
		return false
	}
	pl.detour = next.Table
	return true
}

func (pl *pipeline) endDetour() {
	if pl.detour != 0 {
		pl.detour = 0
		pl.flushTable(0, tally.CauseTableMiss)
	}
}

// lostAsker demotes the entries that may have relied on an asking entry.
func (pl *pipeline) lostAsker(p *store.Pattern, priority uint16) {
	if p.MatchesAll() {
		pl.reactive[p.Table] = false
	}
	pl.demoteAll(p, store.Overlapping.Of(store.Cached).From(priority), tally.CauseTableMiss)
	if p.Table == pl.detour {
		pl.endDetour()
	}
}

// reachesController reports whether the packets of e are sent to the controller
// once it has left the switch.
func (pl *pipeline) reachesController(e *entry) bool {
	p := e.Pattern()
	return pl.reactive[p.Table] || p.Table == 0 && pl.detour != 0 ||
		pl.entries.store.First(&p, store.Overlapping.Of(askers).UpTo(e.Priority)) != nil
}

func (pl *pipeline) demoteAll(p *store.Pattern, f store.Filter, why tally.Cause) {
	for _, e := range pl.entries.collect(p, f) {
		pl.demote(e, why)
	}
}

func (pl *pipeline) flushTable(table uint8, why tally.Cause) {
	pl.demoteAll(&store.Pattern{Table: table}, store.Overlapping.Of(store.Cached), why)
}

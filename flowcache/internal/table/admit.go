package table

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
)

// maxCachedLen bounds the flow-mod of a cached entry, so that every message made
// from it fits.
const maxCachedLen = 16 << 10

// judge returns the state that an entry earns by itself, whatever else the tables
// hold, and for a guard the reason.
func (t *Tables) judge(e *entry, p *store.Pattern, ins action.List) (state, tally.Reason) {
	o, timed := t.options, e.timed()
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
	if t.borders.crossedBy(ports, t.now) {
		return guard, tally.PartialPath
	}
	return active, tally.None
}

// admit stores a new entry in the state s, or as a guard if other entries keep it
// from being cached. If there is no room, it stays ended.
func (t *Tables) admit(e *entry, p *store.Pattern, s state, why tally.Reason, mayEvict bool) {
	var inTheWay *entry
	if s == active {
		if why, inTheWay = t.pipeline.obstacle(e, p); why != tally.None {
			s = guard
		}
	}
	t.pipeline.displace(e, p, s)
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

// TableMod follows a message that may change what tables do at a miss.
func (t *Tables) TableMod() {
	t.pipeline.reactive = [256]bool{}
	t.Flush(tally.CauseUnknown)
}

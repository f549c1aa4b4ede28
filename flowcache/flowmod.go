package flowcache

import (
	"slices"

	"ovs-lru/internal/openflow"
)

const (
	// flagEmergency10 marks an entry of OpenFlow 1.0's separate emergency table.
	flagEmergency10 = 1 << 2
	// maxCachedLen bounds the flow-mod of a cached entry, so that every message
	// made from it fits.
	maxCachedLen = 16 << 10
)

// flowMod does to the cache what m, which parses as f, does to the switch.
func (s *session) flowMod(f *openflow.FlowMod, m openflow.Message) {
	v10 := s.version == openflow.Version10
	if v10 && f.Flags&flagEmergency10 != 0 {
		return
	}
	isDelete := f.Command == openflow.FlowDelete || f.Command == openflow.FlowDeleteStrict
	if f.Command > openflow.FlowDeleteStrict || v10 && f.Table != 0 || f.Table == openflow.TableAll && !isDelete {
		s.flush(causeUnknown)
		return
	}
	if f.Command == openflow.FlowAdd {
		s.add(f, m)
		return
	}

	sel := selector{
		pattern: newPattern(f.Table, f.Match), cookie: f.Cookie, cookieMask: f.CookieMask,
		strict: f.Command == openflow.FlowModifyStrict || f.Command == openflow.FlowDeleteStrict, priority: f.Priority,
		outPort: openflow.PortAny, outGroup: openflow.GroupAny,
	}
	if isDelete {
		sel.outPort, sel.outGroup = f.OutPort, f.OutGroup
	}
	if sel.opaque != "" {
		// The field may be another name for one that cached entries match.
		for _, p := range s.inEachTable(sel.pattern) {
			for _, e := range s.store.overlapping(&p, nil) {
				s.demote(e, causeUnknown)
			}
		}
	}
	selected := s.selected(&sel)
	if isDelete {
		s.delete(selected, openflow.RemovedDelete, m)
		return
	}
	// In OpenFlow 1.0, a modify that finds nothing in the switch adds.
	adds := v10 && !slices.ContainsFunc(selected, func(e *entry) bool { return !e.inactive })
	s.modify(selected, f)
	s.notePunts(f.Instructions, nil) // it may also reach entries that we have forgotten
	if adds && !s.reinstallOne(s.selected(&sel)) {
		s.add(f, m)
	}
}

// reinstallOne puts one of some inactive entries back, so that a modify which is
// about to follow finds it. It reports whether it did.
func (s *session) reinstallOne(entries []*entry) bool {
	return s.mayAct() && slices.ContainsFunc(entries, func(e *entry) bool {
		f := e.flowMod()
		return s.reinstall(e, &f, false)
	})
}

// selector picks entries as a modify, a delete or a statistics request does.
type selector struct {
	pattern
	strict             bool
	priority           uint16
	cookie, cookieMask uint64
	outPort, outGroup  uint32
}

// inEachTable returns p, or a copy for each table if p is for all of them.
func (s *session) inEachTable(p pattern) []pattern {
	if p.table != openflow.TableAll {
		return []pattern{p}
	}
	var patterns []pattern
	for table := range s.store.tables {
		if p.table = uint8(table); len(s.store.tables[table]) > 0 {
			patterns = append(patterns, p)
		}
	}
	return patterns
}

func (s *session) selected(sel *selector) []*entry {
	var found []*entry
	for _, p := range s.inEachTable(sel.pattern) {
		if !sel.strict {
			found = append(found, s.store.overlapping(&p, func(sub *subtable) bool { return sub.mask.covers(&p.mask) })...)
		} else if e := s.store.find(&p, sel.priority); e != nil {
			found = append(found, e)
		}
	}
	return slices.DeleteFunc(found, func(e *entry) bool {
		return sel.opaque != "" && e.opaque != sel.opaque || (e.cookie^sel.cookie)&sel.cookieMask != 0 ||
			sel.outPort != openflow.PortAny && !instructions(e.flowMod().Instructions).sendsTo(s.version, sel.outPort) ||
			sel.outGroup != openflow.GroupAny && !instructions(e.flowMod().Instructions).usesGroup(sel.outGroup)
	})
}

// roleOf returns the role that an entry earns by itself, whatever it overlaps.
func (s *session) roleOf(f *openflow.FlowMod, p *pattern) role {
	ins := instructions(f.Instructions)
	if f.Priority == 0 && p.matchesAll() && ins.onlyToController() {
		return tableMiss
	}
	_, direct := ins.direct()
	excluded := s.config.ExcludeMask != 0 && (f.Cookie^s.config.ExcludeCookie)&s.config.ExcludeMask == 0
	// A packet can be sent back into the pipeline only at its start.
	releasable := direct || p.table == 0
	if f.IdleTimeout == 0 && f.HardTimeout == 0 || excluded || !releasable || p.opaque != "" ||
		!ins.understood() || ins.sendsTo(s.version, openflow.PortController) || s.usesDownPort(p, ins) {
		return guard
	}
	return cached
}

func (s *session) newEntry(f *openflow.FlowMod, m openflow.Message, r role) *entry {
	if r == cached && len(m) > maxCachedLen {
		r = guard
	}
	return &entry{
		role: r, priority: f.Priority, message: slices.Clone(m), cookie: f.Cookie,
		idleTimeout: f.IdleTimeout, hardTimeout: f.HardTimeout,
		reports: f.Flags&openflow.FlagSendFlowRemoved != 0, punts: instructions(f.Instructions).mayPunt(s.version),
		born: s.dumps.serial, changed: s.dumps.serial,
		created: s.now, installed: s.now, present: s.now,
	}
}

func (s *session) add(f *openflow.FlowMod, m openflow.Message) {
	s.expire()
	p := newPattern(f.Table, f.Match)
	e := s.newEntry(f, m, s.roleOf(f, &p))
	old := s.store.find(&p, f.Priority)
	if old != nil {
		s.store.remove(old)
		s.inherit(e, old, s.version == openflow.Version10 || f.Flags&openflow.FlagResetCounts != 0)
	}
	// Each new entry can cost the controller a FLOW_REMOVED for an evicted one.
	mayEvict := !s.toController.congested()
	stored := s.admit(e, &p, mayEvict)
	s.recent.note(m, e)
	s.notePunts(f.Instructions, e)
	switch {
	case old == nil:
	case old.role == tableMiss && e.role != tableMiss:
		s.lostTableMiss(p.table)
	case old.class == elephant && stored:
		s.store.promote(e)
	}
	if stored && e.role == cached {
		s.pollBeforeExpiry(e)
	}
}

// inherit passes on what an add keeps of the entry that it replaces.
func (s *session) inherit(e, old *entry, resetCounts bool) {
	e.predecessors, e.unreported = min(old.predecessors, 254)+1, old.reports && !old.inactive
	// An entry may have ended since the last poll, and then has nothing to pass on.
	ended := s.now >= old.deadline() || old.role != cached && !old.reports
	if resetCounts || ended {
		e.folded = counters{1<<64 - 1, 1<<64 - 1} // a late report adds nothing
		return
	}
	e.carried, e.seen, e.folded = old.carried, old.seen, old.folded
	e.windowBytes = e.total().bytes
}

// admit settles the overlaps of a new entry, and stores it if there is room.
func (s *session) admit(e *entry, p *pattern, mayEvict bool) bool {
	if e.role == tableMiss {
		s.reactive[p.table] = true
	} else {
		s.settleOverlaps(e, p)
	}
	e.owed = e.reports && (e.role == cached || e.carried != counters{})
	if s.store.insert(e, p, mayEvict) {
		return true
	}
	if e.punts {
		s.doubtPunts()
	}
	switch e.role {
	case tableMiss:
		s.lostTableMiss(p.table) // we could not tell when it goes
	case cached:
		s.metrics.declined.Add(1)
	}
	return false
}

// settleOverlaps keeps the rule that a cached entry overlaps only entries that
// outrank it and never expire. A packet that misses is then surely its own, and
// none of its packets go to another entry while it is out of the switch.
func (s *session) settleOverlaps(e *entry, p *pattern) {
	var filter func(*subtable) bool
	if e.role != cached {
		filter = func(sub *subtable) bool { return sub.roles[cached] > 0 }
	}
	shields := func(upper, lower *entry) bool {
		return upper.priority > lower.priority && upper.idleTimeout == 0 && upper.hardTimeout == 0
	}
	for _, other := range s.store.overlapping(p, filter) {
		if other == e || other.role == tableMiss {
			continue
		}
		if e.role == cached && !shields(other, e) {
			e.role = guard
			s.warnOfCatchAll(other)
		}
		if !shields(e, other) {
			s.demote(other, causeOverlap)
		}
	}
}

// warnOfCatchAll explains, once, why nothing in the table of e is cached.
func (s *session) warnOfCatchAll(e *entry) {
	if p := e.pattern(); !s.catchAllLogged && e.punts && p.matchesAll() {
		s.catchAllLogged = true
		s.log.Warn("not caching above a catch-all entry; a table-miss entry has priority 0 and only sends to the controller",
			"table", p.table, "priority", e.priority)
	}
}

// modify gives entries the instructions of f.
func (s *session) modify(entries []*entry, f *openflow.FlowMod) {
	var rejected []*entry
	for _, e := range entries {
		if !s.modifyOne(e, f) {
			rejected = append(rejected, e)
		}
	}
	slices.SortFunc(rejected, missEntriesLast)
	for _, e := range rejected {
		if e.role == tableMiss {
			s.store.setRole(e, guard)
			s.lostTableMiss(e.sub.table)
		} else {
			s.demote(e, causeModified)
		}
	}
}

// modifyOne reports whether e can keep its role.
func (s *session) modifyOne(e *entry, f *openflow.FlowMod) bool {
	next := e.flowMod()
	next.Instructions = f.Instructions
	if s.version == openflow.Version10 {
		if f.Cookie != 1<<64-1 {
			next.Cookie = f.Cookie
		}
	} else if f.Flags&openflow.FlagResetCounts != 0 {
		e.carried, e.seen, e.folded, e.windowBytes = counters{}, counters{}, counters{}, 0
	}
	e.cookie, e.punts = next.Cookie, instructions(f.Instructions).mayPunt(s.version)
	e.changed, e.marked = s.dumps.serial, false
	m, err := next.Rewrite(e.message, 0)
	if err != nil || !s.store.setMessage(e, slices.Clone(m)) {
		return false
	}
	p := e.pattern()
	r := s.roleOf(&next, &p)
	if r == tableMiss && !e.inactive {
		s.store.setRole(e, r)
		s.reactive[p.table] = true
	}
	return r == e.role && len(m) <= maxCachedLen
}

// missEntriesLast orders entries so that the loss of a table-miss entry, which
// drops others, is handled after them.
func missEntriesLast(a, b *entry) int { return int(a.role) - int(b.role) }

// delete removes entries for a reason that the controller gave in m.
func (s *session) delete(entries []*entry, reason openflow.RemovedReason, m openflow.Message) {
	s.dumps.deleted = s.dumps.serial
	slices.SortStableFunc(entries, missEntriesLast)
	for _, e := range entries {
		s.forget(e)
		s.count(e, causeDeleted)
		if e.inactive {
			s.report(e, reason)
		} else if e.reports {
			s.depart(e, reason, quoteOf(m))
		}
	}
}

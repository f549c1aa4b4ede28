package table

import (
	"slices"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// flagEmergency10 marks an entry of OpenFlow 1.0's separate emergency table.
const flagEmergency10 = 1 << 2

// FlowMod does to the model what m, which parses as f, is about to do to the switch.
func (t *Tables) FlowMod(f *openflow.FlowMod, m openflow.Message) {
	t.dumps.begin(t.now)
	isDelete := f.Command == openflow.FlowDelete || f.Command == openflow.FlowDeleteStrict
	switch {
	case t.is10() && f.Flags&flagEmergency10 != 0:
		return
	case f.Command > openflow.FlowDeleteStrict, t.is10() && f.Table != 0, f.Table == openflow.TableAll && !isDelete:
		t.Flush(tally.CauseUnknown)
		return
	}
	t.Expire()
	if f.Command == openflow.FlowAdd {
		t.add(f, m)
		return
	}

	sel := selector{
		Pattern: header.OfMatch(f.Table, f.Match), cookie: f.Cookie, cookieMask: f.CookieMask,
		strict: f.Command == openflow.FlowModifyStrict || f.Command == openflow.FlowDeleteStrict, priority: f.Priority,
		outPort: openflow.PortAny, outGroup: openflow.GroupAny,
	}
	if sel.Opaque != "" {
		// The field may be another name for one that cached entries match.
		for _, p := range sel.patterns(t.entries) {
			t.pipeline.demoteAll(&p, store.Overlapping.Of(store.Cached), tally.CauseUnknown)
		}
	}
	if isDelete {
		sel.outPort, sel.outGroup = f.OutPort, f.OutGroup
		t.delete(sel.from(t.entries), openflow.RemovedDelete, m)
		return
	}
	selected := sel.from(t.entries)
	// In OpenFlow 1.0, a modify that finds nothing in the switch adds.
	adds := t.is10() && !slices.ContainsFunc(selected, func(e *entry) bool { return e.state != inactive })
	t.modify(selected, f, m.Version())
	if adds && !t.reinstallOne(sel.from(t.entries)) {
		t.add(f, m)
	}
}

// reinstallOne puts one of some inactive entries back, so that a modify which is
// about to follow finds it. It reports whether it did.
func (t *Tables) reinstallOne(entries []*entry) bool {
	sender := t.peers.Sender()
	return sender != nil && slices.ContainsFunc(entries, func(e *entry) bool { return t.reinstall(sender, e, nil) })
}

func (t *Tables) newEntry(f *openflow.FlowMod, m openflow.Message) *entry {
	e := &entry{
		message: slices.Clone(m), table: f.Table, cookie: f.Cookie, idleTimeout: f.IdleTimeout, hardTimeout: f.HardTimeout,
		effect: action.List(f.Instructions).Effect(m.Version(), f.Table),
		born:   t.dumps.serial, created: t.now, stale: never, epoch: t.entries.epoch,
		copy: switchCopy{changed: t.dumps.serial, installed: t.now, present: t.now},
	}
	e.Priority = f.Priority
	if f.Flags&openflow.FlagSendFlowRemoved != 0 {
		e.reporter = theSwitch
	}
	return e
}

func (t *Tables) add(f *openflow.FlowMod, m openflow.Message) {
	p, e := header.OfMatch(f.Table, f.Match), t.newEntry(f, m)
	e.add = openflow.QuoteOf(m)
	s, why := t.judge(e, &p, f.Instructions)
	if s == active && t.moves.outdate(e, &p, t.now) {
		s, why = guard, tally.Moved
	}
	if s != asking && e.timed() {
		var whole bool
		if e.path, whole = t.entries.node.Join(t.now, &p, e); !whole && s == active {
			s, why = guard, tally.Path
		}
	}
	old, wasAsking := t.entries.store.Find(&p, f.Priority), false
	if old != nil {
		wasAsking = old.state == asking
		t.replace(old, e, t.is10() || f.Flags&openflow.FlagResetCounts != 0)
	}
	// Each new entry can cost the controller a FLOW_REMOVED for an evicted one.
	t.admit(e, &p, s, why, !t.peers.ReportsCongested())
	t.Refusals.note(e.add, e)
	if wasAsking && e.state != asking {
		t.pipeline.lostAsker(&p, e.Priority)
	}
	if old != nil && old.Class() == store.Elephant && e.state == active {
		t.entries.promote(e)
	}
}

// maxReplaced bounds the adds of one match that can be undone.
const maxReplaced = 4

// replace takes old out of the way of e, which has its match and priority.
func (t *Tables) replace(old, e *entry, resetCounts bool) {
	damage := network.Frayed
	if old.path == e.path { // the controller was asked twice
		damage = 0
	}
	if t.entries.leavePath(old, damage); old.state == inactive {
		t.demote(old, tally.CauseReplaced) // without the cache it would have ended by now
		return
	}
	was := old.state
	t.entries.remove(old)
	if t.now-old.created >= reportDelay {
		old.replaced = nil
	}
	e.replaced = old
	for i, last := 1, old; last != nil; i, last = i+1, last.replaced {
		if i == maxReplaced {
			last.replaced = nil
		}
	}
	if old.reporter != nobody {
		e.copy.lateUntil = t.now + reportDelay
	}
	// One that the switch does not report may have ended since the last poll.
	gone := t.now >= old.deadline() || !was.cached() && old.reporter == nobody
	if !resetCounts && !gone {
		e.carried, e.copy.seen = old.carried, old.copy.seen
		e.windowBytes = e.total().bytes
	}
}

// modify gives entries the instructions of f.
func (t *Tables) modify(entries []*entry, f *openflow.FlowMod, v openflow.Version) {
	t.entries.epoch++
	effect := action.List(f.Instructions).Effect(v, f.Table)
	t.punts.note(effect, false, t.now) // it may also reach entries that we have forgotten
	// All are changed before any is judged, as they are in the switch.
	held, passed := make([]bool, len(entries)), false
	for i, e := range entries {
		passed = passed || e.effect.Is(action.OnlyLeads)
		held[i] = t.rewrite(e, f, effect)
	}
	for i, e := range entries {
		if e.state == ended {
			continue
		}
		p := e.Pattern()
		s, _ := t.judge(e, &p, f.Instructions)
		switch {
		case e.state.cached() && (s != active || !held[i]):
			t.demote(e, tally.CauseModified)
		case e.state == asking && s != asking:
			t.entries.recast(e, guard)
			t.pipeline.lostAsker(&p, e.Priority)
		case e.state == guard && s == asking:
			t.entries.recast(e, asking)
		}
		if e.state != ended {
			t.pipeline.displace(e, &p, e.state)
		}
	}
	if passed {
		t.pipeline.endDetour()
	}
}

// rewrite applies a modify to one entry, and reports whether there was room.
func (t *Tables) rewrite(e *entry, f *openflow.FlowMod, effect action.Effect) bool {
	next := e.flowMod()
	next.Instructions = f.Instructions
	if t.is10() {
		if f.Cookie != 1<<64-1 {
			next.Cookie = f.Cookie
		}
	} else if f.Flags&openflow.FlagResetCounts != 0 {
		e.resetCounters()
	}
	e.cookie, e.copy.changed, e.copy.origin = next.Cookie, t.dumps.serial, min(e.copy.origin, fromProxy)
	m, err := next.Rewrite(e.message, 0)
	if err != nil {
		m = nil
	}
	return t.entries.rewrite(e, slices.Clone(m), effect)
}

// delete removes entries for a reason that the controller gave in m.
func (t *Tables) delete(entries []*entry, reason openflow.RemovedReason, m openflow.Message) {
	t.entries.epoch++
	t.dumps.deleted = t.dumps.serial
	for _, e := range dependentsFirst(entries) {
		if e.state != ended {
			t.count(e, tally.CauseDeleted)
			t.deleteOne(e, reason, openflow.QuoteOf(m))
		}
	}
}

// deleteOne ends an entry that the message with a quote deletes.
func (t *Tables) deleteOne(e *entry, reason openflow.RemovedReason, q openflow.Quote) {
	inSwitch := e.state != inactive
	t.forget(e)
	if !inSwitch {
		t.report(e, reason)
	} else if e.reporter != nobody {
		t.departures.await(e, reason, q)
	}
}

// dependentsFirst puts the cached entries first. The end of another entry can end
// them too, which would give them the wrong reason.
func dependentsFirst(entries []*entry) []*entry {
	slices.SortStableFunc(entries, func(a, b *entry) int { return int(a.kind()) - int(b.kind()) })
	return entries
}

// DeleteUsers follows m, which deletes a group or meter and with it the entries
// that use it.
func (t *Tables) DeleteUsers(uses func(action.List) bool, reason openflow.RemovedReason, m openflow.Message) {
	t.delete(slices.DeleteFunc(t.entries.list(), func(e *entry) bool { return !uses(e.instructions()) }), reason, m)
}

package table

import (
	"time"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

func (t *Tables) count(e *entry, why tally.Cause) {
	if e.state.cached() {
		t.tally.Class[e.Class()].Removals[why].Add(1)
	}
}

// evicted follows an entry that the store has given up to make room.
func (t *Tables) evicted(e *entry, was state) {
	t.punts.note(e.effect, false, t.now)
	if was.cached() {
		t.tally.Class[e.Class()].Removals[tally.CauseEvicted].Add(1)
	}
	t.report(e, e.timeoutReason(t.now))
}

// forget ends e, and demotes the entries that relied on it.
func (t *Tables) forget(e *entry) {
	p, was := e.Pattern(), e.state
	t.entries.remove(e)
	if was == asking {
		t.pipeline.lostAsker(&p, e.Priority)
	} else if was == guard && e.effect.Is(action.OnlyLeads) {
		t.pipeline.endDetour()
	}
}

// demote stops a cached entry from answering. An inactive one ends. One that may
// be in the switch lives on there, and expires as it would without the cache.
func (t *Tables) demote(e *entry, why tally.Cause) {
	t.count(e, why)
	switch e.state {
	case inactive:
		// These leave no gap in a path, or one that nobody could fill.
		if why == tally.CausePath || why == tally.CauseDisconnect {
			t.entries.leavePath(e, network.Frayed)
		}
		t.entries.remove(e)
		t.report(e, e.timeoutReason(t.now))
	case active, revived:
		t.entries.demote(e)
	}
}

// withdraw is demote, but also has the next Expire take a copy that the proxy put
// back out of the switch.
func (t *Tables) withdraw(e *entry, why tally.Cause) {
	if t.demote(e, why); e.state == retired {
		t.entries.retire(e, 0)
	}
}

// Flush demotes every cached entry, because the tables may have changed in a way
// that the model did not follow.
func (t *Tables) Flush(why tally.Cause) {
	t.entries.epoch++
	t.punts.doubted = t.now
	t.dumps.pollBy(t.now + reportDelay)
	for _, table := range t.entries.store.Tables() {
		if (why == tally.CauseUnknown || why == tally.CauseRefused) &&
			t.entries.store.First(&store.Pattern{Table: table}, store.Overlapping.Of(store.Cached)) != nil {
			t.tally.Explain(tally.Unfollowed, "table", table, "cause", why.String())
		}
		t.pipeline.flushTable(table, why)
	}
}

// Purge leaves the switch with only the entries that it would have without the cache.
func (t *Tables) Purge() {
	t.entries.epoch++
	for _, e := range t.entries.list() {
		t.withdraw(e, tally.CauseFlush)
	}
	t.Expire()
}

// left follows an entry whose copy is known to have left the switch at some time.
func (t *Tables) left(e *entry, at time.Duration) {
	e.fold()
	e.copy.changed, e.copy.missing, e.copy.origin = t.dumps.serial, 0, min(e.copy.origin, fromProxy)
	if e.state.cached() {
		if t.peers.WantMisses() && t.pipeline.reachesController(e) {
			e.startStaleness(at, t.options.MaxStale)
			t.entries.deactivate(e, min(e.end(), after(t.now, t.options.MaxIdle)))
			return
		}
		t.tally.Explain(tally.NoMissEntry, "table", e.table)
	}
	t.count(e, tally.CauseTableMiss)
	t.forget(e)
	t.report(e, e.timeoutReason(t.now))
}

// Expire ends the entries whose time is up, whose host has moved or whose path is
// damaged. It takes none out of the switch while no controller could restore it.
func (t *Tables) Expire() {
	t.moves.scan(t.now)
	for _, notice := range t.entries.node.Notices() {
		switch e := notice.Entry.(*entry); {
		case e.path != notice.Path:
		case notice.Damage == network.Cut:
			t.withdraw(e, tally.CausePath)
		default:
			t.demote(e, tally.CausePath)
		}
	}
	for e := t.entries.inactive.due(t.now); e != nil; e = t.entries.inactive.due(t.now) {
		switch {
		case t.now >= e.deadline():
			t.demote(e, tally.CauseHardTimeout)
		case t.now >= e.stale:
			t.demote(e, tally.CauseMaxStale)
		default:
			t.demote(e, tally.CauseMaxIdle)
		}
	}
	for e := t.entries.restored.due(t.now); e != nil; e = t.entries.restored.due(t.now) {
		sender := t.peers.Sender()
		if sender == nil || !sender.Attended() {
			return
		}
		t.count(e, tally.CauseMaxStale)
		t.deleteCopy(sender, e)
	}
}

// deleteCopy ends e, and takes its copy out of the switch.
func (t *Tables) deleteCopy(sender Sender, e *entry) {
	f := openflow.NewFlowMod(openflow.FlowDeleteStrict)
	f.Table, f.Priority, f.Match = e.table, e.Priority, e.flowMod().Match
	if !t.is10() {
		f.Cookie, f.CookieMask = e.cookie, 1<<64-1
	}
	var q openflow.Quote
	if m, err := f.Rewrite(e.message, 0); err == nil {
		sender.Send(m)
		q = openflow.QuoteOf(m)
	}
	t.dumps.deleted = t.dumps.serial
	t.deleteOne(e, e.timeoutReason(t.now), q)
}

package table

import (
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// reportDelay bounds how long after an entry's end its FLOW_REMOVED arrives.
// Open vSwitch sends it from a deferred callback, so that packet-ins, dumps and
// barrier replies can overtake it.
const reportDelay = time.Second

// report sends the FLOW_REMOVED for an entry that has left both the switch and the
// cache. It returns false if that is not for the proxy to do.
func (t *Tables) report(e *entry, reason openflow.RemovedReason) bool {
	if e.reporter != theProxy {
		return false
	}
	total := e.total()
	t.peers.Report(&openflow.FlowRemoved{
		Reason: reason, Table: e.table, Priority: e.Priority, Match: e.flowMod().Match, RawMatch: openflow.RawMatchOf(e.message),
		Cookie: e.cookie, Duration: t.now - e.created, IdleTimeout: e.idleTimeout, HardTimeout: e.hardTimeout,
		Packets: total.packets, Bytes: total.bytes,
	})
	return true
}

// FlowRemoved follows the switch's report that a copy has gone. It returns false
// if the report is right as it is, and should go on to the controllers.
func (t *Tables) FlowRemoved(r *openflow.FlowRemoved) (handled bool) {
	p := header.OfMatch(r.Table, r.Match)
	d := t.departures.named(t.entries.store.Hash(&p), r.Priority, r.RawMatch)
	e := t.entries.named(&p, r.Priority, r.RawMatch)
	if d != nil {
		e = d.entry
	}
	switch {
	case e == nil:
		return false
	case e.isLate(r, t.now):
		return t.lateReport(e, r)
	}
	e.absorb(r)
	if d != nil {
		t.departures.settle(d)
		return t.report(e, d.reason)
	}
	reason := r.Reason
	if reason == openflow.RemovedHardTimeout && e.state.cached() && e.copy.origin != fromController && e.deadline()-t.now <= time.Second+reportDelay {
		reason = openflow.RemovedIdleTimeout // the timeout of our copy was rounded down
	}
	if e.state.cached() && (reason == openflow.RemovedIdleTimeout || reason == openflow.RemovedEviction) {
		t.left(e, t.now)
		return true
	}
	if reason == openflow.RemovedHardTimeout {
		t.count(e, tally.CauseHardTimeout)
	} else {
		t.count(e, tally.CauseDeleted)
	}
	t.forget(e)
	return t.report(e, reason)
}

// lateReport follows a report that crossed an add.
func (t *Tables) lateReport(e *entry, r *openflow.FlowRemoved) (handled bool) {
	e.copy.lateUntil = 0
	if e.replaced == nil || t.now-e.created >= reportDelay { // the add was ours
		e.carried, e.folded = e.carried.plus(counters{r.Packets, r.Bytes}.minus(e.folded)), counters{}
		return true
	}
	// The controller's add found no entry to replace after all.
	next := e
	for next.replaced.replaced != nil {
		next = next.replaced
	}
	old := next.replaced
	next.replaced = nil
	t.entries.shrink(e)
	e.resetCounters()
	old.absorb(r)
	return t.report(old, old.timeoutReason(t.now))
}

// absorb takes the final counters of the present or last copy from its report.
func (e *entry) absorb(r *openflow.FlowRemoved) {
	final := counters{r.Packets, r.Bytes}
	if e.state == inactive {
		final = final.minus(e.folded)
	}
	e.carried, e.folded, e.copy.seen, e.copy.lateUntil = e.carried.plus(final), counters{}, counters{}, 0
}

// isLate reports whether r is about an earlier copy than the present one, which is
// too young to have timed out.
func (e *entry) isLate(r *openflow.FlowRemoved, now time.Duration) bool {
	timedOut := r.Reason == openflow.RemovedIdleTimeout || r.Reason == openflow.RemovedHardTimeout && e.replaced != nil
	return now < e.copy.lateUntil && (timedOut || r.Reason == openflow.RemovedEviction && r.Duration >= now-e.copy.installed)
}

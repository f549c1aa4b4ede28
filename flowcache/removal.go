package flowcache

import (
	"time"

	"ovs-lru/internal/openflow"
)

// reportDelay bounds how long after an entry's end its FLOW_REMOVED arrives.
// Open vSwitch sends it from a deferred callback, so that packet-ins, dumps and
// barrier replies can overtake it.
const reportDelay = time.Second

// cause is why an entry stopped being cached.
type cause uint8

const (
	causeEvicted cause = iota
	causeMaxIdle
	causeHardTimeout
	causeDeleted
	causeModified
	causeOverlap
	causePort
	causeTableMiss
	causeRefused
	causeRole
	causeUnknown
	causeFlush
	causeDisconnect
	causes
)

var causeNames = [causes]string{
	"evicted", "max_idle", "hard_timeout", "deleted", "modified", "overlap", "port",
	"table_miss", "refused", "role", "unknown_message", "flush", "disconnect",
}

func (s *session) count(e *entry, why cause) {
	if e.role == cached {
		s.metrics.class[e.class].removals[why].Add(1)
	}
}

// report sends the FLOW_REMOVED for an entry that has left both tiers.
func (s *session) report(e *entry, reason openflow.RemovedReason) {
	if !e.owed || s.removedMask&(1<<reason) == 0 {
		return
	}
	f, total := e.flowMod(), e.total()
	s.toController.encode(s.version, 0, openflow.FlowRemoved{
		Reason: reason, Table: f.Table, Priority: e.priority, Match: f.Match, Cookie: e.cookie,
		Duration: s.now - e.created, IdleTimeout: e.idleTimeout, HardTimeout: e.hardTimeout,
		Packets: total.packets, Bytes: total.bytes,
	})
}

// timeoutReason returns the reason for an entry that nobody deleted.
func (s *session) timeoutReason(e *entry) openflow.RemovedReason {
	if s.now >= e.deadline() {
		return openflow.RemovedHardTimeout
	}
	return openflow.RemovedIdleTimeout
}

// gone finishes an entry that is out of the store, and not owed by the switch.
func (s *session) gone(e *entry, why cause) {
	s.count(e, why)
	s.report(e, s.timeoutReason(e))
}

// forget takes e out of the store, and with a table-miss entry all that needs it.
func (s *session) forget(e *entry) {
	s.store.remove(e)
	if e.role == tableMiss {
		s.lostTableMiss(e.sub.table)
	}
}

// demote stops a cached entry from answering. One that may be in the switch
// lives on there, and expires as it would without the cache.
func (s *session) demote(e *entry, why cause) {
	switch {
	case e.role != cached:
	case e.inactive:
		s.store.remove(e)
		s.gone(e, why)
	default:
		s.count(e, why)
		s.store.setRole(e, guard)
	}
}

// flush empties the cache.
func (s *session) flush(why cause) {
	s.doubtPunts()
	for _, p := range s.inEachTable(pattern{table: openflow.TableAll}) {
		s.flushTable(p.table, why)
	}
}

func (s *session) flushTable(table uint8, why cause) {
	holdsCached := func(sub *subtable) bool { return sub.roles[cached] > 0 }
	for _, e := range s.store.overlapping(&pattern{table: table}, holdsCached) {
		s.demote(e, why)
	}
}

// lostTableMiss empties a table whose misses may no longer come to us.
func (s *session) lostTableMiss(table uint8) {
	s.reactive[table] = false
	s.flushTable(table, causeTableMiss)
}

// left follows an entry that is known to be out of the switch.
func (s *session) left(e *entry) {
	e.fold()
	e.changed, e.missing, e.marked = s.dumps.serial, false, false
	if e.role != cached || !s.reactive[e.sub.table] || !s.wantsMisses() {
		s.forget(e)
		s.gone(e, causeTableMiss)
		return
	}
	e.expires = e.deadline()
	if idle := s.config.MaxIdle; idle > 0 && idle < e.expires-s.now {
		e.expires = s.now + idle
	}
	s.store.setInactive(e, true)
}

// expire ends the inactive entries whose time is up.
func (s *session) expire() {
	for len(s.store.inactive) > 0 && s.store.inactive[0].expires <= s.now {
		e := s.store.inactive[0]
		if s.now >= e.deadline() {
			s.demote(e, causeHardTimeout)
		} else {
			s.demote(e, causeMaxIdle)
		}
	}
}

// tableOf returns the table that the cache files an entry under. An OpenFlow 1.0
// switch picks tables by itself.
func (s *session) tableOf(reported uint8) uint8 {
	if s.version == openflow.Version10 {
		return 0
	}
	return reported
}

// flowRemoved follows the switch's report that a copy has gone, and passes it on
// only if that is the end of the entry.
func (s *session) flowRemoved(m openflow.Message) (handled bool, err error) {
	r, err := openflow.ParseFlowRemoved(m)
	if err != nil {
		return false, err
	}
	p := newPattern(r.Table, r.Match)
	if d := s.departures.find(s.departureID(&p, r.Priority)); d != nil {
		return s.departed(d, &r), nil
	}
	e := s.store.find(&p, r.Priority)
	if e == nil {
		return false, nil
	}
	if s.absorb(e, &r) {
		return true, nil
	}
	if e.role == cached && s.survives(e, r.Reason) {
		s.left(e)
		return true, nil
	}
	s.forget(e)
	if r.Reason == openflow.RemovedHardTimeout {
		s.count(e, causeHardTimeout)
	} else {
		s.count(e, causeDeleted)
	}
	return s.passReport(e, r.Reason), nil
}

// absorb adds a report's counters to e, and tells whether the report is a late
// one about an earlier copy: the present copy is too young to have idled out.
func (s *session) absorb(e *entry, r *openflow.FlowRemoved) (late bool) {
	late = e.unreported && s.now-e.installed < reportDelay &&
		(r.Reason == openflow.RemovedIdleTimeout || r.Reason == openflow.RemovedEviction)
	final := counters{r.Packets, r.Bytes}
	if late || e.inactive {
		final = final.minus(e.folded)
	}
	if !late || !e.reinstalled {
		e.seen = counters{}
	}
	e.carried, e.folded, e.unreported = e.carried.plus(final), counters{}, false
	return late
}

// survives reports whether a cached entry outlives its copy.
func (s *session) survives(e *entry, reason openflow.RemovedReason) bool {
	switch reason {
	case openflow.RemovedIdleTimeout, openflow.RemovedEviction:
		return true
	case openflow.RemovedHardTimeout:
		// Our copy's timeout was rounded down to whole seconds.
		return e.reinstalled && e.deadline()-s.now <= time.Second
	default:
		return false
	}
}

// passReport sends our version of the switch's last report on e. It returns
// false if the switch's own says the same and should go on instead.
func (s *session) passReport(e *entry, reason openflow.RemovedReason) bool {
	if !e.owed {
		return false
	}
	s.report(e, reason)
	return true
}

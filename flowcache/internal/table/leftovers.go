package table

import (
	"hash/maphash"
	"maps"
	"time"

	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// welcomeTime is how long a controller has to take over a switch that has connected,
// or to turn it away, before it is asked about the flows of leftovers.
const welcomeTime = 500 * time.Millisecond

// Leftovers are the entries that the proxy had put back into a switch when it lost
// touch with it. They go on forwarding, since nobody could restore their flows. But
// ports may fail and hosts move meanwhile, so all are deleted once a controller is back.
//
// A poll finds them by their match and their age. Whoever has added the same match
// since has made it younger.
type Leftovers struct {
	records map[uint64]leftover
	// due is when they may go, and wantPoll is set until a poll is planned for then.
	due      time.Duration
	wantPoll bool
}

type leftover struct {
	created, installed time.Duration
	carried            counters
	path               *network.Path
	listed             uint32 // serial number of the latest dump that may have had it
	hardTimeout        uint16
	reporter           duty
}

var leftoverSeed = maphash.MakeSeed()

// leftoverID leaves out the priority, which an OpenFlow 1.0 switch may report otherwise.
func leftoverID(p *store.Pattern, cookie uint64, idleTimeout uint16) uint64 {
	type id struct {
		store.Pattern
		cookie      uint64
		idleTimeout uint16
	}
	return maphash.Comparable(leftoverSeed, id{*p, cookie, idleTimeout})
}

// Len returns the number of entries.
func (l *Leftovers) Len() int { return len(l.records) }

func (l *Leftovers) put(id uint64, record leftover, serial uint32, now time.Duration) {
	if l.records == nil {
		l.records = map[uint64]leftover{}
	}
	record.listed = serial
	l.records[id], l.due, l.wantPoll = record, now+welcomeTime, true
}

// keep makes a leftover of a revived or retired entry.
func (l *Leftovers) keep(e *entry, serial uint32, now time.Duration) {
	p := e.Pattern()
	l.put(leftoverID(&p, e.cookie, e.idleTimeout), leftover{
		created: e.created, installed: e.copy.installed, carried: e.carried, path: e.path, hardTimeout: e.hardTimeout, reporter: e.reporter,
	}, serial, now)
}

// Merge moves the entries of other into l.
func (l *Leftovers) Merge(other Leftovers) {
	for id, record := range other.records {
		l.put(id, record, 0, 0)
	}
}

// Inherit takes over what earlier connections to the switch have left.
func (t *Tables) Inherit(earlier Leftovers) {
	for id, record := range earlier.records {
		t.Leftovers.put(id, record, t.dumps.serial, t.now)
	}
}

// claim follows a record of a poll, for which the model has the entry e or nil. It
// reports whether that is a leftover, and then gives e its past.
func (l *Leftovers) claim(poll *Poll, f *openflow.FlowStats, p *store.Pattern, e *entry) bool {
	if len(l.records) == 0 {
		return false
	}
	id := leftoverID(p, f.Cookie, f.IdleTimeout)
	record, found := l.records[id]
	age := poll.sent - record.installed
	if drift := age / 1000; !found || f.Duration < age-drift-reportDelay {
		return false
	}
	// The controller may have replaced it since the poll was sent.
	if e == nil || e.state != guard || e.add != (openflow.Quote{}) {
		record.listed = poll.serial
		l.records[id] = record
		return false
	}
	delete(l.records, id)
	e.created, e.carried, e.path, e.hardTimeout, e.reporter = record.created, record.carried, record.path, record.hardTimeout, record.reporter
	e.stale, e.copy.origin, e.copy.installed = l.due, fromProxy, record.installed
	return true
}

// forgetUnlisted drops those that a whole poll did not find.
func (l *Leftovers) forgetUnlisted(serial uint32) {
	if maps.DeleteFunc(l.records, func(_ uint64, record leftover) bool { return before(record.listed, serial) }); len(l.records) == 0 {
		l.records = nil
	}
}

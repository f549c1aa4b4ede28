package table

import (
	"time"
	"unsafe"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// state is where an entry is, and whether it answers misses. Each arrow is a
// method of entries.
//
//	          deactivate              revive
//	active ─────────────▶ inactive ──────────▶ revived       cached
//	   │                      ▲    deactivate   │  │
//	   │ demote               └─────────────────┘  │ demote
//	   ▼                                           ▼
//	 guard ───────────────────────────────────▶ retired       not cached
//	   ▲                retire
//	   │ recast
//	   ▼
//	 asking
//
// insert makes an entry active, a guard or asking, and remove ends it in any state.
type state uint8

const (
	ended state = iota
	// An active entry is in the switch since the controller added it. Switches may
	// evict in silence, so that is never certain.
	active
	// An inactive entry has left the switch.
	inactive
	// A revived entry is back in the switch because the proxy put it there.
	revived
	// A guard lives and dies in the switch alone. It is remembered so that no cached
	// entry takes its packets, and for counters from its cached past.
	guard
	// A retired entry is a guard that was revived, so the proxy bounds its life.
	retired
	// An asking entry only sends to the controller, as a table-miss entry does.
	asking
)

func (s state) cached() bool { return s == active || s == inactive || s == revived }

// The kinds under which the store files entries that are not cached.
const (
	expiring store.Kind = store.Cached + 1 + iota
	permanent
	askers
)

// duty says who sends the FLOW_REMOVED of an entry.
type duty uint8

const (
	nobody    duty = iota // the controller did not ask for one
	theSwitch             // it has never been cached, so the switch knows best
	theProxy
)

// origin says who gave the switch its present copy of an entry.
type origin uint8

const (
	fromController origin = iota
	fromProxy
	fromProxyMarked // with an action that marks elephants
)

// entry is a flow entry as the controller sees it: one life, however often it
// leaves the switch and is put back. Each stay in the switch is a copy.
type entry struct {
	store.Item[*entry]
	state    state
	reporter duty
	effect   action.Effect
	table    uint8
	position int32 // in the list for its state

	message                  openflow.Message // a flow-mod that adds the entry
	cookie                   uint64
	idleTimeout, hardTimeout uint16

	path *network.Path // or nil

	// Serial numbers of dumps: the latest requested when the entry was added, and
	// the latest poll that listed it.
	born, polled uint32

	created time.Duration
	stale   time.Duration // its end under MaxStale; never until it first leaves the switch
	expires time.Duration // if inactive, revived or retired

	copy    switchCopy
	carried counters // by earlier copies, and for packets released from here
	// folded is the part of carried that came from the last poll of a copy that has gone.
	// If that copy's FLOW_REMOVED still arrives, it counts these again, so they are
	// subtracted then.
	folded      counters
	windowBytes uint64 // total bytes when the present poll interval began

	// While the switch may still refuse the add, add identifies it and replaced is
	// what to put back.
	add      openflow.Quote
	epoch    uint32 // entries.epoch at the add
	replaced *entry
}

// switchCopy is what is known of an entry's present, or else last, stay in the switch.
type switchCopy struct {
	origin    origin
	changed   uint32 // serial number of the latest dump requested before it changed
	installed time.Duration
	present   time.Duration // when the switch was last known to have it
	missing   time.Duration // since when polls have not found it, or 0
	lateUntil time.Duration // the previous copy's FLOW_REMOVED may arrive before this
	seen      counters      // at the latest dump
}

// counters are the statistics of an entry.
type counters struct{ packets, bytes uint64 }

func (c counters) plus(d counters) counters {
	return counters{c.packets + d.packets, c.bytes + d.bytes}
}

func (c counters) minus(d counters) counters {
	return counters{c.packets - min(c.packets, d.packets), c.bytes - min(c.bytes, d.bytes)}
}

func (e *entry) total() counters { return e.carried.plus(e.copy.seen) }

// fold closes the account of a copy that is gone without a report.
func (e *entry) fold() { e.carried, e.folded, e.copy.seen = e.total(), e.copy.seen, counters{} }

func (e *entry) resetCounters() {
	e.carried, e.folded, e.copy.seen, e.windowBytes = counters{}, counters{}, counters{}, 0
}

// entryOverhead is the size of an entry as allocated, and of its place in a list
// that doubles as it grows.
const entryOverhead = int64(unsafe.Sizeof(entry{})+31)&^31 + 16

// size returns what the entry costs the budget. That includes its departure, so
// that a delete never needs more memory.
func (e *entry) size() int64 {
	size := entryOverhead + int64(cap(e.message)+2*len(e.Opaque()))
	if e.reporter != nobody {
		size += departureOverhead
	}
	if e.path != nil {
		size += network.HopBytes
	}
	if e.replaced != nil {
		size += e.replaced.size()
	}
	return size
}

// Pinned reports whether forgetting the entry would mislead the controller or the
// cache, or leave a copy of the proxy's in the switch untended.
func (e *entry) Pinned() bool {
	return e.state == asking || e.state == revived || e.state == retired || e.effect.Is(action.Forks) ||
		e.reporter == theProxy && e.state != inactive
}

func (e *entry) timed() bool { return e.idleTimeout != 0 || e.hardTimeout != 0 }

func (e *entry) kind() store.Kind {
	switch {
	case e.state.cached():
		return store.Cached
	case e.state == asking:
		return askers
	case !e.timed():
		return permanent
	}
	return expiring
}

const (
	never   = time.Duration(1<<63 - 1)
	longAgo = -time.Hour
)

func seconds(n uint16) time.Duration { return time.Duration(n) * time.Second }

// after returns the time that is a bound later than t. A bound of 0 is none.
func after(t, bound time.Duration) time.Duration {
	if bound == 0 || bound > never-t {
		return never
	}
	return t + bound
}

// deadline returns the time of the hard timeout.
func (e *entry) deadline() time.Duration { return after(e.created, seconds(e.hardTimeout)) }

// end returns the time that no traffic can keep the entry alive past.
func (e *entry) end() time.Duration { return min(e.deadline(), e.stale) }

// startStaleness starts the bound on staleness, unless that is running.
func (e *entry) startStaleness(since, bound time.Duration) {
	e.stale = min(e.stale, after(since, bound))
}

// earliestDeparture returns when a copy that is found to be gone may have idled out.
func (e *entry) earliestDeparture(now time.Duration) time.Duration {
	return min(now, max(e.copy.present, e.copy.installed+seconds(e.idleTimeout)))
}

// reinstalledAfter reports whether the proxy has sent the present copy after some time.
func (e *entry) reinstalledAfter(t time.Duration) bool {
	return e.copy.origin != fromController && e.state != inactive && e.copy.installed > t
}

// timeoutReason returns the reason for the end of an entry that nobody deleted.
func (e *entry) timeoutReason(now time.Duration) openflow.RemovedReason {
	if now >= e.deadline() {
		return openflow.RemovedHardTimeout
	}
	return openflow.RemovedIdleTimeout
}

// flowMod returns the entry in full.
func (e *entry) flowMod() openflow.FlowMod {
	f, err := openflow.ParseFlowMod(e.message)
	if err != nil {
		panic(err) // only messages that parse are stored
	}
	return f
}

func (e *entry) instructions() action.List { return openflow.InstructionsOf(e.message) }

func (e *entry) outputs() []uint32 { return e.instructions().Ports(e.message.Version()) }

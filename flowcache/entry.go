package flowcache

import (
	"time"
	"unsafe"

	"ovs-lru/internal/openflow"
)

// class is the paper's division of flows. Each has its own buckets.
type class uint8

const (
	mouse class = iota
	elephant
	classes
)

// role says why an entry is remembered.
type role uint8

const (
	// cached entries answer misses. No two of them overlap.
	cached role = iota
	// A guard lives and dies in the switch alone. It is remembered so that no
	// cached entry takes its packets, and for counters from its cached past.
	guard
	// tableMiss is a table-miss entry that only sends to the controller.
	tableMiss
	roles
)

// counters are the statistics of an entry.
type counters struct{ packets, bytes uint64 }

func (c counters) plus(d counters) counters {
	return counters{c.packets + d.packets, c.bytes + d.bytes}
}

func (c counters) minus(d counters) counters {
	return counters{c.packets - min(c.packets, d.packets), c.bytes - min(c.bytes, d.bytes)}
}

// entry is a flow entry as the controller sees it: one life, however often it
// leaves the switch and is put back. Each stay in the switch is a copy.
type entry struct {
	sub   *subtable
	used  uint64 // rank in the LRU order
	role  role
	class class
	// inactive is set when the switch is known to have no copy. Switches may
	// evict in silence, so the opposite is never certain.
	inactive bool
	priority uint16
	value    key

	hash       uint64
	prev, next *entry // in the subtable
	position   int    // in the store's expiry heap if inactive, else its active list
	opaque     string
	message    openflow.Message // a flow-mod that adds the entry
	cookie     uint64

	idleTimeout, hardTimeout uint16
	predecessors             uint8 // earlier adds that it replaced, less those refused

	reports     bool // the controller asked for FLOW_REMOVED
	owed        bool // and we must send it if the switch does not
	punts       bool // it may send packets to the controller
	reinstalled bool // the present copy is ours
	marked      bool // the present copy sets the VLAN priority
	unreported  bool // the previous copy's FLOW_REMOVED may be on its way
	moving      bool // it is being promoted, which may evict other mice
	missing     bool // the last poll did not find it

	// Serial numbers of dumps: the latest requested when the entry was added and
	// when its copy last changed, and the latest that listed it.
	born, changed, polled, listed uint32

	created, installed time.Duration
	present            time.Duration // when the switch last had a copy
	expires            time.Duration // if inactive

	carried counters // by earlier copies, and for packets released from here
	seen    counters // by the present copy, at the latest dump
	folded  counters // the part of carried that a late report will repeat

	windowBytes uint64 // total bytes when the present poll interval began
}

// entryOverhead is the size of an entry as allocated, and of its place in a list
// that doubles as it grows.
const entryOverhead = int64(unsafe.Sizeof(entry{})+31)&^31 + 16

// size returns what the entry costs the budget. That includes its departure, so
// that a delete never needs more memory.
func (e *entry) size() int64 {
	size := entryOverhead + int64(cap(e.message)+2*len(e.opaque))
	if e.reports {
		size += departureOverhead
	}
	return size
}

func (e *entry) total() counters { return e.carried.plus(e.seen) }

// pinned reports whether forgetting the entry would mislead the controller or
// the cache.
func (e *entry) pinned() bool { return e.role == tableMiss || e.moving || e.owed && !e.inactive }

// fold closes the account of a copy that is gone without a report.
func (e *entry) fold() {
	e.carried, e.folded, e.seen = e.total(), e.seen, counters{}
}

const never = time.Duration(1<<63 - 1)

func seconds(n uint16) time.Duration { return time.Duration(n) * time.Second }

// deadline returns the time of the hard timeout.
func (e *entry) deadline() time.Duration {
	if e.hardTimeout == 0 {
		return never
	}
	return e.created + seconds(e.hardTimeout)
}

// flowMod returns the entry in full.
func (e *entry) flowMod() openflow.FlowMod {
	f, err := openflow.ParseFlowMod(e.message)
	if err != nil {
		panic(err) // only messages that parse are stored
	}
	return f
}

func (e *entry) pattern() pattern {
	return pattern{table: e.sub.table, value: e.value, mask: e.sub.mask, opaque: e.opaque}
}

package survey

import (
	"maps"
	"math"
	"time"

	"ovs-lru/agent/internal/dpflow"
)

// longMaxIdle is the stock setting whose saving the survey predicts.
const longMaxIdle = 300 * time.Second

// maxRecords bounds the history's memory. Past it, the history follows a random
// half of the flows, then a quarter, and so on, and scales its counts to match.
const maxRecords = 400_000

// fewPackets is more than most short connections have.
const fewPackets = 20

// sighting is what the history needs of one flow in one dump.
type sighting struct {
	key     uint64 // the same each time that the flow is installed
	packets uint64
	idle    time.Duration
	recirc  uint32
	source  sourceID
}

// record is what is known of a flow. Times run from the first dump.
type record struct {
	first, used time.Duration
	packets     uint64
	recirc      uint32
	dump        uint32 // the last that had the flow
	source      sourceID
	oneOff      bool // it has neither come back nor stayed in use
}

// history follows flows from dump to dump, and so finds those that return.
type history struct {
	maxIdle  time.Duration
	capacity int
	records  map[uint64]record
	weight   int // each record stands for this many flows; a power of two

	dumps   uint32
	now     time.Duration // of the latest dump
	covered time.Duration // the time in which any new flow lived until a dump

	flows    int // distinct ones, those of the first dump included
	installs int // after the first dump
	returns  int // installs of a flow that had idled out, and that longMaxIdle would have kept
	peak     int // the most flows that longMaxIdle would have held
	pauses   [longMaxIdle/time.Second + 1]int
	oneOffs  map[sourceID]int
}

func newHistory(maxIdle time.Duration) *history {
	return &history{maxIdle: maxIdle, capacity: maxRecords, records: map[uint64]record{}, weight: 1, oneOffs: map[sourceID]int{}}
}

// add takes the dump made at time at. lifetime is the longest that the switch
// may leave an idle flow in place.
func (h *history) add(at, lifetime time.Duration, dump []sighting) {
	gap := at - h.now
	h.dumps, h.now, h.covered = h.dumps+1, at, h.covered+min(gap, h.maxIdle)
	for _, s := range dump {
		if h.follows(s.key) {
			h.see(s, gap, lifetime)
		}
		if len(h.records) > h.capacity {
			h.weight *= 2
			maps.DeleteFunc(h.records, func(key uint64, _ record) bool { return !h.follows(key) })
		}
	}
	maps.DeleteFunc(h.records, func(_ uint64, r record) bool { return r.dump != h.dumps && at-r.used > longMaxIdle })
	h.peak = max(h.peak, len(h.records)*h.weight)
}

func (h *history) follows(key uint64) bool { return key&uint64(h.weight-1) == 0 }

func (h *history) see(s sighting, gap, lifetime time.Duration) {
	r, known := h.records[s.key]
	used := h.now - max(s.idle, 0)
	installed := !known || r.dump < h.dumps-1 || h.replaced(r, s, used, lifetime)
	if installed && h.dumps > 1 {
		h.installs += h.weight
	}
	// A flow that was never hit is dated by the dump that first had it, which is up to a gap late.
	pause, idledOut := used-r.used, h.maxIdle-min(gap, h.maxIdle/2)
	returned := known && installed && pause > idledOut && pause <= longMaxIdle && h.maxIdle < longMaxIdle
	if returned {
		h.returns += h.weight
		h.pauses[max(pause, h.maxIdle).Round(time.Second)/time.Second] += h.weight
	}
	if installed || s.idle != dpflow.Never {
		r.used = used
	}
	switch {
	case !known:
		// The age of the first dump's flows is unknown, so there a busy one is taken to be lasting.
		r.first, r.source, r.oneOff = used, s.source, h.dumps > 1 || s.packets < fewPackets
		if h.flows += h.weight; r.oneOff {
			h.oneOffs[r.source] += h.weight
		}
	case r.oneOff && (returned || r.used-r.first > h.maxIdle):
		r.oneOff = false
		h.oneOffs[r.source] -= h.weight
	}
	r.packets, r.recirc, r.dump = s.packets, s.recirc, h.dumps
	h.records[s.key] = r
}

// replaced reports whether a flow that is in two dumps running must have been
// deleted and installed again between them.
func (h *history) replaced(r record, s sighting, used, lifetime time.Duration) bool {
	switch {
	case s.packets < r.packets || s.recirc != r.recirc:
		return true
	case s.idle == dpflow.Never:
		return used-r.used > lifetime
	case s.packets == r.packets:
		return used-r.used > h.maxIdle
	}
	// The new packets are too few to have kept it alive.
	return (used - r.used).Seconds() > float64(s.packets-r.packets)*lifetime.Seconds()
}

// pause returns the seconds within which a share of the returns came.
func (h *history) pause(share float64) int {
	left := int(math.Ceil(share * float64(h.returns)))
	for seconds, count := range h.pauses {
		if left -= count; left <= 0 {
			return seconds
		}
	}
	return 0
}

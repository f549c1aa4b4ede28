package sim

import (
	"slices"

	"ovs-lru/harness/backend"
)

// belady is the table of the optimal scheme, in which every miss is installed
// in place of the entry whose next packet is furthest away.
//
// It stores no packets, because that rule can be decided in hindsight. A packet
// hits if some slot has been free since its flow's last packet, and so could have
// kept the entry. Taking the slot that came free last spares the others for flows
// that have been away longer. One slot is always that of the present packet.
type belady struct {
	capacity int
	packets  int // so far; they are numbered from 1
	flows    []beladyFlow
	seen     int // flows
	used     int // slots that have ever kept an entry
	// spans holds the last packet of each time that a slot was taken, in rising order.
	spans []span
}

type beladyFlow struct{ last, misses int }

type span struct {
	end int
	// open is the span's own index while it is the last of its slot. After that
	// it leads towards the nearest earlier such span, or to -1.
	open int
}

// lookup reports only a flow's first packet as a miss, for the controller to
// answer. The later misses need no answer, so solve adds them.
func (t *belady) lookup(flow uint32, _ msec) bool {
	for int(flow) >= len(t.flows) {
		t.flows = append(t.flows, beladyFlow{})
	}
	f := &t.flows[flow]
	known := f.last > 0
	if known && f.last < t.packets && !t.keepSince(f.last) {
		f.misses++
	}
	t.packets++
	f.last = t.packets
	return known
}

// keepSince takes a slot from a packet until now, if one was free for so long.
func (t *belady) keepSince(packet int) bool {
	later, _ := slices.BinarySearchFunc(t.spans, packet+1, func(s span, end int) int { return s.end - end })
	switch i := t.nearestOpen(later - 1); {
	case i >= 0:
		t.spans[i].open = i - 1
	case t.used < t.capacity-1:
		t.used++
	default:
		return false
	}
	if len(t.spans) > 2*t.used {
		t.forgetClosed()
	}
	t.spans = append(t.spans, span{t.packets, len(t.spans)})
	return true
}

// nearestOpen also shortens the way for the next search.
func (t *belady) nearestOpen(from int) int {
	found := from
	for found >= 0 && t.spans[found].open != found {
		found = t.spans[found].open
	}
	for from != found {
		s := &t.spans[from]
		from, s.open = s.open, found
	}
	return found
}

func (t *belady) forgetClosed() {
	open := t.spans[:0]
	for i, s := range t.spans {
		if s.open == i {
			open = append(open, span{s.end, len(open)})
		}
	}
	t.spans = open
}

func (t *belady) add(uint32, msec) bool {
	t.seen++
	return true
}

func (*belady) sweep(msec) msec { return never }

func (t *belady) occupancy() (all, active int) { return min(t.seen, t.capacity), 0 }

// solve adds the later misses to the counts of the switch and of its flows.
func (t *belady) solve(sw *node, flows []backend.FlowCount) {
	for i, f := range t.flows {
		sw.counts.Misses += int64(f.misses)
		flows[i].Misses += int64(f.misses)
	}
}

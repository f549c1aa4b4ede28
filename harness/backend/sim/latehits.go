package sim

import (
	"cmp"
	"slices"
)

// lateHits holds what a datapath has seen since the revalidators' last round,
// and the table has not.
type lateHits struct {
	uses   []lateUse
	places []int // by slot: one more than its index in uses, or 0
	serial int
}

// lateUse is the add of an entry, or its packets, or both.
type lateUse struct {
	slot    slot // 0 once the entry has gone
	packets uint32
	used    msec
	serial  int // orders the uses of one millisecond
}

func (l *lateHits) record(s slot, packets uint32, now msec) {
	if l.places = grown(l.places, uint32(s)); l.places[s] == 0 {
		l.uses = append(l.uses, lateUse{slot: s})
		l.places[s] = len(l.uses)
	}
	l.serial++
	use := &l.uses[l.places[s]-1]
	use.packets, use.used, use.serial = use.packets+packets, now, l.serial
}

// forget drops the hits of an entry that goes before the table learns of them.
func (l *lateHits) forget(s slot) {
	if i := l.places[s]; i > 0 {
		l.uses[i-1].slot, l.places[s] = 0, 0
	}
}

// flush reports each entry's latest use, the earliest first.
func (l *lateHits) flush(report func(s slot, packets uint32, used msec)) {
	slices.SortFunc(l.uses, func(a, b lateUse) int { return cmp.Compare(a.serial, b.serial) })
	for _, use := range l.uses {
		if use.slot != 0 {
			l.places[use.slot] = 0
			report(use.slot, use.packets, use.used)
		}
	}
	l.uses = l.uses[:0]
}

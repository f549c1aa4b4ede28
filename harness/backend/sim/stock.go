package sim

import "container/heap"

// The unpatched switch ranks entries for eviction by the time at which they
// would expire, in units of 1,024 ms, and brings that up to date once a second.
const (
	stockRankBits = 10
	stockRefresh  = 1000 // ms
)

// stockOrder is the chooser of a table without retention. It is a binary heap,
// as in the switch, because the heap's shape decides among the many ties.
type stockOrder struct {
	timeout     msec
	ranks       []stockRank
	places      []int // by slot: its index in ranks
	lastRefresh msec
}

type stockRank struct {
	slot   slot
	expiry msec // in the switch's coarse units
}

func (o *stockOrder) rank(entries []entry, s slot) stockRank {
	return stockRank{s, (entries[s].used + o.timeout) >> stockRankBits}
}

func (o *stockOrder) add(entries []entry, s slot, _ msec) {
	o.places = grown(o.places, uint32(s))
	heap.Push(o, o.rank(entries, s))
}

func (o *stockOrder) remove(_ []entry, s slot, _ bool, _ msec) { heap.Remove(o, o.places[s]) }

func (*stockOrder) toggled([]entry, slot) {}

func (o *stockOrder) sweep(entries []entry, now msec) {
	if now < o.lastRefresh+stockRefresh {
		return
	}
	// Only entries that were used since the last refresh can have a new rank.
	for s := entries[activeList].older; s != activeList && entries[s].used >= o.lastRefresh; s = entries[s].older {
		o.ranks[o.places[s]] = o.rank(entries, s)
		heap.Fix(o, o.places[s])
	}
	o.lastRefresh = now
}

func (o *stockOrder) choose([]entry, slot, bool, msec) slot { return o.ranks[0].slot }

func (o *stockOrder) Len() int           { return len(o.ranks) }
func (o *stockOrder) Less(i, j int) bool { return o.ranks[i].expiry < o.ranks[j].expiry }

func (o *stockOrder) Swap(i, j int) {
	o.ranks[i], o.ranks[j] = o.ranks[j], o.ranks[i]
	o.places[o.ranks[i].slot], o.places[o.ranks[j].slot] = i, j
}

func (o *stockOrder) Push(rank any) {
	o.ranks = append(o.ranks, rank.(stockRank))
	o.places[rank.(stockRank).slot] = len(o.ranks) - 1
}

func (o *stockOrder) Pop() any {
	o.ranks = o.ranks[:len(o.ranks)-1]
	return nil
}

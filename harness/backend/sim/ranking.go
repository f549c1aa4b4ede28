package sim

import "math/rand/v2"

// This file is the twin of ovs-patches/src/policies/ofproto/retention-ranking.c.

const (
	samples   = 32 // entries from which a victim is chosen
	sampleRun = 4  // neighbours drawn together
	barUses   = 32 // later choices for which a sampling sets a bar

	maxVainLooks = 256 // in a row, after which looks between sweeps become rare
	rareLooks    = 8   // only one join in this many then has them
)

// member is an entry, and its count of packets when it was last looked at.
type member[F any] struct {
	slot    slot
	packets uint32
	state   F
}

// ranking is the chooser that gives up the sampled entry of least worth.
type ranking[F any] struct {
	model    model[F]
	traitsOf func(flow uint32) traits
	members  []member[F] // the inactive ones first
	inactive int
	places   []int // by slot: its index in members
	hand     int   // the member of the last look between sweeps
	vain     int   // looks since one last found a packet
	joins    uint
	runnerUp int     // of the last choice; it is sampled again
	bar      float64 // the worth of that choice's victim
	barUses  int     // choices that may yet rely on it
	rng      *rand.Rand
}

func newRanking[F any](m model[F], seed uint64, traitsOf func(flow uint32) traits) *ranking[F] {
	return &ranking[F]{model: m, traitsOf: traitsOf, rng: rand.New(rand.NewPCG(seed, 0))}
}

func (r *ranking[F]) exchange(i, j int) {
	r.members[i], r.members[j] = r.members[j], r.members[i]
	r.places[r.members[i].slot], r.places[r.members[j].slot] = i, j
}

func (r *ranking[F]) partition(s slot, inactive bool) {
	if i := r.places[s]; inactive && i >= r.inactive {
		r.exchange(i, r.inactive)
		r.inactive++
	} else if !inactive && i < r.inactive {
		r.inactive--
		r.exchange(i, r.inactive)
	}
}

func (r *ranking[F]) toggled(entries []entry, s slot) {
	r.partition(s, entries[s].list == inactiveList)
}

func (r *ranking[F]) look(entries []entry, i int, now msec) {
	m := &r.members[i]
	e := &entries[m.slot]
	r.model.look(&m.state, e.packets-m.packets, e.used, now)
	if r.vain++; m.packets != e.packets {
		r.vain = 0
	}
	m.packets = e.packets
}

func (r *ranking[F]) worth(i int, now msec) float64 { return r.model.worth(&r.members[i].state, now) }

func (r *ranking[F]) add(entries []entry, s slot, now msec) {
	// A table can turn over many times between two sweeps.
	looks := min(r.model.looksPerJoin(), len(r.members))
	if r.joins++; r.vain >= maxVainLooks && r.joins%rareLooks != 0 {
		looks = 0
	}
	for range looks {
		if r.hand++; r.hand >= len(r.members) {
			r.hand = 0
		}
		r.look(entries, r.hand, now)
	}
	r.places = grown(r.places, uint32(s))
	r.places[s] = len(r.members)
	r.members = append(r.members, member[F]{slot: s})
	flow := entries[s].flow
	r.model.join(&r.members[r.places[s]].state, flow, r.traitsOf(flow), now)
}

func (r *ranking[F]) remove(entries []entry, s slot, evicted bool, now msec) {
	r.partition(s, false)
	last := len(r.members) - 1
	r.exchange(r.places[s], last)
	r.look(entries, last, now)
	r.model.leave(&r.members[last].state, entries[s].flow, evicted, now)
	r.members = r.members[:last]
}

func (r *ranking[F]) sweep(entries []entry, now msec) {
	if !r.model.wantsSweep(now) {
		return
	}
	for i := range r.members {
		r.look(entries, i, now)
	}
	r.model.sweep(now)
}

type sample struct {
	index int
	fresh bool // its entry has been looked at
	worth float64
}

func lowest(drawn []sample) *sample {
	low := &drawn[0]
	for i := range drawn {
		if drawn[i].worth < low.worth {
			low = &drawn[i]
		}
	}
	return low
}

// meetsBar reports whether an entry is worth no more than what sampling has
// lately found.
func (r *ranking[F]) meetsBar(entries []entry, s slot, now msec) bool {
	if r.barUses == 0 {
		return false
	}
	r.barUses--
	r.look(entries, r.places[s], now)
	return r.worth(r.places[s], now) <= r.bar
}

func (r *ranking[F]) choose(entries []entry, candidate slot, preempt bool, now msec) slot {
	if !r.model.trusted() || r.meetsBar(entries, candidate, now) {
		return candidate
	}
	eligible := len(r.members)
	if !preempt {
		eligible = r.inactive
	}
	drawn := make([]sample, samples)
	for i := range drawn {
		if i%sampleRun == 0 {
			drawn[i].index = r.rng.IntN(eligible)
		} else if next := drawn[i-1].index + 1; next < eligible {
			drawn[i].index = next
		}
	}
	drawn[0].index = r.places[candidate]
	if r.runnerUp < eligible {
		drawn[1].index = r.runnerUp
	}
	for i := range drawn {
		drawn[i].worth = r.worth(drawn[i].index, now)
	}

	// Only an entry that is about to be chosen gets a fresh look.
	low := lowest(drawn)
	for ; !low.fresh; low = lowest(drawn) {
		r.look(entries, low.index, now)
		low.fresh, low.worth = true, r.worth(low.index, now)
	}
	victim := r.members[low.index].slot
	r.bar, r.barUses = low.worth, barUses
	last := len(drawn) - 1
	*low = drawn[last]
	r.runnerUp = lowest(drawn[:last]).index
	return victim
}

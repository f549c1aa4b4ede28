package sim

import "math/rand/v2"

// ranker is a retention policy other than lru. Like its twin in the switch, it
// does not see packets, only an entry's counters when it is shown them.
type ranker interface {
	// add starts an entry.
	add(s slot, flow uint32, now msec)
	// observe reads an entry's counters.
	observe(s slot, e *entry, now msec)
	// worth values an entry as it was last observed. The lowest goes first.
	worth(s slot, now msec) float64
	// depart ends an entry.
	depart(s slot, flow uint32)
	// sweep follows the observation of every entry.
	sweep(now msec)
}

// samples is the number of entries from which a victim is chosen.
const samples = 32

// ranking chooses victims for a ranker, from random samples.
type ranking struct {
	ranker
	rng      *rand.Rand
	members  [firstSlot][]slot // the entries of each list, in no order
	places   []int             // by slot: its index in members
	runnerUp slot              // of the last choice; it is sampled again
}

func newRanking(r ranker) *ranking {
	return &ranking{ranker: r, rng: rand.New(rand.NewPCG(1, 0))}
}

func (r *ranking) join(list, s slot) {
	r.places = grown(r.places, uint32(s))
	r.places[s] = len(r.members[list])
	r.members[list] = append(r.members[list], s)
}

func (r *ranking) leave(list, s slot) {
	members := r.members[list]
	last := members[len(members)-1]
	members[r.places[s]], r.places[last] = last, r.places[s]
	r.members[list] = members[:len(members)-1]
	if r.runnerUp == s {
		r.runnerUp = 0
	}
}

func (r *ranking) observeAll(entries []entry, now msec) {
	for _, members := range r.members {
		for _, s := range members {
			r.observe(s, &entries[s], now)
		}
	}
	r.sweep(now)
}

// victim returns an entry of little worth: an inactive one, unless preempt.
func (r *ranking) victim(entries []entry, preempt bool, now msec) slot {
	inactive, active := r.members[inactiveList], r.members[activeList]
	if !preempt {
		active = nil
	}
	var (
		best, second           slot
		bestWorth, secondWorth float64
	)
	for i := range samples {
		s := r.runnerUp
		if i > 0 || s == 0 || !preempt {
			if n := r.rng.IntN(len(inactive) + len(active)); n < len(inactive) {
				s = inactive[n]
			} else {
				s = active[n-len(inactive)]
			}
		}
		worth := r.worth(s, now)
		if best == 0 || worth < bestWorth {
			// Only a would-be victim is worth the cost of a fresh look.
			r.observe(s, &entries[s], now)
			worth = r.worth(s, now)
		}
		switch {
		case best == 0 || worth < bestWorth:
			second, secondWorth = best, bestWorth
			best, bestWorth = s, worth
		case s != best && (second == 0 || worth < secondWorth):
			second, secondWorth = s, worth
		}
	}
	r.runnerUp = second
	return best
}

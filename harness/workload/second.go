package workload

import (
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// second collects the packets that a generator sends in one second, in any order.
type second struct {
	index  int
	rng    *rand.Rand
	events []event
}

// event is a packet whose flow has no number yet.
type event struct {
	at  time.Duration
	key uint64
}

func (s *second) start() time.Duration { return time.Duration(s.index) * time.Second }

// send spreads n packets of a flow at random over the second.
func (s *second) send(key uint64, n int) {
	for range n {
		s.events = append(s.events, event{s.start() + time.Duration(s.rng.Int64N(int64(time.Second))), key})
	}
}

// arrivals draws how many events of a Poisson process fall in the second.
func (s *second) arrivals(rate float64) int {
	return int(distuv.Poisson{Lambda: rate, Src: s.rng}.Rand())
}

// orderedPair returns the i-th of the hosts × (hosts − 1) pairs of distinct hosts.
func orderedPair(i uint64, hosts int) (src, dst int) {
	src, dst = int(i/uint64(hosts-1)), int(i%uint64(hosts-1))
	if dst >= src {
		dst++
	}
	return src, dst
}

// anyPair spreads any number of flows evenly over the pairs of hosts.
func anyPair(key uint64, hosts int) (src, dst int) {
	return orderedPair(scramble(key)%uint64(hosts*(hosts-1)), hosts)
}

// scramble maps neighbouring numbers to unrelated ones.
func scramble(n uint64) uint64 { return rand.NewPCG(n, ^n).Uint64() }

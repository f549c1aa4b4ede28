package workload

import "math/rand/v2"

const (
	elephantShare  = 0.7 // of packets; Pan et al. (2012) measure 72.7%
	elephantBurst  = 10  // mean packets in a burst
	elephantBursts = 20  // mean bursts in an elephant's life
	mousePackets   = 2   // mean packets in a mouse
	floodPeriod    = 10  // seconds from one flood to the next
	floodLength    = 2   // seconds
	floodShare     = 0.8 // of mice
)

// miceFlood has Flows elephants that send in bursts, each replaced by a new one
// when it ends, and mice that never return and mostly arrive in floods.
var miceFlood = generator{
	defaults: Spec{Name: MiceFlood, Rate: 400, Flows: 200},
	match:    FiveTuple,
	hosts:    anyPair,
	start: func(spec Spec, rng *rand.Rand) func(*second) {
		var flows uint64
		newFlow := func() uint64 { flows++; return flows }
		around := func(mean int) int { return 1 + rng.IntN(2*mean-1) }

		elephants := make([]uint64, spec.Flows)
		for i := range elephants {
			elephants[i] = newFlow()
		}
		micePerPeriod := spec.Rate * (1 - elephantShare) / mousePackets * floodPeriod
		return func(s *second) {
			for range s.arrivals(spec.Rate * elephantShare / elephantBurst) {
				i := rng.IntN(len(elephants))
				s.send(elephants[i], around(elephantBurst))
				if rng.IntN(elephantBursts) == 0 {
					elephants[i] = newFlow()
				}
			}
			mice := micePerPeriod * floodShare / floodLength
			if calm := floodPeriod - floodLength; s.index%floodPeriod < calm {
				mice = micePerPeriod * (1 - floodShare) / float64(calm)
			}
			for range s.arrivals(mice) {
				s.send(newFlow(), around(mousePackets))
			}
		}
	},
}

package workload

import (
	"fmt"
	"math/rand/v2"
)

const (
	minReturn  = 10 // seconds between a returning flow's packets
	maxReturn  = 30
	meanReturn = (minReturn + maxReturn) / 2
	growth     = 5
)

// returning has a set of Flows flows that each send one packet every minReturn
// to maxReturn seconds. One-off flows of one packet make up the rest of Rate.
// At GrowAt new flows join the set, and add their packets to Rate.
var returning = generator{
	defaults: Spec{Name: Returning, Rate: 30, Flows: 200},
	match:    FiveTuple,
	hosts:    anyPair,
	check: func(spec Spec) error {
		if least := float64(spec.Flows) / meanReturn; spec.Rate < least {
			return fmt.Errorf("%d returning flows alone send %v packets a second: raise the rate from %v, or use fewer flows",
				spec.Flows, least, spec.Rate)
		}
		return nil
	},
	start: func(spec Spec, rng *rand.Rand) func(*second) {
		var flows uint64
		var due [maxReturn + 1][]uint64 // the set, by the second of the next packet
		schedule := func(key uint64, second int) { due[second%len(due)] = append(due[second%len(due)], key) }
		join := func(n, now int) {
			for range n {
				flows++
				schedule(flows, now+rng.IntN(meanReturn))
			}
		}
		join(spec.Flows, 0)
		growing := spec.GrowAt > 0
		return func(s *second) {
			if growing && s.start() >= spec.GrowAt {
				growing = false
				join((growth-1)*spec.Flows, s.index)
			}
			now := &due[s.index%len(due)]
			for _, key := range *now {
				s.send(key, 1)
				schedule(key, s.index+minReturn+rng.IntN(maxReturn-minReturn+1))
			}
			*now = (*now)[:0]
			for range s.arrivals(spec.Rate - float64(spec.Flows)/meanReturn) {
				flows++
				s.send(flows, 1)
			}
		}
	},
}

package workload

import (
	"fmt"
	"math/rand/v2"
	"time"
)

const growth = 5

// returning has a set of Flows flows that each send one packet after every
// pause of 0.5 to 1.5 times Return. One-off flows of one packet make up the
// rest of Rate. At GrowAt new flows join the set, and add their packets to Rate.
var returning = generator{
	defaults: Spec{Name: Returning, Rate: 30, Flows: 200, Return: 20 * time.Second},
	match:    FiveTuple,
	hosts:    anyPair,
	check: func(spec Spec) error {
		if spec.Return < time.Second || spec.Return > time.Hour || spec.Return%time.Second != 0 {
			return fmt.Errorf("flows return after a whole number of seconds from 1 to 3600, not %v", spec.Return.Seconds())
		}
		if least := float64(spec.Flows) / spec.Return.Seconds(); spec.Rate < least {
			return fmt.Errorf("%d returning flows alone send %.4g packets a second: raise the rate from %v, or use fewer flows",
				spec.Flows, least, spec.Rate)
		}
		return nil
	},
	start: func(spec Spec, rng *rand.Rand) func(*second) {
		mean := int(spec.Return / time.Second)
		due := map[int][]uint64{} // the set, by the second of the next packet
		var flows uint64
		join := func(n, now int) {
			for range n {
				flows++
				first := now + rng.IntN(mean)
				due[first] = append(due[first], flows)
			}
		}
		join(spec.Flows, 0)
		growing := spec.GrowAt > 0
		return func(s *second) {
			if growing && s.start() >= spec.GrowAt {
				growing = false
				join((growth-1)*spec.Flows, s.index)
			}
			for _, key := range due[s.index] {
				s.send(key, 1)
				next := s.index + mean - mean/2 + rng.IntN(mean/2*2+1)
				due[next] = append(due[next], key)
			}
			delete(due, s.index)
			for range s.arrivals(spec.Rate - float64(spec.Flows)/spec.Return.Seconds()) {
				flows++
				s.send(flows, 1)
			}
		}
	},
}

package workload

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// The traffic model of Kim et al. (2017), section V-A.
const (
	occurrenceElephant = 0.0465                                        // (1)
	occupationElephant = 0.4130                                        // (2)
	occurrenceMice     = 1 - occurrenceElephant                        // (3)
	occupationMice     = 1 - occupationElephant                        // (4)
	flowSizeElephant   = occupationElephant / occurrenceElephant       // (5)
	flowSizeMice       = occupationMice / occurrenceMice               // (6)
	flowScale          = flowSizeElephant / flowSizeMice               // (7)
	occurrenceWeighted = occurrenceElephant*flowScale + occurrenceMice // (8)
)

// FlowProbability is P of equation (9): the chance that an ordered pair of
// hosts starts a flow in a given second, when all of them together send rate
// packets a second. It fails if the hosts are too few to reach that rate.
func FlowProbability(hosts int, rate float64) (float64, error) {
	most := float64(hosts) * float64(hosts-1) * occurrenceWeighted
	if rate > most {
		return 0, fmt.Errorf("%d hosts send at most %.1f packets a second, not %v: add hosts or lower the rate",
			hosts, math.Floor(most*10)/10, rate)
	}
	return rate / most, nil
}

// paper has every ordered pair of hosts, whichever switches they are on, start
// a flow in each second with probability P. A mouse is one packet, and an
// elephant flowScale packets on average, within that second.
var paper = generator{
	defaults: Spec{Name: Paper, Rate: 30},
	match:    MACPair,
	hosts:    orderedPair,
	check: func(spec Spec) error {
		_, err := FlowProbability(spec.Hosts, spec.Rate)
		return err
	},
	start: func(spec Spec, rng *rand.Rand) func(*second) {
		p, _ := FlowProbability(spec.Hosts, spec.Rate) // check has passed it
		pairs := float64(spec.Hosts * (spec.Hosts - 1))
		// The silent pairs between two that send are geometric in number, so
		// the work follows the flows and not the square of the hosts.
		hazard := -math.Log1p(-p)
		silent := func() float64 { return math.Floor(rng.ExpFloat64() / hazard) }
		return func(s *second) {
			for pair := silent(); pair < pairs; pair += 1 + silent() {
				packets := 1
				if rng.Float64() < occurrenceElephant {
					packets = int(flowScale + rng.Float64())
				}
				s.send(uint64(pair), packets)
			}
		}
	},
}

package workload

import (
	"math"
	"math/rand/v2"
	"slices"
)

// zipf gives each packet, independently, to the flow of rank k with a
// probability proportional to k to the power of −Skew.
var zipf = generator{
	defaults: Spec{Name: Zipf, Rate: 200, Flows: 10_000, Skew: 1},
	match:    FiveTuple,
	hosts:    anyPair,
	start: func(spec Spec, rng *rand.Rand) func(*second) {
		// rand.Zipf cannot do the exponents of 1 and below that traffic has.
		cumulative := make([]float64, spec.Flows)
		total := 0.0
		for k := range cumulative {
			total += math.Pow(float64(k+1), -spec.Skew)
			cumulative[k] = total
		}
		return func(s *second) {
			for range s.arrivals(spec.Rate) {
				rank, _ := slices.BinarySearch(cumulative, rng.Float64()*total)
				s.send(uint64(rank), 1)
			}
		}
	},
}

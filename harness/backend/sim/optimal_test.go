package sim

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

// fewestMisses tries every victim at every miss.
func fewestMisses(flows, held []uint32, capacity int) int64 {
	switch {
	case len(flows) == 0:
		return 0
	case slices.Contains(held, flows[0]):
		return fewestMisses(flows[1:], held, capacity)
	case len(held) < capacity:
		return 1 + fewestMisses(flows[1:], append(slices.Clone(held), flows[0]), capacity)
	}
	fewest := int64(len(flows))
	for i := range held {
		next := slices.Clone(held)
		next[i] = flows[0]
		fewest = min(fewest, 1+fewestMisses(flows[1:], next, capacity))
	}
	return fewest
}

func TestOptimalAgreesWithExhaustiveSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		flows := rapid.SliceOfN(rapid.Uint32Range(0, 5), 8, 14).Draw(t, "flows")
		capacity := rapid.IntRange(1, 3).Draw(t, "capacity")
		var packets []workload.Packet
		for i, flow := range flows {
			packets = append(packets, packet(float64(i), flow))
		}
		got := run(t, script(packets...), settings("optimal", capacity)).Misses
		if want := fewestMisses(flows, nil, capacity); got != want {
			t.Fatalf("%d misses, want %d", got, want)
		}
	})
}

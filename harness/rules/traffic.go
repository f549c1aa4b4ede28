package rules

import (
	"math/rand/v2"
	"slices"

	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
)

// unmatched stands for the rule of a packet that matches none.
const unmatched = -1

// spatialTraffic returns the rules hit by the traffic of the paper's section
// IV-B. After each of n packets of a ClassBench trace come fewer than sl more,
// each drawn from inside its rule or a neighbour of that. Like any packet, one
// of those may hit a higher rule than the one that it was drawn from.
func spatialTraffic(p *ruleset.Policy, neighbours [][]int32, n, sl int, r *rand.Rand) []int32 {
	classify := func(header match.Match) int32 {
		if rule, ok := p.Classify(header); ok {
			return int32(rule)
		}
		return unmatched
	}
	var hit []int32
	for _, header := range rulegen.Trace(p, n, r) {
		rule := classify(header)
		if hit = append(hit, rule); rule == unmatched {
			continue
		}
		for range r.IntN(sl) {
			from := rule
			if i := r.IntN(len(neighbours[rule]) + 1); i > 0 {
				from = neighbours[rule][i-1]
			}
			entries := p.Rules[from].Entries
			hit = append(hit, classify(rulegen.Within(entries[r.IntN(len(entries))], r)))
		}
	}
	return hit
}

// shuffled returns packets in a random order within each run of window packets.
func shuffled(packets []int32, window int, r *rand.Rand) []int32 {
	packets = slices.Clone(packets)
	for run := range slices.Chunk(packets, window) {
		r.Shuffle(len(run), func(i, j int) { run[i], run[j] = run[j], run[i] })
	}
	return packets
}

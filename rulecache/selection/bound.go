package selection

import (
	"math"
	"slices"

	"ovs-lru/rulecache/depgraph"
)

// Bound returns a weight that no table of the given capacity can exceed.
//
// Let every rule spread its weight over the slots that it needs. A table holds
// all the slots of each of its rules, so it weighs no more than the load on its
// slots, nor therefore than the heaviest slots that would fit. That holds for
// any spreading; each sweep evens it out, which lowers the bound towards that
// of the linear program.
func Bound(g *depgraph.Graph, weights []float64, capacity int) float64 {
	const sweeps = 30
	table := g.NewTable(capacity)
	load := make([]float64, g.Slots())
	shares := make([][]float64, g.Rules())
	bound := math.Inf(1)
	for range sweeps {
		for rule, weight := range weights {
			if weight > 0 && table.Cacheable(rule) {
				if shares[rule] == nil {
					shares[rule] = make([]float64, len(g.Needs(rule)))
				}
				spread(weight, g.Needs(rule), shares[rule], load)
			}
		}
		sum := 0.0
		for _, l := range slices.Sorted(slices.Values(load))[max(0, len(load)-table.Room()):] {
			sum += l
		}
		bound = min(bound, sum)
	}
	return bound
}

// spread takes a rule's shares off its slots and pours its weight into the
// lightest of them, up to one level.
func spread(weight float64, slots []int32, shares, load []float64) {
	for i, slot := range slots {
		load[slot] -= shares[i]
	}
	level := math.Inf(1)
	for {
		sum, below := weight, 0
		for _, slot := range slots {
			if load[slot] <= level {
				sum += load[slot]
				below++
			}
		}
		if below == 0 || sum/float64(below) >= level {
			break
		}
		level = sum / float64(below)
	}
	for i, slot := range slots {
		shares[i] = max(0, level-load[slot])
		load[slot] += shares[i]
	}
}

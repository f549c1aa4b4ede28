package replace

import (
	"math"
	"slices"

	"ovs-lru/rulecache/depgraph"
)

// maxValue is where a rule's two-bit counter saturates.
const maxValue = 3

type rcr struct {
	table      *depgraph.Table
	neighbours [][]int32
	value      []uint8 // by rule; 0 for one that is not cached
	cached     []int
}

// RCR returns the paper's algorithm 3. neighbours are those of table's graph.
func RCR(table *depgraph.Table, neighbours [][]int32) Replacer {
	return &rcr{table, neighbours, make([]uint8, len(neighbours)), slices.Collect(table.Rules())}
}

func (r *rcr) Access(rule int) bool {
	if r.table.Cached(rule) {
		r.value[rule] = min(r.value[rule]+1, maxValue)
		return true
	}
	if r.table.Cacheable(rule) {
		for r.table.Cost(rule) > r.table.Room() {
			r.evict()
		}
		r.value[rule] = uint8(math.Round(r.locality(rule)))
		r.table.Add(rule)
		r.cached = append(r.cached, rule)
	}
	return false
}

// evict is line 5: among the rules of value 0, the one that frees most goes.
// Of equals, it is the one cached longest.
func (r *rcr) evict() {
	for {
		victim, most := -1, -1
		for i, rule := range r.cached {
			if r.value[rule] == 0 && r.table.Frees(rule) > most {
				victim, most = i, r.table.Frees(rule)
			}
		}
		if victim >= 0 {
			r.table.Remove(r.cached[victim])
			r.cached = slices.Delete(r.cached, victim, victim+1)
			return
		}
		for _, rule := range r.cached {
			r.value[rule]--
		}
	}
}

// locality is equation (1), whose denominator is the number of neighbours.
func (r *rcr) locality(rule int) float64 {
	neighbours := r.neighbours[rule]
	if len(neighbours) == 0 {
		return 1
	}
	sum := 0
	for _, neighbour := range neighbours {
		sum += int(r.value[neighbour])
	}
	return float64(sum) / float64(len(neighbours))
}

package depgraph

import "iter"

// A Table is the content of the small table: some rules, each with its whole
// cover set, in no more slots than its capacity.
type Table struct {
	graph    *Graph
	capacity int
	used     int
	cached   []bool
	holders  []holders // by slot
	frees    []int32   // by rule: the slots that it alone holds
}

// holders are the cached rules that need a slot.
type holders struct {
	count int32
	xor   int32 // of their numbers, and so the number of the only one when count is 1
}

// NewTable returns a table that holds no rule. Its capacity is at least 1.
func (g *Graph) NewTable(capacity int) *Table {
	return &Table{
		graph: g, capacity: capacity, used: g.reserved,
		cached: make([]bool, g.Rules()), frees: make([]int32, g.Rules()), holders: make([]holders, g.Slots()),
	}
}

// Graph returns the graph that t was made from.
func (t *Table) Graph() *Graph { return t.graph }

// Used returns the number of slots taken.
func (t *Table) Used() int { return t.used }

// Empty reports whether no rule is cached.
func (t *Table) Empty() bool { return t.used == t.graph.reserved }

// Room returns the number of slots left.
func (t *Table) Room() int { return t.capacity - t.used }

// Cached reports whether a rule's packets are handled in the table.
func (t *Table) Cached(rule int) bool { return t.cached[rule] }

// Holds reports whether a slot is taken.
func (t *Table) Holds(slot int32) bool { return t.holders[slot].count > 0 }

// Cacheable reports whether a rule would fit if t were empty.
func (t *Table) Cacheable(rule int) bool {
	need := t.graph.needs[rule]
	return need != nil && len(need)+t.graph.reserved <= t.capacity
}

// Cost returns how many slots adding a cacheable rule would take: the paper's Δcost.
func (t *Table) Cost(rule int) int {
	cost := 0
	for _, slot := range t.graph.needs[rule] {
		if !t.Holds(slot) {
			cost++
		}
	}
	return cost
}

// Frees returns how many slots removing a cached rule would release.
func (t *Table) Frees(rule int) int { return int(t.frees[rule]) }

// Add caches a rule, which must be cacheable, uncached and cost no more than Room.
func (t *Table) Add(rule int) {
	if t.cached[rule] || !t.Cacheable(rule) {
		panic("depgraph: rule is cached or cannot be")
	}
	t.cached[rule] = true
	for _, slot := range t.graph.needs[rule] {
		h := &t.holders[slot]
		switch h.count {
		case 0:
			t.used++
			t.frees[rule]++
		case 1:
			t.frees[h.xor]--
		}
		h.count++
		h.xor ^= int32(rule)
	}
	if t.used > t.capacity {
		panic("depgraph: rule does not fit")
	}
}

// Remove takes out a cached rule. Those of its entries that other rules need
// stay, as cover entries.
func (t *Table) Remove(rule int) {
	if !t.cached[rule] {
		panic("depgraph: rule is not cached")
	}
	t.cached[rule], t.frees[rule] = false, 0
	for _, slot := range t.graph.needs[rule] {
		h := &t.holders[slot]
		h.count--
		h.xor ^= int32(rule)
		switch h.count {
		case 0:
			t.used--
		case 1:
			t.frees[h.xor]++
		}
	}
}

// Rules yields the cached rules.
func (t *Table) Rules() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rule, cached := range t.cached {
			if cached && !yield(rule) {
				return
			}
		}
	}
}

// Weight returns the sum of the weights of the cached rules.
func (t *Table) Weight(weights []float64) float64 {
	sum := 0.0
	for rule := range t.Rules() {
		sum += weights[rule]
	}
	return sum
}

package selection

import (
	"container/heap"
	"math"

	"ovs-lru/rulecache/depgraph"
)

// contribution is the paper's contribution value.
func contribution(weight float64, cost int) float64 {
	switch {
	case weight == 0:
		return 0
	case cost == 0:
		return math.Inf(1)
	}
	return weight / float64(cost)
}

// A filler adds rules to a table, and keeps the cost and the rank of those
// that are left up to date.
type filler struct {
	table   *depgraph.Table
	graph   *depgraph.Graph
	weights []float64
	cost    []int32
	ranking ranking

	round     int32
	changedIn []int32 // by rule: the last round in which it was cached or became cheaper
	changed   []int32 // the rules of this round
}

func newFiller(table *depgraph.Table, weights []float64) *filler {
	n := len(weights)
	f := &filler{
		table: table, graph: table.Graph(), weights: weights, cost: make([]int32, n), changedIn: make([]int32, n),
		ranking: ranking{value: make([]float64, n), place: make([]int32, n), rules: make([]int32, 0, n)},
	}
	empty := table.Empty()
	for rule := range n {
		f.ranking.place[rule] = unranked
		if table.Cached(rule) || !table.Cacheable(rule) {
			continue
		}
		if f.cost[rule] = int32(len(f.graph.Needs(rule))); !empty {
			f.cost[rule] = int32(table.Cost(rule))
		}
		f.ranking.value[rule] = contribution(weights[rule], int(f.cost[rule]))
		if weights[rule] > 0 && f.fits(int32(rule)) {
			f.ranking.Push(int32(rule))
		}
	}
	heap.Init(&f.ranking)
	return f
}

// fits reports whether a rule can be added. One that cannot never can again,
// since a slot that makes it cheaper takes as much room.
func (f *filler) fits(rule int32) bool {
	return !f.table.Cached(int(rule)) && int(f.cost[rule]) <= f.table.Room()
}

// next takes out of the ranking the best rule that fits.
func (f *filler) next() (rule int32, ok bool) {
	for f.ranking.Len() > 0 {
		if rule = f.ranking.pop(); f.fits(rule) {
			return rule, true
		}
	}
	return 0, false
}

// add caches rules, as one round.
func (f *filler) add(rules ...int32) {
	f.round++
	f.changed = f.changed[:0]
	for _, rule := range rules {
		f.changedIn[rule] = f.round
		for _, slot := range f.graph.Needs(int(rule)) {
			if !f.table.Holds(slot) {
				f.cheapen(f.graph.Users(slot))
			}
		}
		f.table.Add(int(rule))
	}
	for _, rule := range f.changed {
		f.ranking.raise(rule, contribution(f.weights[rule], int(f.cost[rule])))
	}
}

func (f *filler) cheapen(rules []int32) {
	for _, rule := range rules {
		f.cost[rule]--
		if f.changedIn[rule] != f.round {
			f.changedIn[rule] = f.round
			f.changed = append(f.changed, rule)
		}
	}
}

// fillGreedily adds the rule with the largest contribution value until none fits.
func (f *filler) fillGreedily() *depgraph.Table {
	for rule, ok := f.next(); ok; rule, ok = f.next() {
		f.add(rule)
	}
	return f.table
}

// coverSet fills a table by the cover-set algorithm of Katta et al., the
// paper's baseline.
func coverSet(g *depgraph.Graph, weights []float64, capacity int) *depgraph.Table {
	return newFiller(g.NewTable(capacity), weights).fillGreedily()
}

const unranked = -1

// A ranking is a heap of rules, the largest value first.
type ranking struct {
	rules []int32
	place []int32   // by rule: its index in rules, or unranked
	value []float64 // by rule, ranked or not
}

func (r *ranking) before(a, b int32) bool {
	return r.value[a] > r.value[b] || r.value[a] == r.value[b] && a < b
}

func (r *ranking) Len() int           { return len(r.rules) }
func (r *ranking) Less(i, j int) bool { return r.before(r.rules[i], r.rules[j]) }

func (r *ranking) Swap(i, j int) {
	r.rules[i], r.rules[j] = r.rules[j], r.rules[i]
	r.place[r.rules[i]], r.place[r.rules[j]] = int32(i), int32(j)
}

func (r *ranking) Push(rule any) {
	r.place[rule.(int32)] = int32(len(r.rules))
	r.rules = append(r.rules, rule.(int32))
}

func (r *ranking) Pop() any {
	last := len(r.rules) - 1
	r.place[r.rules[last]] = unranked
	r.rules = r.rules[:last]
	return nil
}

func (r *ranking) pop() int32 {
	rule := r.rules[0]
	heap.Pop(r)
	return rule
}

// raise gives a rule a value no lower than it had.
func (r *ranking) raise(rule int32, value float64) {
	r.value[rule] = value
	for i := int(r.place[rule]); i > 0 && r.Less(i, (i-1)/2); i = (i - 1) / 2 {
		r.Swap(i, (i-1)/2)
	}
}

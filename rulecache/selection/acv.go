package selection

import (
	"container/heap"
	"slices"

	"ovs-lru/rulecache/depgraph"
)

// Limits bound the search of the paper's algorithms.
type Limits struct {
	K1 int // candidates in a layer
	K2 int // layers
	K3 int // rules examined in a round
}

// PaperLimits are those of the paper's simulations.
var PaperLimits = Limits{K1: 60, K2: 5, K3: 100}

// A group is a rule with the ancestors that are best cached along with it: the
// paper's rule_set.
type group struct {
	rules  []int32
	weight float64
	cost   int
}

// value is the accumulated contribution value.
func (g *group) value() float64 { return contribution(g.weight, g.cost) }

// An accumulator runs the paper's algorithms 1 and 2.
type accumulator struct {
	*filler
	Limits
	shortlist []shortlisted // the K3 best rules, which are not in the ranking

	// What the group under construction holds is marked with the current trial.
	trial      int32
	slotIn     []int32
	ruleIn     []int32
	layer      int32
	seenIn     []int32 // by rule: the last layer that it was a candidate for
	candidates []candidate
}

type shortlisted struct {
	rule  int32
	group group // empty until computed
	round int32 // after which it was computed
}

type candidate struct {
	rule  int32
	value float64
}

func newAccumulator(table *depgraph.Table, weights []float64, limits Limits) *accumulator {
	g := table.Graph()
	return &accumulator{
		filler: newFiller(table, weights), Limits: limits,
		slotIn: make([]int32, g.Slots()), ruleIn: make([]int32, g.Rules()), seenIn: make([]int32, g.Rules()),
	}
}

// Accumulated fills a table by the paper's algorithm 2. It departs from the
// paper in one way: a rule too costly for the room left gives up its place
// among the K3, where the paper would stop early with a table not yet full.
func Accumulated(g *depgraph.Graph, weights []float64, capacity int, limits Limits) *depgraph.Table {
	a := newAccumulator(g.NewTable(capacity), weights, limits)
	for a.updateShortlist(); len(a.shortlist) > 0; a.updateShortlist() {
		a.add(a.bestGroup()...)
	}
	return a.table
}

// updateShortlist is line 4 of algorithm 2.
func (a *accumulator) updateShortlist() {
	a.shortlist = slices.DeleteFunc(a.shortlist, func(s shortlisted) bool { return !a.fits(s.rule) })
	for {
		rule, ok := a.next()
		if !ok {
			return
		}
		if len(a.shortlist) < a.K3 {
			a.shortlist = append(a.shortlist, shortlisted{rule: rule})
			continue
		}
		worst := &a.shortlist[0]
		for i := range a.shortlist {
			if a.ranking.before(worst.rule, a.shortlist[i].rule) {
				worst = &a.shortlist[i]
			}
		}
		if a.ranking.before(worst.rule, rule) {
			heap.Push(&a.ranking, rule)
			return
		}
		heap.Push(&a.ranking, worst.rule)
		*worst = shortlisted{rule: rule}
	}
}

// bestGroup is lines 5 to 10 of algorithm 2. A group is computed again only if
// it no longer fits or meets the affected region: the rules that have since
// been cached or become cheaper.
func (a *accumulator) bestGroup() []int32 {
	if free := a.freeRules(); len(free) > 0 {
		return free
	}
	var best *group
	var bestValue float64
	for i := range a.shortlist {
		s := &a.shortlist[i]
		g := &s.group
		affected := func(rule int32) bool { return a.changedIn[rule] > s.round }
		if g.rules == nil || g.cost > a.table.Room() || slices.ContainsFunc(g.rules, affected) {
			a.accumulate(g, s.rule)
			s.round = a.round
		}
		if value := g.value(); best == nil || value > bestValue || value == bestValue && g.cost < best.cost {
			best, bestValue = g, value
		}
	}
	return best.rules
}

// freeRules returns the rules of the shortlist that cost nothing. Each would
// win a round of its own, and change no cost.
func (a *accumulator) freeRules() []int32 {
	var free []int32
	for _, s := range a.shortlist {
		if a.cost[s.rule] == 0 {
			free = append(free, s.rule)
		}
	}
	return free
}

// accumulate is algorithm 1: it sets best to the group of a rule that fits.
func (a *accumulator) accumulate(best *group, rule int32) {
	a.trial++
	trial := group{rules: best.rules[:0]}
	a.join(&trial, rule, int(a.cost[rule]))
	*best = trial
	for layer, from := 0, 0; layer < a.K2; layer++ {
		contributive := trial.rules[from:]
		from = len(trial.rules)
		for _, c := range a.nextLayer(contributive) {
			if cost := a.trialCost(c.rule); trial.cost+cost <= a.table.Room() {
				if a.join(&trial, c.rule, cost); trial.value() > best.value() {
					*best = trial
				}
			}
		}
		if len(best.rules) <= from {
			return
		}
		if len(best.rules) < len(trial.rules) {
			a.trial++
			a.mark(best.rules...)
			trial = *best
		}
	}
}

// nextLayer returns the K1 uncached parents of rules with the largest
// contribution values, in decreasing order.
func (a *accumulator) nextLayer(rules []int32) []candidate {
	a.layer++
	a.candidates = a.candidates[:0]
	for _, rule := range rules {
		for _, parent := range a.graph.Parents(int(rule)) {
			p := int(parent)
			if a.table.Cached(p) || a.seenIn[p] == a.layer || a.ruleIn[p] == a.trial || a.weights[p] == 0 || !a.table.Cacheable(p) {
				continue
			}
			a.seenIn[p] = a.layer
			a.consider(candidate{parent, contribution(a.weights[p], a.trialCost(parent))})
		}
	}
	return a.candidates
}

// consider keeps c if it is among the K1 best candidates so far. The paper
// leaves ties open; the heavier rule goes first here.
func (a *accumulator) consider(c candidate) {
	i := len(a.candidates)
	for ; i > 0; i-- {
		if other := a.candidates[i-1]; other.value > c.value || other.value == c.value && a.weights[other.rule] >= a.weights[c.rule] {
			break
		}
	}
	if i < a.K1 {
		a.candidates = slices.Insert(a.candidates[:min(len(a.candidates), a.K1-1)], i, c)
	}
}

// trialCost returns what adding a rule to the group under construction costs.
func (a *accumulator) trialCost(rule int32) int {
	cost := int(a.cost[rule])
	if cost == 0 {
		return 0
	}
	for _, slot := range a.graph.Needs(int(rule)) {
		if a.slotIn[slot] == a.trial {
			cost--
		}
	}
	return cost
}

func (a *accumulator) join(g *group, rule int32, cost int) {
	g.rules = append(g.rules, rule)
	g.weight += a.weights[rule]
	g.cost += cost
	a.mark(rule)
}

// mark records that the group under construction holds rules, and the slots
// that they would add to the table.
func (a *accumulator) mark(rules ...int32) {
	for _, rule := range rules {
		a.ruleIn[rule] = a.trial
		for _, slot := range a.graph.Needs(int(rule)) {
			if !a.table.Holds(slot) {
				a.slotIn[slot] = a.trial
			}
		}
	}
}

package rules

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"ovs-lru/internal/policy"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/replace"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// A Set is a named policy.
type Set struct {
	Name   string
	Policy *ruleset.Policy
}

// A subject is a set with its graph.
type subject struct {
	Set
	graph      *depgraph.Graph
	neighbours [][]int32
}

// studyBudget holds the whole graph of a ClassBench set of 10,000 rules.
const studyBudget = 40 << 20

func newSubject(set Set, counting depgraph.Counting) (*subject, error) {
	if len(set.Policy.Entries) == 0 {
		return nil, fmt.Errorf("%s: no packet can match any of its rules", set.Name)
	}
	// Even a rule too costly to cache has neighbours.
	g := depgraph.Options{Counting: counting, Capacity: math.MaxInt, Budget: studyBudget}.Build(set.Policy)
	return &subject{set, g, g.Neighbours()}, nil
}

// notes returns what the reader of the figures should know about the set.
func (s *subject) notes() []string {
	if note := s.graph.Note(); note != "" {
		return append(slices.Clone(s.Policy.Notes), note)
	}
	return s.Policy.Notes
}

func (s *subject) edges() int {
	n := 0
	for rule := range s.graph.Rules() {
		n += len(s.graph.Parents(rule))
	}
	return n
}

// selectors name the values that selectAll returns. The first is the baseline.
var selectors = []string{string(selection.CoverSet), string(selection.ACVPaper), string(selection.ACV), upperBound}

const upperBound = "upper bound"

// selectAll returns the hit ratio of each of selectors.
func (s *subject) selectAll(weights ruleset.Weights, capacity int) []float64 {
	var ratios []float64
	for _, name := range selectors[:len(selectors)-1] {
		ratios = append(ratios, hitRatio(selection.Algorithm(name).Select(s.graph, weights.Rules, capacity), weights))
	}
	return append(ratios, selection.Bound(s.graph, weights.Rules, capacity)/weights.Total())
}

func hitRatio(table *depgraph.Table, weights ruleset.Weights) float64 {
	return table.Weight(weights.Rules) / weights.Total()
}

// replacers name the values that replaceAll returns.
var replacers = []string{"rcr", "lru", "random", "arc", "rcr-thrifty", "arc-thrifty", "no replacement"}

// frozen is the Replacer that changes nothing.
type frozen struct{ table *depgraph.Table }

func (f frozen) Access(rule int) bool { return f.table.Cached(rule) }

// replaceAll returns the hit ratio of each of replacers. As in the paper, each
// starts from the table that algorithm 2 fills for the field-space weights.
func (s *subject) replaceAll(packets []int32, capacity int, r *rand.Rand) []float64 {
	start := selection.ACVPaper.Select(s.graph, s.Policy.FieldSpaceWeights(ruleset.DefaultVolume).Rules, capacity)
	rcr := func(t *depgraph.Table) replace.Replacer { return replace.RCR(t, s.neighbours) }
	arc := func(t *depgraph.Table) replace.Replacer { return replace.ByPolicy(t, policy.NewARC(capacity)) }
	var ratios []float64
	for _, create := range []func(*depgraph.Table) replace.Replacer{
		rcr,
		func(t *depgraph.Table) replace.Replacer { return replace.ByPolicy(t, policy.NewLRU(capacity)) },
		func(t *depgraph.Table) replace.Replacer {
			return replace.ByPolicy(t, policy.NewRandom(capacity, r.Uint64()))
		},
		arc,
		func(t *depgraph.Table) replace.Replacer { return replace.Thrifty(t, rcr(t)) },
		func(t *depgraph.Table) replace.Replacer { return replace.Thrifty(t, arc(t)) },
		func(t *depgraph.Table) replace.Replacer { return frozen{t} },
	} {
		table := s.graph.NewTable(capacity)
		for rule := range start.Rules() {
			table.Add(rule)
		}
		replacer, hits := create(table), 0
		for _, rule := range packets {
			if rule != unmatched && replacer.Access(int(rule)) {
				hits++
			}
		}
		ratios = append(ratios, float64(hits)/float64(len(packets)))
	}
	return ratios
}

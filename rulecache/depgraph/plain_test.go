package depgraph_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

// plainParents compares an entry with every one above it, the nearest first.
func plainParents(entries []ruleset.Entry, entry int) (parents []int32) {
	rest := entries[entry].Match // holds its packets that no parent so far takes
	var taken []match.Match      // within rest, by the parents so far
	for above, e := range slices.Backward(entries[:entry]) {
		if !rest.Overlaps(e.Match) || slices.ContainsFunc(taken, func(m match.Match) bool { return holds(m, e.Match) }) {
			continue
		}
		parents = append(parents, int32(above))
		var narrowing match.Match
		for _, t := range e.Match {
			_, fixed := rest.Get(t.Field)
			narrowing = narrowing.With(t.Field, t.Value, t.Mask&^fixed)
		}
		switch narrowing.FixedBits() {
		case 0:
			return parents
		case 1:
			rest = rest.With(narrowing[0].Field, ^narrowing[0].Value, narrowing[0].Mask)
		default:
			taken = append(taken, narrowing)
		}
	}
	return parents
}

func holds(outer, inner match.Match) bool {
	return !slices.ContainsFunc(outer, func(t match.Term) bool {
		value, mask := inner.Get(t.Field)
		return t.Mask&^mask != 0 || value&t.Mask != t.Value
	})
}

func TestGraphIsThatOfComparingEveryPair(t *testing.T) {
	tangle := ruletest.Family{Name: "tangle", Rules: func(n int, seed uint64) string { return ruletest.Tangle(n, rand.New(rand.NewPCG(seed, 0))) }}
	for _, family := range append([]ruletest.Family{tangle}, ruletest.Families...) {
		for seed, n := range []int{2, 20, 200, 1000} {
			p := ruletest.Policy(t, family.Rules(n, uint64(seed)))
			want := make([][]int32, len(p.Rules))
			for i, e := range p.Entries {
				want[e.Rule] = append(append(want[e.Rule], int32(i)), plainParents(p.Entries, i)...)
			}
			g := depgraph.Build(p, depgraph.ByEntry, len(p.Entries))
			for rule, need := range want {
				slices.Sort(need)
				if got := slices.Sorted(slices.Values(g.Needs(rule))); !slices.Equal(got, slices.Compact(need)) {
					t.Fatalf("%s of %d rules: rule %d needs the entries %v, want %v", family.Name, n, rule, got, need)
				}
			}
		}
	}
}

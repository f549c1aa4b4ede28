package replace

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/internal/policy"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruletest"
)

// figure5 returns RCR on the table that the paper's selection leaves, with the
// given number of hits on each rule. Rule 0 is a dummy.
func figure5(hits map[int]int) *rcr {
	g := depgraph.FromParents([][]int32{2: {3}, 4: {1, 2}, 5: {2, 3}, 6: {4}, 7: {4, 5}, 8: {5}, 9: {6, 7, 8}})
	table := g.NewTable(8)
	for _, rule := range []int{2, 3, 5, 6, 7, 8, 9} {
		table.Add(rule)
	}
	r := RCR(table, g.Neighbours())
	for rule, n := range hits {
		for range n {
			r.Access(rule)
		}
	}
	return r.(*rcr)
}

func TestFigure6(t *testing.T) {
	// The text gives the values of R2, R6, R7 and R9. R2's counter saturates at 3.
	r := figure5(map[int]int{2: 5, 6: 1, 7: 2, 3: 1, 5: 1, 8: 1})
	if got := r.locality(4); got != 1.5 {
		t.Errorf("locality(R4) = %v, want 1.5", got)
	}
	if r.Access(4) || !r.Access(3) {
		t.Error("R4 must miss, and R3 hit")
	}
	if got := slices.Collect(r.table.Rules()); !slices.Equal(got, []int{2, 3, 4, 5, 6, 7, 8}) || r.value[4] != 2 {
		t.Errorf("cached %v, R4 with value %d; want R4 with value 2 in place of R9", got, r.value[4])
	}
	if got := r.locality(0); got != 1 {
		t.Errorf("a rule without neighbours has locality %v, want 1", got)
	}
}

func TestValuesFallUntilThereIsAVictim(t *testing.T) {
	// R3 and R9 reach 0 together. R3 would stay as a cover, so R9 frees more.
	r := figure5(map[int]int{2: 3, 3: 2, 5: 3, 6: 3, 7: 3, 8: 3, 9: 2})
	r.Access(1)
	if r.table.Cached(9) || !r.table.Cached(3) || r.value[2] != 1 {
		t.Errorf("cached %v with values %v", r.cached, r.value)
	}
}

func TestThriftyWaitsForAsManyMissesAsSlots(t *testing.T) {
	g := depgraph.FromParents([][]int32{2: {0, 1}})
	table := g.NewTable(3)
	r := Thrifty(table, RCR(table, g.Neighbours()))
	if got := []bool{r.Access(2), r.Access(2), r.Access(2), r.Access(2)}; !slices.Equal(got, []bool{false, false, false, true}) {
		t.Errorf("hits: %v", got)
	}
}

func TestNoPacketIsMisclassifiedAfterAnyReplacement(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		text := ruletest.Tangle(rapid.IntRange(1, 40).Draw(t, "rules"), r)
		capacity := rapid.IntRange(1, 60).Draw(t, "capacity")
		p, oracle := ruletest.Policy(outer, text), ruletest.NewOracle(outer, text)
		g := depgraph.Build(p, depgraph.ByEntry, capacity)
		table := g.NewTable(capacity)
		replacer := []Replacer{
			RCR(table, g.Neighbours()), ByPolicy(table, policy.NewLRU(capacity)),
			ByPolicy(table, policy.NewRandom(capacity, 1)), ByPolicy(table, policy.NewARC(capacity)),
		}[rapid.IntRange(0, 3).Draw(t, "replacer")]
		probes := oracle.Probes(outer, oracle.AtOverlaps(100, r))
		for range 40 {
			rule := r.IntN(len(p.Rules))
			if before := table.Cached(rule); replacer.Access(rule) != before || table.Cached(rule) != table.Cacheable(rule) {
				t.Fatalf("rule %d: cached %t before its packet and %t after", rule, before, table.Cached(rule))
			}
			if n := len(table.Flows(p)); n > capacity {
				t.Fatalf("%d entries in a table of %d", n, capacity)
			}
			ruletest.CheckTable(outer, p, table, probes)
		}
	})
}

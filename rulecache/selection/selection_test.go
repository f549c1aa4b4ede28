package selection

import (
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

// optimum tries every set of the rules from first on.
func optimum(table *depgraph.Table, weights []float64, first int) float64 {
	best := 0.0
	for rule := first; rule < len(weights); rule++ {
		if table.Cacheable(rule) && table.Cost(rule) <= table.Room() {
			table.Add(rule)
			best = max(best, weights[rule]+optimum(table, weights, rule+1))
			table.Remove(rule)
		}
	}
	return best
}

func TestSelectionsAreCorrectFullAndOrdered(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		text := ruletest.Tangle(rapid.IntRange(1, 12).Draw(t, "rules"), r)
		capacity := rapid.IntRange(1, 30).Draw(t, "capacity")
		p, oracle := ruletest.Policy(outer, text), ruletest.NewOracle(outer, text)
		g := depgraph.Build(p, rapid.SampledFrom([]depgraph.Counting{depgraph.ByEntry, depgraph.ByRule}).Draw(t, "counting"), capacity)
		weights := make([]float64, len(p.Rules))
		for i := range weights {
			weights[i] = float64(r.IntN(20))
		}
		probes := oracle.Probes(outer, oracle.AtOverlaps(60, r))
		got := map[Algorithm]float64{}
		for _, algorithm := range []Algorithm{ACV, ACVPaper, CoverSet} {
			table := algorithm.Select(g, weights, capacity)
			ruletest.CheckTable(outer, p, table, probes)
			for rule, weight := range weights {
				if weight > 0 && !table.Cached(rule) && table.Cacheable(rule) && table.Cost(rule) <= table.Room() {
					t.Fatalf("%s leaves out rule %d, which fits", algorithm, rule)
				}
			}
			got[algorithm] = table.Weight(weights)
		}
		best, bound := optimum(g.NewTable(capacity), weights, 0), Bound(g, weights, capacity)
		if got[ACV] < max(got[ACVPaper], got[CoverSet]) || best < got[ACV] || bound < best-1e-9 {
			t.Fatalf("%v, with an optimum of %v and a bound of %v", got, best, bound)
		}
	})
}

func TestDefaultIsNeverBelowCoverSetOnClassBench(t *testing.T) {
	for _, name := range ruletest.LargeSets {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const capacity = 2000
			p := ruletest.Policy(t, ruletest.Shared(t, name))
			g, weights := depgraph.Build(p, depgraph.ByEntry, capacity), p.FieldSpaceWeights(ruleset.DefaultVolume).Rules
			if got, baseline := ACV.Select(g, weights, capacity).Weight(weights), CoverSet.Select(g, weights, capacity).Weight(weights); got < baseline {
				t.Errorf("the default caches %v, and cover-set %v", got, baseline)
			}
		})
	}
}

package selection

import (
	"slices"
	"testing"

	"ovs-lru/rulecache/depgraph"
)

// Rule 0 is a dummy in these graphs, so that the numbers are the paper's.

func figure4() (*depgraph.Graph, []float64) {
	parents := [][]int32{2: {3}, 4: {1, 2}, 5: {2, 3}, 6: {4}, 7: {4, 5}, 8: {5}, 9: {6, 7, 8}}
	return depgraph.FromParents(parents), []float64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}
}

func TestTableI(t *testing.T) {
	g, weights := figure4()
	a := newAccumulator(g.NewTable(8), weights, PaperLimits)
	rounds := []struct {
		groups map[int32]group
		winner []int32
	}{
		{map[int32]group{
			1: {[]int32{1}, 1, 1},
			2: {[]int32{2, 3}, 5, 2},
			3: {[]int32{3}, 3, 1},
			4: {[]int32{1, 2, 3, 4}, 10, 4},
			5: {[]int32{2, 3, 5}, 10, 3},
			6: {[]int32{6}, 6, 2},
			7: {[]int32{1, 2, 3, 4, 5, 7}, 22, 6},
			8: {[]int32{8}, 8, 2},
			9: {[]int32{6, 7, 8, 9}, 30, 6},
		}, []int32{6, 7, 8, 9}},
		{map[int32]group{
			1: {[]int32{1}, 1, 1},
			2: {[]int32{2, 3}, 5, 2},
			3: {[]int32{3}, 3, 1},
			4: {[]int32{1, 4}, 5, 2},
			5: {[]int32{2, 3, 5}, 10, 2},
		}, []int32{2, 3, 5}},
	}
	sorted := func(rules []int32) []int32 { return slices.Sorted(slices.Values(rules)) }
	for i, round := range rounds {
		a.updateShortlist()
		winner := a.bestGroup()
		if len(a.shortlist) != len(round.groups) || !slices.Equal(sorted(winner), round.winner) {
			t.Fatalf("round %d: %v wins among %d rules", i+1, winner, len(a.shortlist))
		}
		for _, s := range a.shortlist {
			if got, want := s.group, round.groups[s.rule]; got.weight != want.weight || got.cost != want.cost || !slices.Equal(sorted(got.rules), want.rules) {
				t.Errorf("round %d, R%d: got %v, want %v", i+1, s.rule, got, want)
			}
		}
		a.add(winner...)
	}
}

func checkRules(t *testing.T, what string, table *depgraph.Table, want ...int) {
	t.Helper()
	if got := slices.Collect(table.Rules()); !slices.Equal(got, want) {
		t.Errorf("%s caches %v, want %v", what, got, want)
	}
}

func TestFigure5(t *testing.T) {
	g, weights := figure4()
	checkRules(t, "algorithm 2", ACVPaper.Select(g, weights, 8), 2, 3, 5, 6, 7, 8, 9)
}

func TestFigure3(t *testing.T) {
	g := depgraph.FromParents([][]int32{2: {1}, 3: {2}, 4: {2}, 5: {3}, 6: {4}})
	// The text gives every weight but R2's, on which neither result depends below 10.
	weights := []float64{0, 5, 5, 35, 10, 35, 40}
	checkRules(t, "cover-set", CoverSet.Select(g, weights, 3), 4, 6)
	checkRules(t, "algorithm 2", ACVPaper.Select(g, weights, 3), 3, 5)
}

func TestLimitsBindTheSearch(t *testing.T) {
	g, weights := figure4()
	for limits, want := range map[Limits]float64{{60, 5, 1}: 22, {60, 1, 1}: 16, {1, 1, 1}: 12} {
		var got group
		if newAccumulator(g.NewTable(8), weights, limits).accumulate(&got, 7); got.weight != want {
			t.Errorf("%+v: R7's group weighs %v, want %v", limits, got.weight, want)
		}
	}
	// With K3 = 1 only R8, the best single rule, is examined at first.
	a := newAccumulator(g.NewTable(8), weights, Limits{60, 5, 1})
	if a.updateShortlist(); !slices.Equal(a.bestGroup(), []int32{8}) {
		t.Errorf("%v wins", a.bestGroup())
	}
}

func TestSharedCoverSetIsFound(t *testing.T) {
	// Rules 10 to 19 share the cover set 0 to 9. Rules 20 to 39 stand alone.
	parents, weights := make([][]int32, 40), make([]float64, 40)
	for rule := 10; rule < 20; rule++ {
		parents[rule], weights[rule] = []int32{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, 10
	}
	for rule := 20; rule < 40; rule++ {
		weights[rule] = 1
	}
	g := depgraph.FromParents(parents)
	for algorithm, want := range map[Algorithm]float64{CoverSet: 20, ACVPaper: 20, ACV: 100} {
		if got := algorithm.Select(g, weights, 20).Weight(weights); got != want {
			t.Errorf("%s caches a weight of %v, want %v", algorithm, got, want)
		}
	}
}

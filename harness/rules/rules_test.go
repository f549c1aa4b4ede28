package rules

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

func TestSpatialTrafficStaysAmongNeighbours(t *testing.T) {
	// Rules 0 and 1 are neighbours. Rule 2 has none.
	p := ruletest.Policy(t, "priority=3,ip,nw_src=10.0.0.1,actions=1\npriority=2,ip,nw_src=10.0.0.0/8,actions=1\npriority=1,ip,nw_src=11.0.0.0/8,actions=1")
	neighbours := depgraph.Build(p, depgraph.ByRule, 10).Neighbours()
	const n, sl = 1, 21
	total := 0
	var mixed bool
	for seed := range uint64(500) {
		burst := spatialTraffic(p, neighbours, n, sl, rand.New(rand.NewPCG(seed, 0)))
		alone := burst[0] == 2
		if len(burst) > sl || slices.ContainsFunc(burst, func(rule int32) bool { return (rule == 2) != alone }) {
			t.Fatalf("burst %v", burst)
		}
		mixed = mixed || slices.Contains(burst, 0) && slices.Contains(burst, 1)
		total += len(burst)
	}
	if mean := float64(total) / 500; !mixed || mean < 10 || mean > 12 {
		t.Errorf("bursts have %v packets on average, want 11; some reach a neighbour: %t", mean, mixed)
	}
}

func TestShuffleStaysWithinRuns(t *testing.T) {
	packets := make([]int32, 25)
	for i := range packets {
		packets[i] = int32(i)
	}
	got := shuffled(packets, 10, rand.New(rand.NewPCG(1, 1)))
	if slices.IsSorted(got) || !slices.IsSorted(packets) {
		t.Errorf("%v gives %v", packets, got)
	}
	for run := range slices.Chunk(got, 10) {
		slices.Sort(run)
	}
	if !slices.Equal(got, packets) {
		t.Errorf("packets left their runs: %v", got)
	}
}

func measure(ctx context.Context, t *testing.T) (*Results, error) {
	sets := []Set{
		{"<acl>", ruletest.Policy(t, rulegen.ClassBench(rulegen.ACL, 150, 1))},
		{"fw", ruletest.Policy(t, rulegen.ClassBench(rulegen.Firewall, 150, 1))},
	}
	return Measure(ctx, sets, Settings{Capacity: 40, Packets: 60, Seed: 1, Repeat: 2}, func(float64) {})
}

func TestFigures(t *testing.T) {
	results, err := measure(t.Context(), t)
	if err != nil {
		t.Fatal(err)
	}
	if again, _ := measure(t.Context(), t); !reflect.DeepEqual(results, again) {
		t.Error("the same seed gives other results")
	}
	for _, f := range results.Figures {
		for _, row := range f.Rows {
			h := row.HitRatios
			if len(h) != len(f.Algorithms) || slices.Min(h) <= 0 || slices.Max(h) > 1+1e-9 {
				t.Errorf("%s: %+v", f.Name, row)
			}
			if slices.Equal(f.Algorithms, selectors) && (h[2] < max(h[0], h[1]) || h[3] < h[2]-1e-9) {
				t.Errorf("%s: %v are %v", f.Name, selectors, h)
			}
		}
	}
	var page strings.Builder
	if err := results.Report("bench rules").Page.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	if html := page.String(); strings.Count(html, "<svg") != 6 || !strings.Contains(html, "Figure 12") || !strings.Contains(html, "&lt;acl&gt;") {
		t.Errorf("the page has %d plots, or lacks a figure or a set", strings.Count(html, "<svg"))
	}
}

func TestEachSelectorGetsItsOwnHitRatio(t *testing.T) {
	// Nine entries hold nine lone rules; or a chain of three and six lone rules,
	// which the paper's algorithm finds; or six rules and their three shared covers.
	parents := [][]int32{nil, {0}, {1}, nil, nil, nil}
	weights := ruleset.Weights{Rules: []float64{0, 40, 60, 0, 0, 0}, Unmatched: 81}
	for range 6 {
		parents, weights.Rules = append(parents, []int32{3, 4, 5}), append(weights.Rules, 90)
	}
	for range 9 {
		parents, weights.Rules = append(parents, nil), append(weights.Rules, 31)
	}
	got := (&subject{graph: depgraph.FromParents(parents)}).selectAll(weights, 9)
	if want := []float64{0.279, 0.286, 0.54, 0.54}; !floats.EqualApprox(got, want, 1e-3) {
		t.Errorf("%v are %v, want %v", selectors, got, want)
	}
}

func TestEachReplacerGetsItsOwnHitRatio(t *testing.T) {
	// The table starts with rules 0 and 1. Rule 3 takes both entries, one to cover rule 2.
	s, err := newSubject(Set{Policy: ruletest.Policy(t, "priority=4,ip,actions=1\npriority=3,ipv6,actions=1\n"+
		"priority=2,arp,arp_op=1,arp_spa=192.0.2.1,actions=1\npriority=1,arp,arp_op=1,actions=2")}, depgraph.ByRule)
	if err != nil {
		t.Fatal(err)
	}
	got := s.replaceAll([]int32{0, 3, 3, 3, unmatched}, 2, rand.New(rand.NewPCG(1, 1)))
	if want := []float64{0.6, 0.6, 0.6, 0.6, 0.4, 0.4, 0.2}; !slices.Equal(got, want) {
		t.Errorf("%v are %v, want %v", replacers, got, want)
	}
}

func TestMeasureStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := measure(ctx, t); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

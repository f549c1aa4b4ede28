package depgraph_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruletest"
)

// figure1 is the paper's policy, with its two fields of three bits in registers.
const figure1 = `priority=6,reg0=0/7,reg1=0/6,actions=1
priority=5,reg1=0/7,actions=2
priority=4,reg0=6/6,actions=drop
priority=3,reg0=2/7,actions=3
priority=2,reg0=4/4,reg1=4/4,actions=mod_vlan_vid:1,3
priority=1,reg0=0/4,reg1=4/4,actions=4`

func TestFigure2(t *testing.T) {
	p := ruletest.Policy(t, figure1)
	g := depgraph.Build(p, depgraph.ByRule, 3)
	for rule, want := range [][]int32{nil, {0}, {1}, {1}, {2}, {3}} {
		if got := g.Parents(rule); !slices.Equal(got, want) {
			t.Errorf("R%d has parents %v, want %v", rule+1, got, want)
		}
	}
	table := g.NewTable(3)
	table.Add(0)
	table.Add(5)
	want := `[table=0,cookie=0x1,priority=6,reg0=0x0/0x7,reg1=0x0/0x6,actions=1 ` +
		`table=0,cookie=0x0,priority=3,reg0=0x2/0x7,actions=goto_table:1 ` +
		`table=0,cookie=0x6,priority=1,reg0=0x0/0x4,reg1=0x4/0x4,actions=4 ` +
		`table=0,cookie=0x0,priority=0,actions=goto_table:1]`
	if got := fmt.Sprint(table.Flows(p)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestCoverTakesOnlyTheEntriesThatOverlap(t *testing.T) {
	p := ruletest.Policy(t, "@10.0.0.0/8 0.0.0.0/0 0:65535 1024:65535 0x06/0xFF\n@0.0.0.0/0 0.0.0.0/0 0:65535 8080:8080 0x06/0xFF")
	table := depgraph.Build(p, depgraph.ByEntry, 10).NewTable(10)
	if first, second := table.Cost(0), table.Cost(1); first != 6 || second != 2 {
		t.Errorf("the rules cost %d and %d, want 6 and 2", first, second)
	}
}

func TestDefaultRuleTakesThePlaceOfTheMissEntry(t *testing.T) {
	p := ruletest.Policy(t, "tcp,actions=1\npriority=0,actions=controller")
	table := depgraph.Build(p, depgraph.ByEntry, 3).NewTable(3)
	table.Add(1)
	if flows := table.Flows(p); len(flows) != 2 || flows[1].String() != "table=0,cookie=0x2,priority=0,actions=controller" {
		t.Errorf("got %v", flows)
	}
}

func TestGraphStaysWithinItsBudget(t *testing.T) {
	const budget = 300
	r := rand.New(rand.NewPCG(3, 4))
	text := ruletest.Tangle(100, r)
	p, oracle := ruletest.Policy(t, text), ruletest.NewOracle(t, text)
	table := depgraph.Options{Capacity: 1000, Budget: budget}.Build(p).NewTable(1000)
	total := 0
	for rule := range p.Rules {
		if total += len(table.Graph().Needs(rule)); table.Cacheable(rule) {
			table.Add(rule)
		}
	}
	if total > budget || total < budget/2 {
		t.Errorf("%d needs under a budget of %d", total, budget)
	}
	ruletest.CheckTable(t, p, table, oracle.Probes(t, oracle.AtOverlaps(1000, r)))
}

func TestBudgetSparesHeavyRules(t *testing.T) {
	p := ruletest.Policy(t, rulegen.ClassBench(rulegen.Firewall, 500, 1))
	whole := depgraph.Build(p, depgraph.ByEntry, 1000)
	weights, costliest := slices.Repeat([]float64{1}, len(p.Rules)), 0
	for rule := range p.Rules {
		if len(whole.Needs(rule)) > len(whole.Needs(costliest)) {
			costliest = rule
		}
	}
	o := depgraph.Options{Capacity: 1000, Budget: 3000, Weights: weights}
	if g := o.Build(p); g.Needs(costliest) != nil || g.Omitted() == 0 || whole.Omitted() != 0 {
		t.Errorf("with equal weights, %d rules are omitted and the costliest needs %d", g.Omitted(), len(g.Needs(costliest)))
	}
	weights[costliest] = 1000
	if got := o.Build(p).Needs(costliest); !slices.Equal(got, whole.Needs(costliest)) {
		t.Errorf("the heavy rule needs %v", got)
	}
}

func TestCostAndFreesPredictTheRoom(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	p := ruletest.Policy(t, ruletest.Tangle(40, r))
	table := depgraph.Build(p, depgraph.ByEntry, 1000).NewTable(1000)
	for range 1000 {
		rule, want := r.IntN(len(p.Rules)), table.Used()
		if table.Cached(rule) {
			want -= table.Frees(rule)
			table.Remove(rule)
		} else if table.Cacheable(rule) {
			want += table.Cost(rule)
			table.Add(rule)
		}
		if flows := len(table.Flows(p)); table.Used() != want || flows != want {
			t.Fatalf("%d slots and %d entries after rule %d; want %d", table.Used(), flows, rule, want)
		}
	}
}

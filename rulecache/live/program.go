package live

import (
	"math"
	"strings"

	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// A tally is the traffic of one rule, in both tables.
type tally struct {
	packets, bytes uint64
	recent         float64 // packets, each fading with age
}

// A program is a policy with what has been learnt about its traffic.
type program struct {
	policy  *ruleset.Policy
	graph   *depgraph.Graph
	prior   []float64 // by rule: its share of the traffic expected before any was seen
	tallies []*tally  // by rule
	flows   []depgraph.Flow
	keys    []key       // of flows
	ruleOf  map[key]int // by the key of a flow of the policy table
}

// newProgram prepares a policy. A rule that matches what one of previous did
// takes over its tally, wherever it now stands. previous may be nil.
func newProgram(policy *ruleset.Policy, weights ruleset.Weights, graph depgraph.Options, previous *program) *program {
	p := &program{
		policy: policy, graph: graph.Build(policy),
		flows: depgraph.PolicyFlows(policy), ruleOf: make(map[key]int, len(policy.Entries)),
	}
	for i, flow := range p.flows {
		p.keys = append(p.keys, flowKey(flow))
		p.ruleOf[p.keys[i]] = policy.Entries[i].Rule
	}
	inherited := map[string][]*tally{}
	if previous != nil {
		for i, rule := range previous.policy.Rules {
			id := identity(rule)
			inherited[id] = append(inherited[id], previous.tallies[i])
		}
	}
	total := max(weights.Total(), math.SmallestNonzeroFloat64)
	for i, rule := range policy.Rules {
		t, id := &tally{}, identity(rule)
		if old := inherited[id]; len(old) > 0 {
			t, inherited[id] = old[0], old[1:]
		}
		p.tallies = append(p.tallies, t)
		p.prior = append(p.prior, weights.Rules[i]/total)
	}
	return p
}

func identity(rule ruleset.Rule) string {
	var id strings.Builder
	for _, m := range rule.Entries {
		id.WriteString(m.String() + "\n")
	}
	return id.String()
}

// tallyOf returns the tally of the rule to which an entry of either table
// belongs, or nil if it belongs to none.
func (p *program) tallyOf(k key, cookie uint64) *tally {
	k.table = action.PolicyTable
	if rule, ok := p.ruleOf[k]; ok && cookie == uint64(rule+1) {
		return p.tallies[rule]
	}
	return nil
}

// fade multiplies the recent packets of every rule by factor.
func (p *program) fade(factor float64) {
	for _, t := range p.tallies {
		t.recent *= factor
	}
}

// What keeps rules of nearly equal traffic from trading places at every step.
const (
	incumbentBonus = 1.1
	minimumGain    = 0.5 // recent packets
)

// choose returns the table for the recent traffic: current, which may be nil,
// unless another is clearly better. The prior counts for one packet in all, so
// it only fills the room that rules with traffic leave.
func (p *program) choose(algorithm selection.Algorithm, capacity int, current *depgraph.Table) *depgraph.Table {
	weights := make([]float64, len(p.tallies))
	for rule, t := range p.tallies {
		weights[rule] = t.recent + p.prior[rule]
		if current != nil && current.Cached(rule) {
			weights[rule] *= incumbentBonus
		}
	}
	next := algorithm.Select(p.graph, weights, capacity)
	if current != nil && next.Weight(weights) < current.Weight(weights)+minimumGain {
		return current
	}
	return next
}

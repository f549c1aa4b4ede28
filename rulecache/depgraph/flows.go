package depgraph

import (
	"fmt"
	"iter"
	"slices"

	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/ruleset"
)

// A Flow is a flow entry for the switch.
type Flow struct {
	Table    uint8
	Priority uint16
	Cookie   uint64 // the position of its rule; 0 for a cover entry and the table-miss entry
	Match    match.Match
	Actions  *action.List
	inPort   string // as in ruleset.Rule
}

func ownFlow(p *ruleset.Policy, e ruleset.Entry, table uint8) Flow {
	rule := &p.Rules[e.Rule]
	return Flow{table, rule.Priority, uint64(e.Rule + 1), e.Match, rule.Actions, rule.InPort}
}

// PolicyFlows returns the entries of the table that holds the whole policy.
func PolicyFlows(p *ruleset.Policy) []Flow {
	return slices.AppendSeq(make([]Flow, 0, len(p.Entries)), EachPolicyFlow(p))
}

// EachPolicyFlow yields what PolicyFlows returns, without holding it all.
func EachPolicyFlow(p *ruleset.Policy) iter.Seq[Flow] {
	return func(yield func(Flow) bool) {
		for _, e := range p.Entries {
			if !yield(ownFlow(p, e, action.PolicyTable)) {
				return
			}
		}
	}
}

// Flows returns the entries of the small table, in order of precedence. p is
// the policy of t's graph.
func (t *Table) Flows(p *ruleset.Policy) []Flow {
	var flows []Flow
	for i, e := range p.Entries {
		if !t.Holds(t.graph.slotOf[i]) {
			continue
		}
		flow := ownFlow(p, e, action.CacheTable)
		if !t.cached[e.Rule] {
			flow.Cookie, flow.Actions = 0, action.ToPolicy
		}
		flows = append(flows, flow)
	}
	// Only a rule that matches every packet has priority 0. It leaves no miss.
	if len(flows) == 0 || flows[len(flows)-1].Priority > 0 {
		flows = append(flows, Flow{Table: action.CacheTable, Actions: action.ToPolicy})
	}
	return flows
}

// String returns f as a line for ovs-ofctl add-flows.
func (f Flow) String() string {
	head := fmt.Sprintf("table=%d,cookie=%#x,priority=%d", f.Table, f.Cookie, f.Priority)
	if len(f.Match) > 0 {
		head += "," + f.Match.Text(f.inPort)
	}
	return head + ",actions=" + f.Actions.Text
}

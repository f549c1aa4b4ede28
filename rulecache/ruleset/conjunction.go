package ruleset

import (
	"fmt"
	"math/bits"

	"ovs-lru/rulecache/match"
)

// tieRank orders the rules of one priority as the switch does: an ordinary rule
// wins over a conjunction.
func (r *Rule) tieRank() int {
	switch {
	case r.IsClause():
		return 2
	case r.ConjID() != 0:
		return 1
	}
	return 0
}

// clausePriorities returns the highest priority among the clauses of each conjunction.
func (p *Policy) clausePriorities() map[uint64]uint16 {
	priorities := map[uint64]uint16{}
	for _, rule := range p.Rules {
		for _, c := range rule.Actions.Clauses {
			priorities[uint64(c.ID)] = max(priorities[uint64(c.ID)], rule.Priority)
		}
	}
	return priorities
}

func (p *Policy) noteConjunctions() {
	count := 0
	for i := range p.Rules {
		if p.Rules[i].Conjunctive() {
			count++
		}
	}
	if count > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%d rules belong to conjunctions and stay in table 1; "+
			"a packet that matches any clause goes there too, so the hit ratio is an upper bound", count))
	}
}

// classifyByConjunctions is Classify for a packet that matches a clause. When
// it has met every clause of a conjunction at one priority, the switch looks it
// up again with that conj_id.
func (p *Policy) classifyByConjunctions(header match.Match) (rule int, ok bool) {
	type conjunction struct {
		id       uint32
		priority uint16
	}
	met := map[conjunction]uint64{}
	for entry := range p.Index.Matching(header) {
		r := p.ruleOf(entry)
		if !r.IsClause() {
			return p.Entries[entry].Rule, true
		}
		for _, clause := range r.Actions.Clauses {
			c := conjunction{clause.ID, r.Priority}
			if met[c] |= 1 << (clause.Index - 1); bits.OnesCount64(met[c]) < clause.Of {
				continue
			}
			for entry := range p.Index.Matching(header.WithExact(match.ConjID, uint64(c.id))) {
				if !p.ruleOf(entry).IsClause() {
					return p.Entries[entry].Rule, true
				}
			}
		}
	}
	return 0, false
}

package ruleset

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/overlap"
)

const maxPriority = math.MaxUint16

// arrangeByPosition gives precedence to earlier rules. Rules share a priority
// only if there are too many to have one each.
func (p *Policy) arrangeByPosition() error {
	p.noteUnmatchable("they ask for ports under a protocol that has none, so no packet matches them")
	p.listEntries(p.numbers())
	return p.assignPriorities(len(p.Rules) > maxPriority)
}

// arrangeByPriority gives precedence to higher priorities, and then to earlier rules.
func (p *Policy) arrangeByPriority() error {
	p.dropReplaced()
	p.noteUnmatchable("a later line has the same match and priority and replaces them, as in ovs-ofctl add-flows")
	order := p.numbers()
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(int(p.Rules[b].Priority)-int(p.Rules[a].Priority), p.Rules[a].tieRank()-p.Rules[b].tieRank())
	})
	p.listEntries(order)
	p.noteTies()
	return p.assignPriorities(true)
}

func (p *Policy) numbers() []int {
	numbers := make([]int, len(p.Rules))
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

func (p *Policy) listEntries(order []int) {
	matches := make([]match.Match, 0, p.entryCount)
	p.Entries = make([]Entry, 0, p.entryCount)
	for _, rule := range order {
		for _, m := range p.Rules[rule].Entries {
			p.Entries = append(p.Entries, Entry{rule, m})
			matches = append(matches, m)
		}
	}
	p.Index = overlap.New(matches)
}

func (p *Policy) dropReplaced() {
	type identity struct {
		priority uint16
		match    string
	}
	seen := map[identity]bool{}
	for i := range slices.Backward(p.Rules) {
		rule := &p.Rules[i]
		id := identity{rule.Priority, rule.Entries[0].String()}
		if seen[id] {
			rule.Entries = nil
		}
		seen[id] = true
	}
}

// noteTies tells the user of the rules that leave the fate of some packet open.
// OVN and Neutron write such rules, and their operator cannot change them.
func (p *Policy) noteTies() {
	count, example := 0, ""
	first := 0 // the first entry of this priority
	alike := 0 // the first of the entries just above that have these actions, and need no check
	clausePriorities := p.clausePriorities()
	for i, e := range p.Entries {
		rule := &p.Rules[e.Rule]
		if rule.Priority != p.Rules[p.Entries[first].Rule].Priority {
			first, alike = i, i
		} else if rule.Actions.Key() != p.ruleOf(alike).Actions.Key() {
			alike = i
		}
		if rule.IsClause() {
			continue
		}
		// The switch looks at a conj_id only if no ordinary rule matches at the
		// priority of the clauses or above.
		yields := rule.ConjID() != 0 && clausePriorities[rule.ConjID()] <= rule.Priority
		for above := range p.Index.Between(i, first, alike) {
			if other := &p.Rules[p.Entries[above].Rule]; rule.Actions.Key() != other.Actions.Key() && (!yields || other.Conjunctive()) {
				if count++; count == 1 {
					example = fmt.Sprintf("line %d wins over line %d", other.Line, rule.Line)
				}
				break
			}
		}
	}
	if count > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%d of %d rules overlap another that has the same priority and other actions; "+
			"OpenFlow lets either win, and here the earlier does: %s", count, len(p.Rules), example))
	}
}

// A level is a run of entries that get one priority.
type level struct{ first, priority int }

// assignPriorities moves priorities as little as it can so that rules which
// overlap differ, for a cover entry must outrank the rule that it protects. It
// also keeps them off 0, which belongs to the table-miss entry, except for a
// last rule that is a table-miss entry itself.
func (p *Policy) assignPriorities(share bool) error {
	levels := p.levels(share)
	if len(levels) > maxPriority {
		return fmt.Errorf("the rules overlap so much that they need %d priorities, and OpenFlow has %d", len(levels), maxPriority)
	}
	floor := 1
	if n := len(p.Entries); n > 0 && len(p.Entries[n-1].Match) == 0 && !p.ruleOf(n-1).IsClause() {
		floor = 0
	}
	for i := range slices.Backward(levels) {
		levels[i].priority = min(max(levels[i].priority, floor), maxPriority-i)
		floor = levels[i].priority + 1
	}
	for i, e := range p.Entries {
		if len(levels) > 1 && levels[1].first == i {
			levels = levels[1:]
		}
		p.Rules[e.Rule].Priority = uint16(levels[0].priority)
	}
	return nil
}

// levels cuts the entries into runs of whole rules that ask for the same
// priority and do not overlap. Without share, each rule is a run. The clauses
// of one priority stay in one run, since a conjunction needs them so.
func (p *Policy) levels(share bool) []level {
	var levels []level
	for first := 0; first < len(p.Entries); {
		rule := &p.Rules[p.Entries[first].Rule]
		end := first + len(rule.Entries)
		for rule.IsClause() && end < len(p.Entries) && p.ruleOf(end).Priority == rule.Priority {
			end++
		}
		n := len(levels)
		if !share || n == 0 || levels[n-1].priority != int(rule.Priority) || p.overlapsSince(levels[n-1].first, first, end) {
			levels = append(levels, level{first, int(rule.Priority)})
		}
		first = end
	}
	return levels
}

// overlapsSince reports whether an entry in [first, end) overlaps an earlier
// one from since on. For clauses, only ordinary rules count.
func (p *Policy) overlapsSince(since, first, end int) bool {
	until := end
	if p.ruleOf(first).IsClause() {
		for until = first; until > since && p.ruleOf(until-1).Conjunctive(); {
			until--
		}
	}
	for entry := first; entry < end; entry++ {
		for range p.Index.Between(entry, since, min(entry, until)) {
			return true
		}
	}
	return false
}

func (p *Policy) ruleOf(entry int) *Rule { return &p.Rules[p.Entries[entry].Rule] }

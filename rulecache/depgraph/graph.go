// Package depgraph says what the small table must hold for a rule to be cached
// safely.
//
// A slot is a place in the small table for one entry of the policy. A cached
// rule needs the slots of its own entries and those of its cover set: the
// entries directly above it, which send their packets on to the whole policy
// unless their rule is cached too. A packet that belongs to a higher rule
// therefore always meets an entry above the cached one.
package depgraph

import (
	"slices"

	"ovs-lru/rulecache/ruleset"
)

// Counting is how entries count against the capacity.
type Counting uint8

// The ways to count.
const (
	ByEntry Counting = iota // every flow entry, the table-miss entry included
	ByRule                  // one for a rule or a cover, whatever it expands to, as in the paper
)

// A Graph is the dependency graph of a policy. It does not change once built.
type Graph struct {
	needs    [][]int32 // by rule: its slots, its own included; nil if it cannot be cached
	users    [][]int32 // by slot: the rules that need it
	parents  [][]int32 // by rule
	owner    []int32   // by slot: its rule
	slotOf   []int32   // by entry of the policy
	reserved int       // slots that the table-miss entry takes
}

// maxNeeds bounds the sum of the sizes of all cover sets, and so the memory
// that a graph takes: 12 bytes each at most.
const maxNeeds = 40 << 20

// Build finds the cover set of each rule. A rule that needs more than capacity
// slots cannot be cached. Nor can the rules of a conjunction, which work only
// side by side; its clauses serve as cover entries. Nor can those with the largest cover sets, in a
// policy that has more than maxNeeds dependencies even then.
func Build(p *ruleset.Policy, counting Counting, capacity int) *Graph {
	return build(p, counting, capacity, maxNeeds)
}

func build(p *ruleset.Policy, counting Counting, limit, budget int) *Graph {
	g := &Graph{needs: make([][]int32, len(p.Rules)), slotOf: make([]int32, len(p.Entries))}
	if counting == ByEntry {
		g.reserved = 1
	}
	for i, e := range p.Entries {
		if counting == ByEntry || i == 0 || e.Rule != p.Entries[i-1].Rule {
			g.owner = append(g.owner, int32(e.Rule))
		}
		g.slotOf[i] = int32(len(g.owner) - 1)
	}

	finder := p.Index.NewFinder()
	listedFor := slices.Repeat([]int{-1}, len(g.owner))
	var need []int32
	total := 0
	for first := 0; first < len(p.Entries); {
		rule := p.Entries[first].Rule
		end := first + len(p.Rules[rule].Entries)
		if p.Rules[rule].Conjunctive() {
			first = end
			continue
		}
		need = need[:0]
		list := func(entry int) {
			if slot := g.slotOf[entry]; listedFor[slot] != rule {
				listedFor[slot] = rule
				need = append(need, slot)
			}
		}
		for entry := first; entry < end && len(need) <= limit; entry++ {
			list(entry)
			for parent := range finder.Parents(entry) {
				if p.Rules[p.Entries[parent].Rule].ConjID() != 0 {
					continue // the small table has no conjunctions, so no packet there has a conj_id
				}
				if list(parent); len(need) > limit {
					break
				}
			}
		}
		if len(need) <= limit {
			g.needs[rule] = slices.Clone(need)
			total += len(need)
		}
		for total > budget {
			limit -= (limit + 7) / 8
			total = g.dropAbove(limit)
		}
		first = end
	}
	g.link()
	return g
}

// dropAbove forgets the needs of more than limit slots, and sums the others.
func (g *Graph) dropAbove(limit int) (total int) {
	for rule, need := range g.needs {
		if len(need) > limit {
			g.needs[rule] = nil
		}
		total += len(g.needs[rule])
	}
	return total
}

// FromParents returns the graph in which each rule has one slot and the given parents.
func FromParents(parents [][]int32) *Graph {
	g := &Graph{}
	for rule, list := range parents {
		g.owner = append(g.owner, int32(rule))
		g.needs = append(g.needs, append([]int32{int32(rule)}, list...))
	}
	g.link()
	return g
}

// link derives users and parents from needs.
func (g *Graph) link() {
	counts := make([]int, len(g.owner))
	for _, need := range g.needs {
		for _, slot := range need {
			counts[slot]++
		}
	}
	g.users = make([][]int32, len(g.owner))
	for slot, n := range counts {
		g.users[slot] = make([]int32, 0, n)
	}
	g.parents = make([][]int32, len(g.needs))
	listedFor := slices.Repeat([]int{-1}, len(g.needs))
	var parents []int32
	for rule, need := range g.needs {
		parents, listedFor[rule] = parents[:0], rule
		for _, slot := range need {
			g.users[slot] = append(g.users[slot], int32(rule))
			if parent := g.owner[slot]; listedFor[parent] != rule {
				listedFor[parent] = rule
				parents = append(parents, parent)
			}
		}
		g.parents[rule] = slices.Clone(parents)
	}
}

// Rules returns the number of rules.
func (g *Graph) Rules() int { return len(g.needs) }

// Slots returns the number of slots that the whole policy would take.
func (g *Graph) Slots() int { return len(g.owner) }

// Needs returns the slots of a rule and its cover set, or nil if it cannot be cached.
func (g *Graph) Needs(rule int) []int32 { return g.needs[rule] }

// Users returns the rules that need a slot.
func (g *Graph) Users(slot int32) []int32 { return g.users[slot] }

// Parents returns the rules in a rule's cover set.
func (g *Graph) Parents(rule int) []int32 { return g.parents[rule] }

// Neighbours returns the parents and children of every rule.
func (g *Graph) Neighbours() [][]int32 {
	neighbours := make([][]int32, len(g.parents))
	for rule, parents := range g.parents {
		neighbours[rule] = append(neighbours[rule], parents...)
		for _, parent := range parents {
			neighbours[parent] = append(neighbours[parent], int32(rule))
		}
	}
	return neighbours
}

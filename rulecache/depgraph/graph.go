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
	"sync"
	"sync/atomic"
)

// Counting is how entries count against the capacity.
type Counting uint8

// The ways to count.
const (
	ByEntry Counting = iota // every flow entry, the table-miss entry included
	ByRule                  // one for a rule or a cover, whatever it expands to, as in the paper
)

// A Graph is the dependency graph of a policy. It is safe for concurrent use.
type Graph struct {
	needs    [][]int32 // by rule: its slots, its own included; nil if it cannot be cached
	users    [][]int32 // by slot: the rules that need it
	owner    []int32   // by slot: its rule
	slotOf   []int32   // by entry of the policy
	reserved int       // slots that the table-miss entry takes

	omitted         int // rules left out for the budget
	smallestOmitted int // the fewest slots that one of those needs

	// Selection asks for the parents of few rules, so they are listed on demand.
	parents   []atomic.Pointer[[]int32] // by rule
	mu        sync.Mutex
	listedFor []int32 // by rule: the last whose parents it was listed among, plus one; guarded by mu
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

// link derives users from needs.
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
	for rule, need := range g.needs {
		for _, slot := range need {
			g.users[slot] = append(g.users[slot], int32(rule))
		}
	}
	g.parents, g.listedFor = make([]atomic.Pointer[[]int32], len(g.needs)), make([]int32, len(g.needs))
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
func (g *Graph) Parents(rule int) []int32 {
	if parents := g.parents[rule].Load(); parents != nil {
		return *parents
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.parents[rule].Load() == nil {
		var parents []int32
		mark := int32(rule + 1)
		g.listedFor[rule] = mark
		for _, slot := range g.needs[rule] {
			if parent := g.owner[slot]; g.listedFor[parent] != mark {
				g.listedFor[parent] = mark
				parents = append(parents, parent)
			}
		}
		g.parents[rule].Store(&parents)
	}
	return *g.parents[rule].Load()
}

// Neighbours returns the parents and children of every rule.
func (g *Graph) Neighbours() [][]int32 {
	neighbours := make([][]int32, len(g.parents))
	for rule := range g.parents {
		parents := g.Parents(rule)
		neighbours[rule] = append(neighbours[rule], parents...)
		for _, parent := range parents {
			neighbours[parent] = append(neighbours[parent], int32(rule))
		}
	}
	return neighbours
}

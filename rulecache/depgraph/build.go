package depgraph

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"ovs-lru/rulecache/overlap"
	"ovs-lru/rulecache/ruleset"
)

// defaultBudget returns how many needs fit in memory beside the policy. A need is
// one slot of one rule: an edge of the graph.
func defaultBudget(p *ruleset.Policy) int {
	const memory, bytesPerEntry, bytesPerNeed, least = 240e6, 480, 8, 6e6
	return max(least, (memory-bytesPerEntry*len(p.Entries))/bytesPerNeed)
}

// Options say how to build a graph.
type Options struct {
	Counting Counting
	Capacity int // a rule that needs more slots cannot be cached

	// Budget bounds memory and time: the graph keeps no more needs than this, and
	// looks at about twice as many. Past it, the rules with the largest cover sets
	// cannot be cached. 0 stands for a default.
	Budget int

	// Weights, by rule, may be given if the graph serves no others. A rule of
	// weight 0 then cannot be cached. Past the budget, one that weighs n times the
	// mean may keep n times as large a cover set.
	Weights []float64
}

// Build is Options.Build for any weights and the default budget.
func Build(p *ruleset.Policy, counting Counting, capacity int) *Graph {
	return Options{Counting: counting, Capacity: capacity}.Build(p)
}

// A builder finds the needs of one rule after another.
type builder struct {
	Options
	*Graph
	policy *ruleset.Policy
	finder *overlap.Finder

	meanWeight float64
	allowance  int     // the most needs of a rule that weighs no more than the mean
	listed     []int32 // by rule: how many needs were found, up to one more than its limit
	kept       int     // the sum of the needs that are kept
	effort     int     // what listed would sum to, had the present limits held from the start

	unreachable []bool  // by entry: it asks for a conj_id, which no packet has in the small table
	neededBy    []int32 // by slot: the last rule that listed it, plus one
	need        []int32
}

// Build finds the cover set of each rule. The rules of a conjunction work only
// side by side, so they cannot be cached; its clauses serve as cover entries.
func (o Options) Build(p *ruleset.Policy) *Graph {
	g := &Graph{needs: make([][]int32, len(p.Rules)), slotOf: make([]int32, len(p.Entries))}
	if o.Counting == ByEntry {
		g.reserved = 1
	}
	b := &builder{Options: o, Graph: g, policy: p, finder: p.Index.NewFinder(), unreachable: make([]bool, len(p.Entries))}
	for i, e := range p.Entries {
		if o.Counting == ByEntry || i == 0 || e.Rule != p.Entries[i-1].Rule {
			g.owner = append(g.owner, int32(e.Rule))
		}
		g.slotOf[i], b.unreachable[i] = int32(len(g.owner)-1), p.Rules[e.Rule].ConjID() != 0
	}
	b.Budget, b.allowance, b.neededBy = cmp.Or(o.Budget, defaultBudget(p)), min(o.Capacity, len(g.owner)), make([]int32, len(g.owner))
	b.Capacity = b.allowance
	for _, weight := range o.Weights {
		b.meanWeight += weight / float64(len(o.Weights))
	}
	b.addAll()
	g.link()
	return g
}

// addAll takes the rules in blocks from all over the policy, so that it learns
// early whether the budget will do, and wastes little on needs that it then drops.
func (b *builder) addAll() {
	const block = 64
	rules := b.policy.Rules
	firstEntry := make([]int, len(rules))
	for i, e := range slices.Backward(b.policy.Entries) {
		firstEntry[e.Rule] = i
	}
	b.listed = make([]int32, len(rules))
	blocks := rand.New(rand.NewPCG(1, 1)).Perm((len(rules) + block - 1) / block)
	for done, n := range blocks {
		for rule := n * block; rule < min(len(rules), (n+1)*block); rule++ {
			if len(rules[rule].Entries) > 0 && !rules[rule].Conjunctive() && (b.Weights == nil || b.Weights[rule] > 0) {
				b.add(rule, firstEntry[rule])
			}
		}
		// The first blocks get a tenth more than their share, for they may be unusual.
		share := float64(b.Budget) * (0.1 + 0.9*float64(done+1)/float64(len(blocks)))
		for b.allowance > 0 && (float64(b.kept) > share || float64(b.effort) > 2*share) {
			b.tighten()
		}
	}
	for rule, listed := range b.listed {
		if listed > 0 && b.needs[rule] == nil && int(listed) <= b.Capacity {
			b.omitted++
		}
	}
	b.smallestOmitted = b.allowance + 1
}

// limit returns the most slots that a rule may need.
func (b *builder) limit(rule int) int {
	if b.Weights == nil || b.Weights[rule] <= b.meanWeight {
		return b.allowance
	}
	return int(min(float64(b.Capacity), float64(b.allowance)*min(b.Weights[rule]/b.meanWeight, float64(len(b.Weights)))))
}

// add lists the needs of the rule whose entries start at first.
func (b *builder) add(rule, first int) {
	limit := b.limit(rule)
	b.need = b.need[:0]
	for entry := first; entry < first+len(b.policy.Rules[rule].Entries) && len(b.need) <= limit; entry++ {
		if b.list(rule, entry); len(b.need) > limit {
			break
		}
		for parent := range b.finder.Parents(entry) {
			if b.list(rule, parent); len(b.need) > limit {
				break
			}
		}
	}
	b.listed[rule] = int32(len(b.need))
	if b.effort += len(b.need); len(b.need) <= limit {
		b.needs[rule] = slices.Clone(b.need)
		b.kept += len(b.need)
	}
}

// list adds an entry's slot to the needs of a rule.
func (b *builder) list(rule, entry int) {
	if slot := b.slotOf[entry]; b.neededBy[slot] != int32(rule+1) && !b.unreachable[entry] {
		b.neededBy[slot] = int32(rule + 1)
		b.need = append(b.need, slot)
	}
}

// tighten lowers the allowance by an eighth, and forgets the needs that exceed it.
func (b *builder) tighten() {
	b.allowance -= (b.allowance + 7) / 8
	b.kept, b.effort = 0, 0
	for rule, listed := range b.listed {
		limit := b.limit(rule)
		if int(listed) > limit {
			b.needs[rule] = nil
		}
		b.kept += len(b.needs[rule])
		b.effort += min(int(listed), limit+1)
	}
}

// Omitted returns how many rules cannot be cached because of the budget. Some
// of them might not have fitted the capacity either.
func (g *Graph) Omitted() int { return g.omitted }

// Note tells the user of the omitted rules. It is empty if there are none.
func (g *Graph) Note() string {
	if g.omitted == 0 {
		return ""
	}
	return fmt.Sprintf("the rules overlap so much that, to bound memory and time, %d rules that each need %d entries or more are left out of table 0",
		g.omitted, g.smallestOmitted)
}

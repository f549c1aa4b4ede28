// Package replace changes the small table packet by packet: a rule that misses
// is cached at once, in place of others (Sheu and Chuo 2016, section III-C).
package replace

import (
	"ovs-lru/internal/policy"
	"ovs-lru/rulecache/depgraph"
)

// A Replacer keeps a table filled with the rules that packets hit.
type Replacer interface {
	// Access handles a packet of a rule, and reports whether that was cached.
	Access(rule int) (hit bool)
}

// classic replaces by a policy that knows nothing of dependencies.
type classic struct {
	table *depgraph.Table
	order policy.Policy
}

// ByPolicy returns a Replacer that evicts from table in the order of an empty
// policy, whose capacity is the table's.
func ByPolicy(table *depgraph.Table, order policy.Policy) Replacer {
	for rule := range table.Rules() {
		order.Insert(uint32(rule))
	}
	return classic{table, order}
}

func (c classic) Access(rule int) bool {
	if c.table.Cached(rule) {
		c.order.Hit(uint32(rule))
		return true
	}
	if c.table.Cacheable(rule) {
		for c.table.Cost(rule) > c.table.Room() {
			c.table.Remove(int(c.order.Evict()))
		}
		// Every cached rule has a slot of its own, so the policy has room too.
		c.order.Insert(uint32(rule))
		c.table.Add(rule)
	}
	return false
}

// thrifty ignores the misses of a rule until they are worth what it costs.
type thrifty struct {
	Replacer
	table  *depgraph.Table
	misses []int
}

// Thrifty makes r, which replaces in table, cache a rule only once it has missed
// as often as it would take slots. Without that, one packet of a rule with a
// large cover set displaces hundreds of rules.
func Thrifty(table *depgraph.Table, r Replacer) Replacer {
	return thrifty{r, table, make([]int, table.Graph().Rules())}
}

func (t thrifty) Access(rule int) bool {
	if !t.table.Cached(rule) {
		if t.misses[rule]++; t.misses[rule] < t.table.Cost(rule) {
			return false
		}
		t.misses[rule] = 0
	}
	return t.Replacer.Access(rule)
}

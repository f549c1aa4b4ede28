package selection

import (
	"cmp"
	"slices"

	"ovs-lru/rulecache/depgraph"
)

// sharedCost fills a table by charging each rule only its share of the slots
// that it needs.
//
// The other algorithms charge a whole cover set to the first rule that uses it,
// so they never start on a family of rules that have one large cover set in
// common, however much the family weighs. Here the contenders for a slot split
// its cost, and the table takes rules in order of weight over that cost. The
// split is too kind while it counts rules that will not be cached, so each
// round drops half of those and shifts cost to the rules that rank high.
func sharedCost(g *depgraph.Graph, weights []float64, capacity int) *depgraph.Table {
	const rounds = 4
	best := g.NewTable(capacity)
	var contenders []candidate
	for rule, weight := range weights {
		if weight > 0 && best.Cacheable(rule) {
			contenders = append(contenders, candidate{int32(rule), 1})
		}
	}
	for range rounds {
		rankByShare(g, weights, contenders)
		table, reached := g.NewTable(capacity), 0
		for i := 0; i < len(contenders) && table.Room() > 0; i++ {
			if rule := int(contenders[i].rule); table.Cost(rule) <= table.Room() {
				table.Add(rule)
				reached = i + 1
			}
		}
		best = heaviest(weights, best, table)
		contenders = contenders[:(reached+len(contenders))/2]
	}
	return newFiller(best, weights).fillGreedily()
}

// rankByShare splits the cost of each slot in proportion to the values of its
// contenders, and sorts them by their new values.
func rankByShare(g *depgraph.Graph, weights []float64, contenders []candidate) {
	price := make([]float64, g.Slots())
	for _, c := range contenders {
		for _, slot := range g.Needs(int(c.rule)) {
			price[slot] += c.value
		}
	}
	for slot, bids := range price {
		price[slot] = 1 / bids
	}
	for i, c := range contenders {
		cost := 0.0
		for _, slot := range g.Needs(int(c.rule)) {
			cost += price[slot]
		}
		contenders[i].value = weights[c.rule] / (cost * c.value)
	}
	slices.SortFunc(contenders, byValue)
}

// byValue orders candidates from the best to the worst.
func byValue(a, b candidate) int {
	switch {
	case a.value > b.value:
		return -1
	case a.value < b.value:
		return 1
	}
	return cmp.Compare(a.rule, b.rule)
}

// Package selection chooses the rules for the small table from their weights
// (Sheu and Chuo 2016, section III-B). Weights are indexed by rule and are not
// negative. A rule of weight 0 is never chosen.
package selection

import (
	"fmt"
	"sync"

	"ovs-lru/rulecache/depgraph"
)

// An Algorithm is a way to fill the table. It is a command-line flag too.
type Algorithm string

// The algorithms.
const (
	// ACV is the best of ACVPaper, CoverSet and a search for shared cover sets.
	ACV Algorithm = "acv"
	// ACVPaper is the paper's algorithms 1 and 2 alone.
	ACVPaper Algorithm = "acv-paper"
	// CoverSet is the paper's baseline.
	CoverSet Algorithm = "cover-set"
)

// String implements pflag.Value.
func (a *Algorithm) String() string { return string(*a) }

// Type implements pflag.Value.
func (a *Algorithm) Type() string { return "name" }

// Set implements pflag.Value.
func (a *Algorithm) Set(name string) error {
	switch Algorithm(name) {
	case ACV, ACVPaper, CoverSet:
		*a = Algorithm(name)
		return nil
	}
	return fmt.Errorf("use %s, %s or %s", ACV, ACVPaper, CoverSet)
}

// Select fills a table of the given capacity.
func (a Algorithm) Select(g *depgraph.Graph, weights []float64, capacity int) *depgraph.Table {
	switch a {
	case CoverSet:
		return coverSet(g, weights, capacity)
	case ACVPaper:
		return Accumulated(g, weights, capacity, PaperLimits)
	}
	var shared *depgraph.Table
	var wg sync.WaitGroup
	wg.Go(func() { shared = sharedCost(g, weights, capacity) })
	best := heaviest(weights, Accumulated(g, weights, capacity, PaperLimits), coverSet(g, weights, capacity))
	wg.Wait()
	return heaviest(weights, best, shared)
}

// heaviest returns b if it weighs more than a, and otherwise a.
func heaviest(weights []float64, a, b *depgraph.Table) *depgraph.Table {
	if b.Weight(weights) > a.Weight(weights) {
		return b
	}
	return a
}

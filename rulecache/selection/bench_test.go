package selection

import (
	"math/rand/v2"
	"testing"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/ruletest"
)

const benchCapacity = 2000

// forEachSet runs a benchmark on two generated sets of 10,000 rules, and on ClassBench's.
func forEachSet(b *testing.B, run func(b *testing.B, text string)) {
	for _, kind := range []rulegen.Kind{rulegen.ACL, rulegen.Firewall} {
		b.Run("generated-"+string(kind), func(b *testing.B) { run(b, rulegen.ClassBench(kind, 10_000, 1)) })
	}
	for _, name := range ruletest.LargeSets {
		b.Run(name, func(b *testing.B) { run(b, ruletest.Shared(b, name)) })
	}
}

// BenchmarkGraph includes reading the text, which builds the index.
func BenchmarkGraph(b *testing.B) {
	forEachSet(b, func(b *testing.B, text string) {
		for b.Loop() {
			depgraph.Build(ruletest.Policy(b, text), depgraph.ByEntry, benchCapacity)
		}
	})
}

func BenchmarkSelect(b *testing.B) {
	forEachSet(b, func(b *testing.B, text string) {
		p := ruletest.Policy(b, text)
		g := depgraph.Build(p, depgraph.ByEntry, benchCapacity)
		run := func(name string, weights ruleset.Weights) {
			b.Run(name, func(b *testing.B) {
				for b.Loop() {
					ACV.Select(g, weights.Rules, benchCapacity)
				}
			})
		}
		run("field-space", p.FieldSpaceWeights(ruleset.DefaultVolume))
		run("trace", p.HeaderWeights(rulegen.Trace(p, 100_000, rand.New(rand.NewPCG(1, 1)))))
	})
}

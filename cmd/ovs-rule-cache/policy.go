package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// policyFlags say what to cache, in how much room, and for what traffic.
type policyFlags struct {
	rules, actions string
	capacity       int
	algorithm      selection.Algorithm

	weights, trace string
	dumpCounters   bool
	volume         float64
}

// maxVolume keeps the smallest weight visible in a sum with the largest.
const maxVolume = 1e12

func (f *policyFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.rules, "rules", "", "the policy: a ClassBench or ovs-ofctl `FILE`, which may be gzipped")
	flags.StringVar(&f.actions, "actions", ruleset.DefaultActions, "what ClassBench rules do, in ovs-ofctl's syntax")
	flags.IntVar(&f.capacity, "capacity", 0, "`N` entries fit the small table, its table-miss entry included")
	f.algorithm = selection.ACV
	flags.Var(&f.algorithm, "algorithm", "how to choose rules: acv, cover-set, or acv-paper for the paper's algorithm alone")
	flags.StringVar(&f.weights, "weights", "", "weigh rules by a `FILE` of \"POSITION WEIGHT\" lines, or by one that run --counters wrote")
	flags.StringVar(&f.trace, "trace", "", "weigh rules by the headers of a ClassBench trace `FILE`")
	flags.BoolVar(&f.dumpCounters, "dump-counters", false, "weigh rules by n_packets, when --rules is saved dump-flows output")
	flags.Float64Var(&f.volume, "volume", ruleset.DefaultVolume, "weigh rules by the headers that they hold, from 1 to `N`, unless told otherwise")
	cmd.MarkFlagsMutuallyExclusive("weights", "trace", "dump-counters", "volume")
	cobra.CheckErr(errors.Join(
		cmd.MarkFlagRequired("rules"), cmd.MarkFlagRequired("capacity"),
		cmd.RegisterFlagCompletionFunc("algorithm", cobra.FixedCompletions(
			[]string{string(selection.ACV), string(selection.ACVPaper), string(selection.CoverSet)}, cobra.ShellCompDirectiveNoFileComp))))
}

// check vets the flags, and refuses an output that would replace an input.
func (f *policyFlags) check(output string) error {
	switch {
	case f.capacity < 1:
		return fmt.Errorf("--capacity is %d; give at least 1", f.capacity)
	case f.volume >= 1 && f.volume <= maxVolume:
		return checkDistinct(output, f.rules, f.weights, f.trace)
	}
	return fmt.Errorf("--volume is %v; give one from 1 to %g", f.volume, maxVolume)
}

func (f *policyFlags) load() (policy *ruleset.Policy, weights ruleset.Weights, err error) {
	if policy, err = ruleset.Load(f.rules, f.actions); err != nil {
		return nil, weights, err
	}
	switch {
	case f.weights != "":
		weights, err = policy.LoadWeights(f.weights)
	case f.trace != "":
		weights, err = policy.LoadTrace(f.trace)
	case f.dumpCounters:
		if weights, err = policy.DumpWeights(); err != nil {
			err = fmt.Errorf("--dump-counters: %s: %w", f.rules, err)
		}
	default:
		weights = policy.FieldSpaceWeights(f.volume)
	}
	return policy, weights, err
}

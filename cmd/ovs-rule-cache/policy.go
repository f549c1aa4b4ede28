package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// policyFlags say what to cache, in how much room, and for what traffic.
type policyFlags struct {
	rules     string
	options   ruleset.Options
	capacity  int
	maxEdges  int
	algorithm selection.Algorithm

	weights, trace string
	dumpCounters   bool
	volume         float64
	volumeFlag     *pflag.Flag
}

// maxVolume keeps the smallest weight visible in a sum with the largest.
const maxVolume = 1e12

func (f *policyFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.rules, "rules", "", "the policy: a ClassBench or ovs-ofctl `FILE`, which may be compressed")
	flags.StringVar(&f.options.Table, "table", "", "the `TABLE` that holds the policy, if the file has the flows of several")
	flags.StringVar(&f.options.Bridge, "bridge", "", "the `BRIDGE` whose flows to read, if the file has the dumps of several")
	flags.StringVar(&f.options.Actions, "actions", ruleset.DefaultActions, "what ClassBench rules do, in ovs-ofctl's syntax")
	flags.IntVar(&f.capacity, "capacity", 0, "`N` entries fit the small table, its table-miss entry included")
	flags.IntVar(&f.maxEdges, "max-edges", 0, "keep at most `N` dependencies between rules, at 8 bytes each (default 6 to 30 million, by the policy's size)")
	f.algorithm = selection.ACV
	flags.Var(&f.algorithm, "algorithm", "how to choose rules: acv, cover-set, or acv-paper for the paper's algorithm alone")
	flags.StringVar(&f.weights, "weights", "", "weigh rules by a `FILE` of \"POSITION WEIGHT\" lines, or by one that run --counters wrote")
	flags.StringVar(&f.trace, "trace", "", "weigh rules by the headers of a ClassBench trace `FILE`")
	flags.BoolVar(&f.dumpCounters, "dump-counters", false, "weigh rules by n_packets, as is the default when --rules is a dump that has counts")
	flags.Float64Var(&f.volume, "volume", ruleset.DefaultVolume, "weigh rules by the headers that they hold, from 1 to `N`, as is the default for other files")
	f.volumeFlag = flags.Lookup("volume")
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
	case f.maxEdges < 0:
		return fmt.Errorf("--max-edges is %d; give at least 1, or 0 for the default", f.maxEdges)
	case f.volume >= 1 && f.volume <= maxVolume:
		return checkDistinct(output, f.rules, f.weights, f.trace)
	}
	return fmt.Errorf("--volume is %v; give one from 1 to %g", f.volume, maxVolume)
}

func (f *policyFlags) load() (policy *ruleset.Policy, weights ruleset.Weights, err error) {
	if policy, err = f.options.Load(f.rules); err != nil {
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
		var uncounted error
		if weights, uncounted = policy.DumpWeights(); uncounted != nil || f.volumeFlag.Changed {
			weights = policy.FieldSpaceWeights(f.volume)
		}
	}
	return policy, weights, err
}

package bench

import (
	"cmp"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ovs-lru/harness/report"
	"ovs-lru/harness/rules"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
)

// Limits that keep a mistyped flag from taking all memory.
const (
	maxRulesCapacity = 1_000_000
	maxRulesPackets  = 200_000
	maxRulesRepeat   = 100
)

func rulesCommand() *cobra.Command {
	var settings rules.Settings
	var output outputFlags
	options := ruleset.Options{Actions: ruleset.DefaultActions}
	cmd := &cobra.Command{
		Use:   "rules [FILE...]",
		Short: "Repeat the wildcard rule caching simulations of Sheu and Chuo",
		Long: `rules measures the selection and replacement algorithms of ovs-rule-cache as in
figures 7 to 12 of Sheu and Chuo (2016). It is a simulation, and needs no switch.

Each FILE is a ClassBench or ovs-ofctl rule set. Figures 7 to 9 average them all,
and figures 10 to 12 use the first. Without one, it generates an access list and
a firewall of five rules for each entry of the table, up to 100,000.`,
		Example: `  bench rules --html rules.html
  bench rules acl3_10k.gz fw1_10k.gz --real-entries --json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := cmp.Or(
				checkCount("capacity", settings.Capacity, maxRulesCapacity),
				checkCount("packets", settings.Packets, maxRulesPackets),
				checkCount("repeat", settings.Repeat, maxRulesRepeat),
			); err != nil {
				return err
			}
			if err := output.check(paths...); err != nil {
				return err
			}
			show, clearLine := newProgress(cmd.ErrOrStderr(), "figures 7 to 12")
			results, err := interruptible(cmd.Context(), func() (*rules.Results, error) {
				sets, err := ruleSets(paths, options, settings)
				if err != nil {
					return nil, err
				}
				return rules.Measure(cmd.Context(), sets, settings, show)
			})
			clearLine()
			if err != nil {
				return err
			}
			return output.write(cmd, results.Report(commandLine(cmd)))
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&settings.Capacity, "capacity", rules.PaperCapacity, "entries in the small table; figures 8 and 11 go from a quarter of it to one and a half times")
	flags.BoolVar(&settings.RealEntries, "real-entries", false, "count every flow entry, as ovs-rule-cache does, and not one for each rule, as the paper does")
	flags.IntVar(&settings.Packets, "packets", rules.PaperPackets, "packets in the trace, before spatial locality is added")
	flags.Uint64Var(&settings.Seed, "seed", 1, "seed of the first traffic, and of generated rule sets")
	flags.IntVar(&settings.Repeat, "repeat", 3, "how many seeds of traffic to average")
	flags.StringVar(&options.Table, "table", "", "the `TABLE` to read from files that have the flows of several")
	flags.StringVar(&options.Bridge, "bridge", "", "the `BRIDGE` to read from files that have the dumps of several")
	output.register(cmd)
	return cmd
}

func ruleSets(paths []string, options ruleset.Options, s rules.Settings) ([]rules.Set, error) {
	var sets []rules.Set
	for _, path := range paths {
		policy, err := options.Load(path)
		if err != nil {
			return nil, err
		}
		sets = append(sets, rules.Set{Name: report.Printable(strings.TrimSuffix(filepath.Base(path), ".gz")), Policy: policy})
	}
	if sets != nil {
		return sets, nil
	}
	for _, kind := range []rulegen.Kind{rulegen.ACL, rulegen.Firewall} {
		policy, err := ruleset.Parse(rulegen.ClassBench(kind, min(5*s.Capacity, 100_000), s.Seed), ruleset.DefaultActions)
		if err != nil {
			return nil, err
		}
		sets = append(sets, rules.Set{Name: "generated-" + string(kind), Policy: policy})
	}
	return sets, nil
}

// Package bench is the bench command. A program that calls Main with schemes of
// its own gets every subcommand and report, with those schemes added.
package bench

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/cli"
)

// Main runs the command line and exits. Schemes from backend.NewScheme join the
// built-in ones in run and sweep, which then compare them with the strongest
// baselines and the optimum, on sim, unless told otherwise.
func Main(own ...backend.Scheme) { cli.Main(rootCommand(own...)) }

func rootCommand(own ...backend.Scheme) *cobra.Command {
	root := &cobra.Command{
		Use:   "bench",
		Short: "Count the table misses of flow-table schemes",
		Long: `bench offers generated or recorded traffic to a reactive OpenFlow network, and
counts the table misses that reach its controller, with and without retention.
It starts a switch and a controller of its own, and leaves a system Open vSwitch
alone.

To learn whether a cache would help your network, start with bench advise.`,
		Example: `  bench advise office.pcap
  sudo bench run --speed 5
  bench run --backend warp --trace office.pcap --table-size 1500`,
		PersistentPreRunE: func(cmd *cobra.Command, args []string) error {
			catchSignals(cmd, args)
			return checkNames(own)
		},
	}
	root.AddCommand(
		adviseCommand(),
		runCommand(own),
		rulesCommand(),
		sweepCommand(own),
		paperCommand(),
		modelCommand(),
	)
	for _, cmd := range root.Commands() {
		useDecimals(cmd)
	}
	return root
}

var schemeName = regexp.MustCompile(`^\w[\w.+-]*$`)

// checkNames refuses a scheme that --schemes could not name, or would take for another.
func checkNames(own []backend.Scheme) error {
	taken := slices.Concat(backend.Schemes(), backend.DatapathSchemes())
	for _, s := range own {
		if !schemeName.MatchString(s.Name) {
			return fmt.Errorf("the name of a scheme has letters, digits and . + - _, unlike %q", s.Name)
		}
		if slices.ContainsFunc(taken, func(other backend.Scheme) bool { return strings.EqualFold(other.Name, s.Name) }) {
			return fmt.Errorf("there is a scheme named %s already; give yours another name", s.Name)
		}
		taken = append(taken, s)
	}
	return nil
}

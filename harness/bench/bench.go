// Package bench is the bench command. A program that calls Main with schemes of
// its own gets every subcommand and report, with those schemes added.
package bench

import (
	"github.com/spf13/cobra"

	"ovs-lru/internal/cli"
)

// Main runs the command line and exits.
func Main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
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
		PersistentPreRun: catchSignals,
	}
	root.AddCommand(
		adviseCommand(),
		runCommand(),
		rulesCommand(),
		sweepCommand(),
		paperCommand(),
		modelCommand(),
	)
	for _, cmd := range root.Commands() {
		useDecimals(cmd)
	}
	return root
}

// Command bench counts the table misses that retention saves.
package main

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ovs-lru/internal/cli"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "bench",
		Short: "Count the table misses of flow-table schemes",
		Long: `bench offers generated or recorded traffic to a reactive OpenFlow network, and
counts the table misses that reach its controller, with and without retention.
It starts a switch and a controller of its own, and leaves a system Open vSwitch
alone.`,
		Example: `  sudo bench run --speed 5
  bench run --backend warp --trace office.pcap --table-size 1500`,
		// A closed terminal must not leave a run directory behind, unless nohup
		// has asked for the run to go on.
		PersistentPreRun: func(cmd *cobra.Command, _ []string) {
			if !signal.Ignored(syscall.SIGHUP) {
				ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
				cmd.PostRun = func(*cobra.Command, []string) { stop() }
				cmd.SetContext(ctx)
			}
		},
	}
	root.AddCommand(
		runCommand(),
		rulesCommand(),
		sweepCommand(),
		paperCommand(),
		modelCommand(),
	)
	return root
}

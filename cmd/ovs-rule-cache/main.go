// Command ovs-rule-cache runs a large wildcard policy in a small flow table.
package main

import (
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"ovs-lru/internal/cli"
)

// gcPercent lets the heap outgrow its live data by a fifth, where Go's default
// lets it double. A large policy is most of the heap, and has few pointers to follow.
const gcPercent = 20

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	cli.Main(rootCommand())
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ovs-rule-cache",
		Short: "Run a large wildcard policy in a small flow table",
		Long: `ovs-rule-cache puts a whole policy in table 1 of a bridge, and its popular rules
in a small table 0. Cover entries in table 0 pass on the packets that belong to a
higher rule, so every packet meets the same rule as under the whole policy.

A policy is a ClassBench file, an ovs-ofctl flow file, or dump-flows output as
saved or pasted from a terminal.`,
		Example: `  ovs-rule-cache plan --rules acl.rules --capacity 2000 --output tables.flows
  ovs-rule-cache plan --rules br0.dump --table 20 --capacity 500
  ovs-rule-cache run --rules acl.rules --capacity 2000 --switch br0`,
	}
	root.AddCommand(planCommand(), runCommand())
	return root
}

package bench

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/report"
)

// runFlags are the flags of bench run.
type runFlags struct{ comparisonFlags }

func runCommand(own []backend.Scheme) *cobra.Command {
	f := runFlags{comparisonFlags{network: networkFlags{own: own}}}
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Compare schemes on one workload",
		Long: `Run offers the same traffic to a fresh network under each scheme, and prints the
table misses that reached the controller.

By default that is 15 minutes of the traffic of Kim et al., between 30 Mininet
hosts on one switch with room for 300 entries. Without root it uses the warp
back end instead. Schemes run at the same time, each in a network of its own.

With --cache datapath there is no controller, and it counts the upcalls of one
host's datapath. --table-size is then the flow-limit.`,
		Example: `  sudo bench run --speed 5 --hosts 20
  bench run --backend warp --topology paper --routing vacancy --html report.html
  bench run --backend sim --trace office.pcap --match 5-tuple --schemes stock,lru,optimal --json
  bench run --backend warp --cache datapath --trace office.pcap --table-size 1500
  bench run --backend warp --controller tcp:127.0.0.1:6653 --schemes stock,lru`,
		Args: f.traffic.arguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs, base := cmd.Flags(), &f.network.base
	fs.SortFlags = false
	if len(own) > 0 {
		f.backend.register(cmd, "sim")
	} else {
		f.backend.register(cmd, "mininet")
	}
	f.network.register(cmd, "stock", "stock-long", "lru")
	fs.IntVar(&base.TableSize, "table-size", base.TableSize, "room for flows on each switch; the table-miss entry is extra. With --cache datapath, the flow-limit")
	fs.BoolVar(&base.Agent, "agent", false, "let ovs-lru-agent tune the schemes that retain")
	fs.BoolVar(&base.Timeline, "timeline", false, "add the retention counters of every 5 s to the JSON")
	f.traffic.register(cmd)
	f.output.register(cmd)
	return cmd
}

func (f *runFlags) run(cmd *cobra.Command) error {
	b, settings, err := f.open(cmd)
	if err != nil {
		return err
	}
	retains := slices.ContainsFunc(settings, func(s backend.Settings) bool { return s.Scheme.Policy != "" })
	switch base := f.network.base; {
	case (base.Agent || base.Timeline) && !retains:
		return errors.New("--agent and --timeline need a scheme that retains, such as lru")
	case base.Timeline && (b.Name() == "sim" || !f.output.json):
		return errors.New("--timeline needs --json, and --backend warp or mininet")
	}
	workloads, free, err := f.traffic.openFor(cmd, b, settings)
	if err != nil {
		return err
	}
	defer free()

	outcomes, err := runJobs(cmd, b, f.traffic.jobs(workloads, settings), f.backend.workers())
	if err != nil {
		return err
	}
	return f.output.write(cmd, report.Comparison(f.backend.origin(cmd), outcomes))
}

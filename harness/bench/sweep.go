package bench

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovs-lru/harness/advice"
	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/report"
	"ovs-lru/harness/topology"
)

// sweepFlags are the flags of bench sweep.
type sweepFlags struct {
	backend backendFlags
	network networkFlags
	traffic trafficFlags
	output  outputFlags
	sizes   []int
}

func sweepCommand() *cobra.Command {
	var f sweepFlags
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Count misses against table size",
		Long: `Sweep runs each scheme at several table sizes on the same traffic. Given a
capture, it shows how many misses retention would save at each size. The
report opens with the verdict of bench advise.

It uses the sim back end unless told otherwise; the other two leave optimal out
of the default schemes. By default the sizes rise until one holds every flow.`,
		Example: `  bench sweep --trace office.pcap.gz --html office.html
  tshark -r office.pcapng -Y tcp -F pcap -w - | bench sweep --trace - --match 5-tuple
  bench sweep --workload zipf --table-sizes 300,1000,3000 --repeat 10 --csv zipf.csv`,
		Args: f.traffic.arguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	f.backend.register(cmd, "sim")
	f.network.register(cmd, "stock", "stock-long", "lru", "density", "optimal")
	fs.IntSliceVar(&f.sizes, "table-sizes", nil, "room for flows on each switch, as `N,N` (default: chosen from the traffic)")
	f.traffic.register(cmd)
	f.output.register(cmd)
	// A command line of bench run works here too.
	fs.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "table-size" {
			name = "table-sizes"
		}
		return pflag.NormalizedName(name)
	})
	return cmd
}

func (f *sweepFlags) run(cmd *cobra.Command) error {
	settings, err := interruptible(cmd.Context(), f.network.settings)
	if err != nil {
		return err
	}
	for _, size := range f.sizes {
		if size < 1 || size > backend.MaxTableSize {
			return fmt.Errorf("--table-sizes are 1 to %d entries, not %d", backend.MaxTableSize, size)
		}
	}
	if err := f.output.check(append(f.traffic.files(), topology.File(f.network.topology))...); err != nil {
		return err
	}
	b, err := f.backend.open(cmd)
	if err != nil {
		return err
	}
	if b.Name() != "sim" && !cmd.Flags().Changed("schemes") {
		settings = slices.DeleteFunc(settings, func(s backend.Settings) bool { return s.Scheme.SimOnly })
	}
	workloads, free, err := f.traffic.openFor(cmd, b, settings)
	if err != nil {
		return err
	}
	defer free()

	sizes := slices.Compact(slices.Sorted(slices.Values(f.sizes)))
	if len(sizes) == 0 {
		if sizes, err = experiment.TableSizes(cmd.Context(), workloads[0]); err != nil {
			return err
		}
	}
	var jobs []experiment.Job
	for _, size := range sizes {
		for _, w := range workloads {
			for _, s := range settings {
				s.TableSize = size
				jobs = append(jobs, experiment.Job{Workload: w, Settings: s})
			}
		}
	}
	outcomes, err := runJobs(cmd, b, jobs, f.backend.workers())
	if err != nil {
		return err
	}
	r := report.Sweep(f.backend.origin(cmd), outcomes)
	if (printsTable(cmd) || f.output.html != "") && outcomes[0].Result.Packets > 0 {
		a, err := advise(cmd, workloads[0], sweptHost(cmd, settings[0], f.sizes))
		if err != nil {
			return errors.Join(f.output.write(cmd, r), err) // the runs may have taken hours
		}
		r.Page.Advise(a, measuresDatapath(cmd.Flags()))
	}
	return f.output.write(cmd, r)
}

// sweptHost returns the host that bench advise would assume, given the timeout
// of a sweep, and its size if it names only one.
func sweptHost(cmd *cobra.Command, s backend.Settings, sizes []int) advice.Host {
	host := advice.DefaultHost()
	size, timeout := &host.TableSize, &host.IdleTimeout
	if measuresDatapath(cmd.Flags()) {
		size, timeout = &host.FlowLimit, &host.MaxIdle
	}
	if *timeout = s.IdleTimeout; len(sizes) == 1 {
		*size = sizes[0]
	}
	return host
}

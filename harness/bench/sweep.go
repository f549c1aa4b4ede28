package bench

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovs-lru/harness/advice"
	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/report"
	"ovs-lru/harness/workload"
)

// sweepFlags are the flags of bench sweep.
type sweepFlags struct {
	comparisonFlags
	sizes    []int
	timeouts secondsList
}

func sweepCommand(own []backend.Scheme) *cobra.Command {
	f := sweepFlags{comparisonFlags: comparisonFlags{network: networkFlags{own: own}}}
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Count misses against table size or idle timeout",
		Long: `Sweep runs each scheme at several table sizes on the same traffic. Given a
capture, it shows how many misses retention would save at each size. The
report opens with the verdict of bench advise.

It uses the sim back end unless told otherwise; the other two leave optimal out
of the default schemes. By default the sizes rise until one holds every flow.

With --idle-timeouts it sweeps those instead, at each of --table-sizes (300).`,
		Example: `  bench sweep --trace office.pcap.gz --html office.html
  tshark -r office.pcapng -Y tcp -F pcap -w - | bench sweep --trace - --match 5-tuple
  bench sweep --workload zipf --table-sizes 300,1000,3000 --repeat 10 --csv zipf.csv
  bench sweep --trace office.pcap --idle-timeouts 1,5,30,300 --table-sizes 1500 --pdf plots`,
		Args: f.traffic.arguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	f.backend.register(cmd, "sim")
	f.network.register(cmd, "stock", "stock-long", "lru", "density", "optimal")
	fs.IntSliceVar(&f.sizes, "table-sizes", nil, "room for flows on each switch, as `N,N` (default: chosen from the traffic)")
	fs.Var(&f.timeouts, "idle-timeouts", "sweep the idle timeout, or the datapath's max-idle, over these seconds, as `S,S`")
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
	if err := f.checkAxes(cmd); err != nil {
		return err
	}
	b, settings, err := f.open(cmd)
	if err != nil {
		return err
	}
	workloads, free, err := f.traffic.openFor(cmd, b, settings)
	if err != nil {
		return err
	}
	defer free()

	jobs, err := f.jobs(cmd, workloads, settings)
	if err != nil {
		return err
	}
	outcomes, err := runJobs(cmd, b, jobs, f.backend.workers())
	if err != nil {
		return err
	}
	r := report.Sweep(f.backend.origin(cmd), outcomes)
	if (printsTable(cmd) || f.output.html != "") && outcomes[0].Result.Packets > 0 && len(f.timeouts) == 0 {
		a, err := advise(cmd, workloads[0], sweptHost(cmd, settings[0], f.sizes))
		if err != nil {
			return errors.Join(f.output.write(cmd, r), err) // the runs may have taken hours
		}
		r.Page.Advise(a, measuresDatapath(cmd.Flags()))
	}
	return f.output.write(cmd, r)
}

func (f *sweepFlags) checkAxes(cmd *cobra.Command) error {
	for _, size := range f.sizes {
		if size < 1 || size > backend.MaxTableSize {
			return fmt.Errorf("--table-sizes are 1 to %d entries, not %d", backend.MaxTableSize, size)
		}
	}
	for _, timeout := range f.timeouts {
		switch {
		case timeout < time.Second || timeout > backend.LongestIdleTimeout || timeout%time.Second != 0:
			return fmt.Errorf("--idle-timeouts are whole seconds from 1 to %.0f, not %v", backend.LongestIdleTimeout.Seconds(), timeout.Seconds())
		case cmd.Flags().Changed("idle-timeout"):
			return errors.New("give either --idle-timeout or --idle-timeouts")
		case f.backend.controller != "":
			return errors.New("--idle-timeouts needs our controller: yours sets its own timeouts")
		}
	}
	return nil
}

// jobs returns the runs in rising order of size, and then of timeout.
func (f *sweepFlags) jobs(cmd *cobra.Command, workloads []workload.Workload, settings []backend.Settings) (jobs []experiment.Job, err error) {
	sizes, timeouts := slices.Compact(slices.Sorted(slices.Values(f.sizes))), slices.Compact(slices.Sorted(slices.Values(f.timeouts)))
	switch {
	case len(sizes) > 0:
	case len(timeouts) > 0:
		sizes = []int{settings[0].TableSize}
	default:
		if sizes, err = experiment.TableSizes(cmd.Context(), workloads[0]); err != nil {
			return nil, err
		}
	}
	if len(timeouts) == 0 {
		timeouts = []time.Duration{settings[0].IdleTimeout}
	}
	for _, size := range sizes {
		for _, timeout := range timeouts {
			for _, job := range f.traffic.jobs(workloads, settings) {
				job.Settings.TableSize, job.Settings.IdleTimeout = size, timeout
				jobs = append(jobs, job)
			}
		}
	}
	return jobs, nil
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

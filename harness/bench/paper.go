package bench

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/report"
)

// paperFlags are the flags of bench paper.
type paperFlags struct {
	backend backendFlags
	output  outputFlags
	options experiment.PaperOptions
}

func paperCommand() *cobra.Command {
	f := paperFlags{options: experiment.PaperOptions{Settings: backend.Defaults(backend.Scheme{}), Duration: 15 * time.Minute}}
	// The paper's scheme has neither bound.
	f.options.Settings.Retain.MaxIdle, f.options.Settings.Retain.MaxStale = 0, 0
	cmd := &cobra.Command{
		Use:   "paper",
		Short: "Reproduce the experiments of Kim et al.",
		Long: `Paper makes figures 7, 8 and 9 of Kim et al. (2017): table misses against cache
size, number of hosts and packet rate. Each point is a mean with its 95%
confidence interval, beside the paper's model. Figures 8 and 9 route with and
without vacancy.

Each repeat is 54 runs, spread over all cores. On the sim back end, the default,
the whole takes seconds. On a real switch, start with one figure and few repeats.`,
		Example: `  bench paper --html paper.html
  bench paper --backend warp --figures 7 --repeat 3
  sudo bench paper --backend mininet --speed 5 --figures 7 --repeat 1`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs, o := cmd.Flags(), &f.options
	fs.SortFlags = false
	f.backend.register(cmd, "sim")
	fs.IntSliceVar(&o.Figures, "figures", []int{7, 8, 9}, "figures to make, as `N,N`")
	fs.IntVar(&o.Repeat, "repeat", 10, "runs behind each point, with successive seeds")
	fs.Uint64Var(&o.Seed, "seed", 1, "seed of the first repeat")
	fs.Var((*timeSpan)(&o.Duration), "duration", "length of each run")
	fs.IntVar(&o.Settings.TableSize, "table-size", o.Settings.TableSize, "room for flows on each switch")
	fs.Var((*seconds)(&o.Settings.IdleTimeout), "idle-timeout", "idle timeout that the controller gives its entries")
	f.output.register(cmd)
	offer(cmd, "figures", "7", "8", "9")
	cobra.CheckErr(fs.MarkHidden("controller"))
	return cmd
}

func (f *paperFlags) run(cmd *cobra.Command) error {
	if cmd.Flags().Changed("controller") {
		return errors.New("the paper's experiments set the timeouts and routes, so they need our controller; use --controller with bench run or sweep")
	}
	if err := checkCount("repeat", f.options.Repeat, maxRepeat); err != nil {
		return err
	}
	plan, err := experiment.NewPaper(f.options)
	if err != nil {
		return err
	}
	if err := f.output.check(); err != nil {
		return err
	}
	b, err := f.backend.open(cmd)
	if err != nil {
		return err
	}
	outcomes, err := runJobs(cmd, b, plan.Jobs, f.backend.workers())
	if err != nil {
		return err
	}
	return f.output.write(cmd, report.Paper(f.backend.origin(cmd), plan, outcomes))
}

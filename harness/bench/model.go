package bench

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/model"
	"ovs-lru/harness/report"
	"ovs-lru/harness/workload"
)

// modelFlags are the flags of bench model.
type modelFlags struct {
	traffic    workload.Spec
	settings   backend.Settings
	cacheSizes []int
	output     outputFlags
}

func modelCommand() *cobra.Command {
	f := modelFlags{traffic: workload.Spec{Duration: 15 * time.Minute}, settings: backend.Defaults(backend.Schemes()[0])}
	cmd := &cobra.Command{
		Use:   "model",
		Short: "Predict misses with the equations of Kim et al.",
		Long: `Model evaluates equations 10 to 18 of Kim et al. (2017) for one switch under the
paper's traffic. It prints the expected table misses without retention, with
each fixed number of inactive entries, and with all the table's vacancy.`,
		Example: `  bench model --hosts 20
  bench model --hosts 1000 --rate 50000 --table-size 500000 --cache-sizes 10000,100000 --json`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.IntVar(&f.traffic.Hosts, "hosts", 30, "hosts on the switch")
	fs.Float64Var(&f.traffic.Rate, "rate", 30, "mean packets a second")
	fs.Var((*timeSpan)(&f.traffic.Duration), "duration", "time over which to count")
	fs.Var((*seconds)(&f.settings.IdleTimeout), "idle-timeout", "idle timeout of the entries")
	fs.IntSliceVar(&f.cacheSizes, "cache-sizes", []int{10, 20, 30, 40, 50}, "fixed numbers of inactive entries, as `N,N`")
	fs.IntVar(&f.settings.TableSize, "table-size", f.settings.TableSize, "room for flows, which sets the vacancy")
	f.output.register(cmd)
	return cmd
}

func (f *modelFlags) run(cmd *cobra.Command) error {
	if err := refuseZero(cmd, "hosts", "rate"); err != nil {
		return err
	}
	if err := f.settings.Validate(); err != nil {
		return err
	}
	for _, size := range f.cacheSizes {
		if size < 0 {
			return fmt.Errorf("--cache-sizes are 0 or more entries, not %d", size)
		}
	}
	// The model takes the traffic that the generator can make.
	if _, err := workload.Generate(workload.Spec{Hosts: f.traffic.Hosts, Rate: f.traffic.Rate}); err != nil {
		return err
	}
	if err := f.output.check(); err != nil {
		return err
	}
	hosts := f.traffic.Hosts
	p, err := workload.FlowProbability(hosts, f.traffic.Rate)
	if err != nil {
		return err
	}
	return f.output.write(cmd, report.Model(commandLine(cmd), report.ModelQuery{
		Hosts: hosts, Rate: f.traffic.Rate, TableSize: f.settings.TableSize, Duration: f.traffic.Duration, CacheSizes: f.cacheSizes,
		Switch: model.Switch{Pairs: hosts * (hosts - 1), P: p, Timeout: int(f.settings.IdleTimeout / time.Second)},
	}))
}

package bench

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/workload"
)

const maxRepeat = 1000

// trafficFlags choose generated or recorded traffic.
type trafficFlags struct {
	spec   workload.Spec
	repeat int
	traceFlags
}

var generatorFlags = []string{"workload", "hosts", "rate", "flows", "skew", "return-after", "grow-at"}

func (t *trafficFlags) register(cmd *cobra.Command) {
	fs := cmd.Flags()
	fs.StringVar(&t.spec.Name, "workload", workload.Paper, "generated traffic: "+strings.Join(workload.Generators(), ", "))
	fs.IntVar(&t.spec.Hosts, "hosts", 0, "hosts that send (default: those of the topology)")
	fs.Float64Var(&t.spec.Rate, "rate", 0, "mean packets a second (default 30; 200 for zipf, 400 for mice-flood)")
	fs.Var((*timeSpan)(&t.spec.Duration), "duration", "length of the traffic, such as 900 or 15m (default 15m, or the whole trace)")
	fs.Uint64Var(&t.spec.Seed, "seed", 1, "seed of the generated traffic, and of the policies that draw random numbers")
	fs.IntVar(&t.repeat, "repeat", 1, "runs of each scheme, with successive seeds; generated traffic then gets confidence intervals")
	fs.IntVar(&t.spec.Flows, "flows", 0, "flows of zipf (default 10000), elephants of mice-flood (200), or size of the returning set (200)")
	fs.Float64Var(&t.spec.Skew, "skew", 0, "exponent of zipf (default 1)")
	fs.Var((*timeSpan)(&t.spec.Return), "return-after", "mean pause of a flow in the returning set (default 20s)")
	fs.Var((*timeSpan)(&t.spec.GrowAt), "grow-at", "time at which the returning set grows fivefold (default: never)")
	offer(cmd, "workload", workload.Generators()...)
	fs.StringArrayVar(&t.patterns, "trace", nil,
		"replay this `FILE` of packets or flow records; repeat the flag, or give a glob, to merge several; - for standard input")
	t.traceFlags.register(cmd)
}

// arguments takes the further files that a shell makes of --trace cap.pcap*.
func (t *trafficFlags) arguments(cmd *cobra.Command, args []string) error {
	for _, arg := range args {
		if _, err := os.Stat(arg); err != nil || len(t.patterns) == 0 {
			return noArguments(cmd, []string{arg})
		}
	}
	t.patterns = append(t.patterns, args...)
	return nil
}

// openFor is open for runs on b. It reports a missing switch before it reads a
// long trace.
func (t *trafficFlags) openFor(cmd *cobra.Command, b backend.Backend, settings []backend.Settings) ([]workload.Workload, func(), error) {
	for _, s := range settings {
		if err := b.Check(s); err != nil {
			return nil, nil, err
		}
	}
	return t.open(cmd, settings[0].Topology.Hosts())
}

// open returns a workload for each repeat, and a function that frees them.
// Generated traffic has defaultHosts unless --hosts is given.
func (t *trafficFlags) open(cmd *cobra.Command, defaultHosts int) ([]workload.Workload, func(), error) {
	if err := t.check(cmd); err != nil {
		return nil, nil, err
	}
	workloads := make([]workload.Workload, t.repeat)
	if cmd.Flags().Changed("trace") {
		recorded, err := t.load(cmd, t.spec.Duration)
		if err != nil {
			return nil, nil, err
		}
		for i := range workloads {
			workloads[i] = recorded
		}
		return workloads, func() { _ = recorded.Close() }, nil
	}
	spec := t.spec
	if spec.Hosts == 0 {
		spec.Hosts = defaultHosts
	}
	for i := range workloads {
		generated, err := workload.Generate(spec)
		if err != nil {
			return nil, nil, err
		}
		workloads[i] = generated
		spec.Seed++
	}
	return workloads, func() {}, nil
}

// jobs returns a run under each of the settings for each repeat, with that repeat's seed.
func (t *trafficFlags) jobs(workloads []workload.Workload, settings []backend.Settings) (jobs []experiment.Job) {
	for repeat, w := range workloads {
		for _, s := range settings {
			s.Seed = t.spec.Seed + uint64(repeat)
			jobs = append(jobs, experiment.Job{Workload: w, Settings: s})
		}
	}
	return jobs
}

// check refuses a flag that would otherwise have no effect.
func (t *trafficFlags) check(cmd *cobra.Command) error {
	fs := cmd.Flags()
	unused, advice := []string{"match", "decap", "time-scale", "columns"}, "applies only with --trace"
	if fs.Changed("trace") {
		unused, advice = generatorFlags, "shapes generated traffic, and does not go with --trace"
	}
	for _, name := range unused {
		if fs.Changed(name) {
			return fmt.Errorf("--%s %s", name, advice)
		}
	}
	if err := refuseZero(cmd, "hosts", "rate", "flows", "skew"); err != nil {
		return err
	}
	return checkCount("repeat", t.repeat, maxRepeat)
}

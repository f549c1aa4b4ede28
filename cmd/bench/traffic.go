package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/trace"
	"ovs-lru/harness/workload"
)

const maxRepeat = 1000

// trafficFlags choose generated or recorded traffic.
type trafficFlags struct {
	spec      workload.Spec
	repeat    int
	trace     string
	match     string
	timeScale float64
}

var (
	generatorFlags = []string{"workload", "hosts", "rate", "flows", "skew", "return-after", "grow-at"}
	traceFlags     = []string{"match", "time-scale"}
)

func (t *trafficFlags) register(cmd *cobra.Command) {
	fs := cmd.Flags()
	fs.StringVar(&t.spec.Name, "workload", workload.Paper, "generated traffic: "+strings.Join(workload.Generators(), ", "))
	fs.IntVar(&t.spec.Hosts, "hosts", 0, "hosts that send (default: those of the topology)")
	fs.Float64Var(&t.spec.Rate, "rate", 0, "mean packets a second (default 30; 200 for zipf, 400 for mice-flood)")
	fs.Var((*timeSpan)(&t.spec.Duration), "duration", "length of the traffic, such as 900 or 15m (default 15m, or the whole trace)")
	fs.Uint64Var(&t.spec.Seed, "seed", 1, "seed of the generated traffic")
	fs.IntVar(&t.repeat, "repeat", 1, "runs of each scheme, with successive seeds")
	fs.IntVar(&t.spec.Flows, "flows", 0, "flows of zipf (default 10000), elephants of mice-flood (200), or size of the returning set (200)")
	fs.Float64Var(&t.spec.Skew, "skew", 0, "exponent of zipf (default 1)")
	fs.Var((*timeSpan)(&t.spec.Return), "return-after", "mean pause of a flow in the returning set (default 20s)")
	fs.Var((*timeSpan)(&t.spec.GrowAt), "grow-at", "time at which the returning set grows fivefold (default: never)")
	fs.StringVar(&t.trace, "trace", "", "replay this `FILE`: pcap, pcapng, CSV or TSV, plain or gzip; - for standard input")
	fs.StringVar(&t.match, "match", string(workload.IPPair), "what makes a flow in a trace: mac-pair, ip-pair or 5-tuple")
	fs.Float64Var(&t.timeScale, "time-scale", 1, "play a trace `N` times faster, with timeouts unchanged; 0.01 is a hundred times slower")
	offer(cmd, "workload", workload.Generators()...)
	offer(cmd, "match", string(workload.MACPair), string(workload.IPPair), string(workload.FiveTuple))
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
		recorded, err := t.load(cmd)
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

// check refuses a flag that would otherwise have no effect.
func (t *trafficFlags) check(cmd *cobra.Command) error {
	fs := cmd.Flags()
	unused, advice := traceFlags, "applies only with --trace"
	if fs.Changed("trace") {
		unused, advice = generatorFlags, "shapes generated traffic, and does not go with --trace"
	}
	for _, name := range unused {
		if fs.Changed(name) {
			return fmt.Errorf("--%s %s", name, advice)
		}
	}
	if err := refuseZero(cmd, "hosts", "rate", "flows", "skew", "time-scale"); err != nil {
		return err
	}
	return checkCount("repeat", t.repeat, maxRepeat)
}

func (t *trafficFlags) load(cmd *cobra.Command) (*trace.Trace, error) {
	options := trace.Options{Match: workload.Match(t.match), Duration: t.spec.Duration, TimeScale: t.timeScale}
	switch t.trace {
	case "":
		return nil, errors.New("--trace needs a file, or - for standard input")
	case "-":
		if f, isFile := cmd.InOrStdin().(*os.File); isFile && term.IsTerminal(int(f.Fd())) {
			return nil, errors.New("--trace - reads standard input, which is a terminal: pipe a trace in, or name a file")
		}
		return trace.Read(cmd.Context(), cmd.InOrStdin(), "standard input", options)
	}
	return interruptible(cmd.Context(), func() (*trace.Trace, error) { return trace.Load(cmd.Context(), t.trace, options) })
}

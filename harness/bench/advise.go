package bench

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ovs-lru/harness/advice"
	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/report"
	"ovs-lru/harness/workload"
)

// adviseFlags are the flags of bench advise.
type adviseFlags struct {
	host     advice.Host
	trace    traceFlags
	duration time.Duration
	output   outputFlags
}

func adviseCommand() *cobra.Command {
	f := adviseFlags{host: advice.DefaultHost()}
	cmd := &cobra.Command{
		Use:   "advise FILE...",
		Short: "Say which cache would help your traffic, if any",
		Long: `Advise reads captures or flow records, merged by time, and says which cache to
use or that none will help. It gives the saving beside that of the best stock
setting, the size at which the gain flattens, and the commands to run.

It answers twice: for a switch with a reactive controller, and for a host with
none, as in OVN, OpenStack and Kubernetes. The second answer is a range, since a
capture does not show the pipeline's wildcards; "ovs-lru-agent survey" measures
the real flows. Advise uses a model of the switch, so it needs neither Open
vSwitch nor root, and changes nothing. A FILE may be a glob, or - for standard
input.`,
		Example: `  bench advise office.pcap
  bench advise --decap --html advice.html mirror/cap.pcap*
  bench advise --match 5-tuple --table-size 1500 --idle-timeout 10 --json conn.log.gz`,
		Args: func(_ *cobra.Command, args []string) error {
			if f.trace.patterns = append(f.trace.patterns, args...); len(f.trace.patterns) == 0 {
				return errors.New("advise needs a capture or flow records, as in: bench advise office.pcap")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.IntVar(&f.host.TableSize, "table-size", 0, "room for flows in the OpenFlow table (default: no limit)")
	fs.Var((*seconds)(&f.host.IdleTimeout), "idle-timeout", "idle timeout that the controller gives its entries")
	fs.IntVar(&f.host.FlowLimit, "flow-limit", f.host.FlowLimit, "the datapath's other_config:flow-limit")
	fs.Var((*seconds)(&f.host.MaxIdle), "max-idle", "the datapath's other_config:max-idle, in seconds")
	fs.StringVar(&f.host.Bridge, "bridge", f.host.Bridge, "`NAME` of the bridge, for the commands")
	f.trace.register(cmd)
	fs.Var((*timeSpan)(&f.duration), "duration", "read only this much of the trace, such as 900 or 15m")
	fs.BoolVar(&f.output.json, "json", false, "print one JSON object in place of the text")
	fs.Var((*outputPath)(&f.output.html), "html", "write a self-contained report with plots to this `FILE`; - for standard output")
	fs.StringArrayVar(&f.trace.patterns, "trace", nil, "the same as a FILE argument, as in run and sweep")
	return cmd
}

// bridgeName matches those that a shell and ovs-vsctl both take as one plain word.
var bridgeName = regexp.MustCompile(`^\w[\w.-]*$`)

func (f *adviseFlags) check(cmd *cobra.Command) error {
	if cmd.Flags().Changed("table-size") {
		if err := checkCount("table-size", f.host.TableSize, backend.MaxTableSize); err != nil {
			return err
		}
	}
	if err := checkCount("flow-limit", f.host.FlowLimit, backend.MaxTableSize); err != nil {
		return err
	}
	if !bridgeName.MatchString(f.host.Bridge) {
		return fmt.Errorf("--bridge is a name of letters, digits, '.', '_' and '-', not %q", f.host.Bridge)
	}
	for flag, timeout := range map[string]time.Duration{"idle-timeout": f.host.IdleTimeout, "max-idle": f.host.MaxIdle} {
		s := backend.Defaults(backend.Scheme{Name: "stock"})
		s.IdleTimeout = timeout
		if err := s.Validate(); err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		}
	}
	return f.output.check(f.trace.files()...)
}

func (f *adviseFlags) run(cmd *cobra.Command) error {
	if err := f.check(cmd); err != nil {
		return err
	}
	recorded, err := f.trace.load(cmd, f.duration)
	if err != nil {
		return err
	}
	defer recorded.Close()
	a, err := advise(cmd, recorded, f.host)
	if err != nil {
		return err
	}
	if err := f.weighPorts(cmd, &a); err != nil {
		return err
	}
	return f.output.write(cmd, report.Advice(commandLine(cmd), recorded, a))
}

// weighPorts reads the trace again by connection, for the range of the
// datapath's saving. The range stays as it is if the trace has no ports, or
// cannot be read twice.
func (f *adviseFlags) weighPorts(cmd *cobra.Command, a *advice.Advice) error {
	if a.Range.Ports || slices.ContainsFunc(f.trace.files(), func(path string) bool {
		info, err := os.Stat(path)
		return path == standardInput || err != nil || !info.Mode().IsRegular()
	}) {
		return nil
	}
	again := f.trace
	again.options.Match = workload.FiveTuple
	stderr := cmd.ErrOrStderr()
	cmd.SetErr(io.Discard) // the first reading has given the warnings
	connections, err := again.load(cmd, f.duration)
	if cmd.SetErr(stderr); err != nil {
		return cmd.Context().Err()
	}
	defer connections.Close()
	r, err := advice.SavingRange(cmd.Context(), connections, f.host.MaxIdle)
	a.Range = advice.Range{Low: r.Low, High: max(r.High, a.Range.High), Ports: true}
	return err
}

func advise(cmd *cobra.Command, w workload.Workload, host advice.Host) (advice.Advice, error) {
	a, err := advice.Give(cmd.Context(), w, host, func(b backend.Backend, jobs []experiment.Job) ([]experiment.Outcome, error) {
		return runJobs(cmd, b, jobs, runtime.GOMAXPROCS(0))
	})
	if err != nil {
		return a, fmt.Errorf("advise: %w", err)
	}
	return a, nil
}

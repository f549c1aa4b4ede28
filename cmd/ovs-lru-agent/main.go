// Command ovs-lru-agent exports one Open vSwitch to Prometheus, and tunes how
// long it keeps idle flows.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"ovs-lru/agent"
	"ovs-lru/internal/cli"
	"ovs-lru/internal/exporter"
)

const metricsPort = 9478

// The tuner's recent view fades within a minute, so it needs samples that often.
const (
	minInterval = 10 * time.Millisecond
	maxInterval = time.Minute
)

func main() { cli.Main(rootCommand()) }

type options struct {
	agent          agent.Config
	web            exporter.Config
	interval       time.Duration
	dryRun, noTune bool
	tuneMaxIdle    bool
	maxIdle        agent.MaxIdleConfig
}

func rootCommand() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "ovs-lru-agent",
		Short: "Export any Open vSwitch to Prometheus, and tune how long it keeps idle flows",
		Long: `ovs-lru-agent runs beside any Open vSwitch from 2.17 on, and exports the upcalls
and flows of its datapath. With --tune-max-idle it also lengthens max-idle while
there is room and idle flows return, and puts your value back on SIGINT or SIGTERM.
"ovs-lru-agent survey" says whether that would help.

Beside a patched switch it exports retention's counters too. For each table with
retention it finds the smallest threshold that keeps nearly all reactivations, and
writes it to Bridge:other_config as retain-target-N until it exits.

It serves /metrics, /healthz and /readyz. It may start before Open vSwitch, and
carries on when the switch or the database restarts.`,
		Example: `  ovs-lru-agent
  ovs-lru-agent --tune-max-idle --dry-run
  ovs-lru-agent --tune-max-idle --max-flows 20000
  ovs-lru-agent --headroom 5% --headroom br0/1=200
  ovs-lru-agent --no-tune --web.listen-address :9478 --web.config.file web.yml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.complete(); err != nil {
				return err
			}
			return run(cmd.Context(), o, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.agent.RunDir, "ovs-rundir", cmp.Or(os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch"),
		"`DIR` with Open vSwitch's sockets and pid files; $OVS_RUNDIR changes the default")
	flags.StringVar(&o.agent.Control, "unixctl", "", "ovs-vswitchd's control `SOCKET`, if it has no pid file or was given --unixctl")
	flags.StringVar(&o.agent.DB, "db", "", "the database's `ADDRESS`: unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT, or several with commas "+
		"(default db.sock in the run directory)")
	o.agent.TLS.AddFlags(flags)
	flags.DurationVar(&o.agent.Timeout, "timeout", agent.DefaultTimeout, "longest wait for the switch or the database")
	flags.DurationVar(&o.interval, "interval", agent.DefaultInterval, "time between samples")
	flags.Float64Var(&o.agent.Keep, "keep", agent.DefaultKeep, "`SHARE` of the achievable reactivations to keep")
	flags.StringArrayVar(&o.agent.Headroom, "headroom", nil, "slots to keep free for bursts of adds, as `[BRIDGE[/TABLE]=]SLOTS[%]`; may be repeated")
	flags.BoolVar(&o.tuneMaxIdle, "tune-max-idle", false, "move the datapath's max-idle with its vacancy; needs no patch")
	flags.IntVar(&o.maxIdle.MaxFlows, "max-flows", 0, "with --tune-max-idle, stay under `N` datapath flows, as well as under the flow limit")
	flags.StringSliceVar(&o.maxIdle.Accept, "accept-hazard", nil, "with --tune-max-idle, tune in spite of the hazards that a refusal names, as `A,B`")
	flags.BoolVar(&o.dryRun, "dry-run", false, "decide and log, but write nothing")
	flags.BoolVar(&o.noTune, "no-tune", false, "only export metrics")
	o.web.AddFlags(flags, metricsPort)
	cmd.AddCommand(surveyCommand())
	return cmd
}

// complete checks the flags against each other and sets the mode.
func (o *options) complete() error {
	if o.tuneMaxIdle {
		o.agent.TuneMaxIdle = &o.maxIdle
	}
	switch {
	case !o.tuneMaxIdle && (o.maxIdle.MaxFlows != 0 || len(o.maxIdle.Accept) > 0):
		return errors.New("--max-flows and --accept-hazard apply to the tuning of max-idle; add --tune-max-idle")
	case o.interval < minInterval || o.interval > maxInterval:
		return fmt.Errorf("--interval is %v; give one from %v to %v", o.interval, minInterval, maxInterval)
	case o.agent.Timeout <= 0:
		return fmt.Errorf("--timeout is %v; give one above 0", o.agent.Timeout)
	case o.agent.Keep == 0:
		return fmt.Errorf("--keep is 0; give a share such as %v", agent.DefaultKeep)
	case o.noTune && (o.dryRun || len(o.agent.Headroom) > 0):
		return errors.New("--no-tune makes no decisions; leave out --dry-run and --headroom")
	case o.noTune:
		o.agent.Mode = agent.NoTune
	case o.dryRun:
		o.agent.Mode = agent.DryRun
	}
	return nil
}

func run(ctx context.Context, o options, log *slog.Logger) error {
	o.agent.Log = log
	a, err := agent.New(o.agent)
	if err != nil {
		return err
	}
	// The address is bound before the first step, so that a second agent started
	// by mistake stops without touching the first one's keys.
	server, err := exporter.Listen(o.web, log)
	if err != nil {
		return err
	}
	registry := exporter.NewRegistry(agent.Namespace, cli.Version)
	registry.MustRegister(a.Collector())

	ctx, cancel := context.WithCancel(ctx)
	served := make(chan error)
	go func() {
		err := server.Serve(ctx, registry, a.Ready)
		cancel()
		served <- err
	}()
	a.Run(ctx, o.interval)
	return errors.Join(a.Close(), <-served)
}

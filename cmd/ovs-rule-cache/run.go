package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"ovs-lru/internal/cli"
	"ovs-lru/internal/exporter"
	"ovs-lru/internal/target"
	"ovs-lru/rulecache/live"
)

const (
	metricsPort = 9480
	minInterval = 10 * time.Millisecond
)

type runFlags struct {
	policyFlags
	bridge             string
	tls                target.TLSFiles
	interval, halfLife time.Duration
	counters           string
	ruleMetrics        bool
	web                exporter.Config
}

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run --rules FILE --capacity N --switch BRIDGE",
		Short: "Keep a bridge's small table filled from its counters",
		Long: `run installs a policy in table 1 of a bridge, and keeps table 0 filled with the
rules that have had most traffic lately. It REPLACES whatever those two tables
hold, and touches no other. Each change is one atomic bundle.

The weights of --weights, --trace, --dump-counters or --volume only choose the
first rules; the bridge's counters then take over.

SIGHUP reloads the policy; a bad one is logged and the old one stays. On SIGINT
or SIGTERM the tables stay as they are, and go on forwarding correctly. run may
start before the switch, and carries on when that restarts. It serves /metrics,
/healthz and /readyz.`,
		Example: `  ovs-rule-cache run --rules acl.flows --capacity 2000 --switch br0
  ovs-rule-cache run --rules acl.flows --capacity 2000 --switch tcp:192.0.2.1:6653 --counters rules.csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.run(cmd.Context(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		},
	}
	f.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.bridge, "switch", "", "a local `BRIDGE`, whose socket is in $OVS_RUNDIR or /var/run/openvswitch, or unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT")
	f.tls.AddFlags(flags)
	flags.DurationVar(&f.interval, "interval", 2*time.Second, "time between readings of the counters")
	flags.DurationVar(&f.halfLife, "half-life", 30*time.Second, "time in which a packet's part in its rule's weight halves")
	flags.StringVar(&f.counters, "counters", "", "keep each rule's packets and bytes in this CSV `FILE`")
	flags.BoolVar(&f.ruleMetrics, "rule-metrics", true, "export the packets and bytes of each rule that has any")
	f.web.AddFlags(flags, metricsPort)
	cobra.CheckErr(cmd.MarkFlagRequired("switch"))
	return cmd
}

func (f *runFlags) dialer() (func(context.Context) (net.Conn, error), error) {
	address := f.bridge
	switch {
	case address == "":
		return nil, errors.New("--switch is empty; name a bridge")
	case strings.HasPrefix(address, "/"):
		address = "unix:" + address
	case !strings.Contains(address, ":"):
		address = "unix:" + filepath.Join(cmp.Or(os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch"), address+".mgmt")
	}
	t, err := target.Parse(address, target.OpenFlowPort)
	if err != nil {
		return nil, fmt.Errorf("--switch: %w", err)
	}
	var config *tls.Config
	if t.Secure() {
		config, err = f.tls.Load()
	}
	return func(ctx context.Context) (net.Conn, error) { return t.Dial(ctx, config) }, err
}

func (f *runFlags) config(log *slog.Logger) (live.Config, error) {
	config := live.Config{
		Load: f.load, Capacity: f.capacity, MaxEdges: f.maxEdges, Algorithm: f.algorithm,
		Interval: f.interval, HalfLife: f.halfLife, Log: log,
	}
	if f.interval < minInterval || f.halfLife <= 0 {
		return config, fmt.Errorf("--interval must be at least %v, and --half-life above 0", minInterval)
	}
	if err := f.check(f.counters); err != nil {
		return config, err
	}
	if f.counters != "" {
		config.AfterStep = counterWriter(f.counters, log)
	}
	var err error
	config.Dial, err = f.dialer()
	return config, err
}

// counterWriter returns a function that saves the counters of a good step, and
// logs only the first of a run of failures.
func counterWriter(path string, log *slog.Logger) func(live.Status) {
	failing := false
	return func(s live.Status) {
		if s.Err != nil {
			return
		}
		err := replaceFile(path, s.WriteCounters)
		if err != nil && !failing {
			log.Error("cannot save the counters", "error", err)
		}
		failing = err != nil
	}
}

func (f *runFlags) run(ctx context.Context, log *slog.Logger) error {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)

	config, err := f.config(log)
	if err != nil {
		return err
	}
	keeper, err := live.New(config)
	if err != nil {
		return err
	}
	server, err := exporter.Listen(f.web, log)
	if err != nil {
		return err
	}
	registry := exporter.NewRegistry(live.Namespace, cli.Version)
	registry.MustRegister(keeper.Collector(f.ruleMetrics))

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return server.Serve(ctx, registry, func(context.Context) error { return keeper.Status().Err })
	})
	group.Go(func() error { return keeper.Run(ctx, reload) })
	return group.Wait()
}

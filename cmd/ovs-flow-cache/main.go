// Command ovs-flow-cache is an OpenFlow proxy that answers repeat table misses.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"ovs-lru/flowcache"
	"ovs-lru/internal/cli"
	"ovs-lru/internal/exporter"
	"ovs-lru/internal/target"
)

const metricsPort = 9479

func main() { cli.Main(rootCommand()) }

type options struct {
	cache               flowcache.Config
	listen, controllers []string
	tls, controllerTLS  target.TLSFiles
	web                 exporter.Config
	verbose             bool
}

func rootCommand() *cobra.Command {
	o := options{cache: flowcache.DefaultConfig()}
	cmd := &cobra.Command{
		Use:   "ovs-flow-cache --controller TARGET",
		Short: "Answer repeat table misses between OpenFlow switches and their controller",
		Long: `ovs-flow-cache is an OpenFlow proxy for any switch and any controller. It
remembers the entries that the controller installs. When a packet misses because
its entry has left the switch, it puts the entry back and releases the packet
itself. It caches OpenFlow 1.0, 1.3, 1.4 and 1.5, and relays other versions.

Point the switches at --listen. For several controllers, repeat --listen and
--controller in pairs, and give each switch all the --listen targets. A TARGET is
tcp:HOST:PORT, ssl:HOST:PORT or unix:PATH. SIGHUP empties the cache. It serves
/metrics, /healthz and /readyz.`,
		Example: `  ovs-flow-cache --controller tcp:192.0.2.1:6653
  ovs-flow-cache --listen tcp:127.0.0.1:6654 --controller tcp:127.0.0.1:6653 --memory 1GiB
  ovs-flow-cache --listen tcp:127.0.0.1:6654 --controller tcp:192.0.2.1:6653 \
    --listen tcp:127.0.0.1:6655 --controller tcp:192.0.2.2:6653
  ovs-flow-cache --listen ssl:0.0.0.0:6653 --controller tcp:127.0.0.1:6633 \
    --private-key ctl-privkey.pem --certificate ctl-cert.pem --ca-cert switchca.pem`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			level := slog.LevelInfo
			if o.verbose {
				level = slog.LevelDebug
			}
			o.cache.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level, ReplaceAttr: nameMetricsPort}))
			return run(cmd.Context(), o)
		},
	}
	flags, c := cmd.Flags(), &o.cache
	flags.SortFlags = false
	flags.StringArrayVar(&o.listen, "listen", []string{"tcp:127.0.0.1:6653"}, "`TARGET` at which switches connect; one for each --controller")
	flags.StringArrayVar(&o.controllers, "controller", nil, "a controller's `TARGET` (required; may be repeated)")
	flags.Var((*byteSize)(&c.Memory), "memory", "budget for the entries of all switches")
	flags.DurationVar(&c.MaxIdle, "max-idle", c.MaxIdle, "how long an entry stays after leaving its switch; 0 for no bound")
	flags.DurationVar(&c.MaxStale, "max-stale", c.MaxStale, "how long an entry lives after first leaving its switch, whatever its traffic; 0 for no bound")
	flags.Var(movesFlag{&c.IgnoreMoves}, "moves", "whether a host that shows up on another port loses its entries")
	flags.BoolVar(&c.CacheDrops, "cache-drops", false, "also cache entries that drop")
	flags.BoolVar(&c.CacheRewrites, "cache-rewrites", false, "also cache entries that rewrite IP addresses or transport ports")
	flags.BoolVar(&c.CachePartialPaths, "cache-partial-paths", false, "also cache entries that send to a switch which is not behind this proxy")
	flags.Var(cookieFilter{&c.ExcludeCookie, &c.ExcludeMask}, "exclude-cookie", "never cache entries with this cookie")
	flags.DurationVar(&c.PollInterval, "poll-interval", c.PollInterval, "time between polls of flow statistics")
	flags.Var((*byteSize)(&c.ElephantBytes), "elephant-bytes", "traffic in one poll interval that makes a flow an elephant")
	flags.Float64Var(&c.ElephantShare, "elephant-share", c.ElephantShare, "largest `SHARE` of the memory that elephants may take")
	flags.BoolVar(&c.MarkElephants, "mark-elephants", false, "give the packets of elephants VLAN priority 1")
	flags.IntVar(&c.BucketSize, "bucket-size", c.BucketSize, "entries in a hash bucket")
	flags.StringVar((*string)(&c.Hash), "hash", string(c.Hash), "hash `FUNCTION`: keyed or sha1")
	flags.IntVar(&c.MaxSwitches, "max-switches", c.MaxSwitches, "most switches connected at once")
	o.tls.AddFlags(flags)
	flags.StringVar(&o.controllerTLS.PrivateKey, "controller-private-key", "", "`FILE` that replaces --private-key towards the controller")
	flags.StringVar(&o.controllerTLS.Certificate, "controller-certificate", "", "`FILE` that replaces --certificate towards the controller")
	flags.StringVar(&o.controllerTLS.CACert, "controller-ca-cert", "", "`FILE` that replaces --ca-cert towards the controller")
	o.web.AddFlags(flags, metricsPort)
	flags.BoolVarP(&o.verbose, "verbose", "v", false, "also log each message of the proxy that a switch refuses")
	_ = cmd.RegisterFlagCompletionFunc("hash", cobra.FixedCompletions(
		[]string{string(flowcache.HashKeyed), string(flowcache.HashSHA1)}, cobra.ShellCompDirectiveNoFileComp))
	_ = cmd.RegisterFlagCompletionFunc("moves", cobra.FixedCompletions([]string{"detect", "ignore"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func run(ctx context.Context, o options) error {
	routes, err := o.routes()
	if err != nil {
		return err
	}
	proxy, err := flowcache.New(o.cache)
	if err != nil {
		return err
	}
	listeners := make([]net.Listener, len(routes))
	for i, r := range routes {
		if listeners[i], err = r.switches.Listen(ctx, r.switches.tls); err != nil {
			return fmt.Errorf("%w; choose another address with --listen", err)
		}
		defer listeners[i].Close()
		if slices.ContainsFunc(routes, func(r route) bool { return leadsTo(ctx, r.controller.Target, listeners[i].Addr()) }) {
			return errors.New("--controller is the proxy's own address; give --listen another port")
		}
	}
	web, err := exporter.Listen(o.web, o.cache.Log)
	if err != nil {
		return err
	}
	registry := exporter.NewRegistry("ovs_flow_cache", cli.Version)
	registry.MustRegister(proxy.Collector())

	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { limitHeap(ctx, proxy); return nil })
	group.Go(func() error { return web.Serve(ctx, registry, func(context.Context) error { return proxy.Ready() }) })
	for i, r := range routes {
		o.cache.Log.Info("listening for switches", "address", listeners[i].Addr().String(), "tls", r.switches.Secure(), "controller", r.controller.String())
		group.Go(func() error { return proxy.Serve(ctx, listeners[i], r.dial) })
		if bridge := bridgeTowards(ctx, r.controller.Target); bridge != "" {
			o.cache.Log.Warn("the controller may be in-band", "controller", r.controller.String(), "why", inBandAdvice(bridge))
		}
	}
	for {
		select {
		case <-hangUps:
			proxy.Flush()
			o.cache.Log.Info("emptied the cache")
		case <-ctx.Done():
			return group.Wait()
		}
	}
}

// nameMetricsPort rewords two lines of the metrics library, which read as if they
// were about the OpenFlow connections.
func nameMetricsPort(_ []string, a slog.Attr) slog.Attr {
	switch {
	case a.Key != slog.MessageKey:
	case a.Value.String() == "TLS is disabled.":
		return slog.String(a.Key, "serving metrics over HTTP")
	case a.Value.String() == "TLS is enabled.":
		return slog.String(a.Key, "serving metrics over HTTPS")
	}
	return a
}

// limitHeap keeps the garbage collector from letting the process grow to twice
// what the proxy needs, until ctx ends. An operator's own limit stands.
func limitHeap(ctx context.Context, proxy *flowcache.Proxy) {
	const fixed = 16 << 20
	for os.Getenv("GOMEMLIMIT") == "" && ctx.Err() == nil {
		need := proxy.Footprint()
		debug.SetMemoryLimit(need + need/4 + fixed)
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

// Command ovn runs the same traffic through several OVN networks at once, in
// real time. Each has another kind of ovs-vswitchd, and the command prints what
// each switch spent. It needs root. "make ovn" starts it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"ovs-lru/internal/sandbox"
)

var (
	switches = flag.String("switches", "stock,long,ours", "`list` of stock, long (max-idle=300000), ours, NAME=PREFIX (another patched build),\n"+
		"tuned (stock with the agent's --tune-max-idle) and surveyed (stock with the agent's survey)")
	oursKeys   = flag.String("set", "", "`list` of KEY=VALUE for the other_config of the patched switches")
	agentPath  = flag.String("agent", "bin/ovs-lru-agent", "the agent's `path`, for tuned and surveyed")
	agentFlags = flag.String("agent-flags", "", "more `flags` for the agent")
	kernel     = flag.Bool("kernel", false, "use the kernel's datapath, not the userspace one")
	audit      = flag.Bool("audit", false, "audit the patched switches; fail on a difference, or if no translation was skipped")
	show       = flag.Bool("show", false, "print retention/show after each phase")

	seed        = flag.Uint64("seed", 1, "seed of the traffic")
	callers     = flag.Int("callers", podCount, "`pods` that make calls")
	steadyFor   = flag.Duration("steady", 180*time.Second, "length of the first phase, which has only the pods' calls")
	stormFlows  = flag.Int("storm", 20000, "one-off UDP `flows` in the second phase; 0 leaves it out")
	stormRate   = flag.Int("storm-rate", 400, "one-off `flows` a second")
	stormPasses = flag.Int("storm-passes", 1, "`times` that the storm is sent; after the first, its flows are returning ones")
	quietFor    = flag.Duration("quiet", 0, "length of a last phase with only the pods' calls, which gives the cost of an idle flow;\n"+
		"use it with -callers 1 -storm-passes 2 -changes 0")
	hashPorts   = flag.Bool("hash", true, "put the ports in selection_fields of the storm's load balancer")
	changeKinds = flag.String("change", "acl", "`list` of acl, address-set, load-balancer and pods: a phase of changes for each")
	changesFor  = flag.Duration("changes", 90*time.Second, "length of each phase of changes; 0 leaves them out")
	changeGap   = flag.Duration("change-gap", 2*time.Second, "time between changes")
)

const (
	quietPhase  = "quiet"
	idleOutTime = 15 * time.Second // for the storm's last flows to pass max-idle
	roundPeriod = 500 * time.Millisecond
)

// phase is a stretch of the run that is reported apart. The pods' calls go on
// in all of them.
type phase struct {
	name   string
	length time.Duration
	// Step is done count times in each network, evenly over the length.
	count int
	step  func(n *network, i int) error
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
}

func parsePhases() ([]phase, error) {
	if *stormRate <= 0 || *changeGap <= 0 {
		return nil, errors.New("-storm-rate and -change-gap must be positive")
	}
	if *callers < 0 || *callers > podCount {
		return nil, fmt.Errorf("-callers %d: there are %d pods", *callers, podCount)
	}
	if *stormFlows > maxStormFlows {
		return nil, fmt.Errorf("-storm %d: the pods have ports for %d flows", *stormFlows, maxStormFlows)
	}
	phases := []phase{{name: "steady", length: *steadyFor}}
	for range *stormPasses {
		phases = append(phases, phase{"storm", time.Duration(*stormFlows) * time.Second / time.Duration(*stormRate), *stormFlows, (*network).sendOneOff})
	}
	for _, kind := range splitList(*changeKinds) {
		if changes[kind] == nil {
			return nil, fmt.Errorf("-change: no kind %q; there are %v", kind, slices.Sorted(maps.Keys(changes)))
		}
		// An even number, since every other change undoes the one before.
		phases = append(phases, phase{kind + " changes", *changesFor, int(*changesFor / *changeGap) &^ 1, changes[kind]})
	}
	if *quietFor > 0 {
		phases = append(phases, phase{name: "idling out", length: idleOutTime}, phase{name: quietPhase, length: *quietFor})
	}
	return slices.DeleteFunc(phases, func(p phase) bool { return p.length <= 0 }), nil
}

// play runs one phase in one network.
func (p phase) play(n *network, start time.Time, calls []call) error {
	var running errgroup.Group
	running.Go(func() error { return n.makeCalls(start, calls) })
	running.Go(func() error {
		for i := range p.count {
			if err := sleepUntil(n.ctx, start.Add(p.length*time.Duration(i)/time.Duration(p.count))); err != nil {
				return err
			}
			if err := p.step(n, i); err != nil {
				return err
			}
		}
		return sleepUntil(n.ctx, start.Add(p.length))
	})
	return running.Wait()
}

func sleepUntil(ctx context.Context, t time.Time) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(time.Until(t)):
		return nil
	}
}

// each calls f for all the networks at once.
func each(networks []*network, f func(i int, n *network) error) error {
	var running errgroup.Group
	for i, n := range networks {
		running.Go(func() error {
			if err := f(i, n); err != nil {
				return fmt.Errorf("%s: %w", n.name, err)
			}
			return nil
		})
	}
	return running.Wait()
}

func run(ctx context.Context) (err error) {
	phases, err := parsePhases()
	if err != nil {
		return err
	}
	var total time.Duration
	for _, p := range phases {
		total += p.length
	}
	contenders, err := parseContenders(total)
	if err != nil {
		return err
	}
	datapath := sandbox.Userspace
	if *kernel {
		datapath = sandbox.Kernel
	}

	ctx, abort := context.WithCancelCause(ctx)
	var networks []*network
	for _, c := range contenders {
		networks = append(networks, &network{contender: c, ctx: ctx, abort: abort})
	}
	defer func() {
		abort(nil)
		err = errors.Join(err, each(networks, func(_ int, n *network) error { return n.close() }))
	}()
	if err := each(networks, func(_ int, n *network) error { return n.build(datapath) }); err != nil {
		return err
	}
	if err := each(networks, func(_ int, n *network) error { return n.startAgents() }); err != nil {
		return err
	}

	fmt.Printf("The first chassis's ovs-vswitchd, on the %s datapath, with seed %d. Memory and flows are those at a phase's end.\n", datapath, *seed)
	traffic := newTraffic(*seed)
	var faults []error
	for _, p := range phases {
		calls, start := traffic.next(p.length), time.Now()
		spent := make([]usage, len(networks))
		err := each(networks, func(i int, n *network) (err error) {
			// The networks are out of step, so that their bursts of work do not meet.
			offset := *changeGap * time.Duration(i) / time.Duration(len(networks))
			spent[i], err = n.measure(func() error { return p.play(n, start.Add(offset), calls) })
			return err
		})
		if err != nil {
			return err
		}
		faults = append(faults, report(os.Stdout, p, len(calls), networks, spent))
	}
	for _, n := range networks {
		faults = append(faults, n.conclude(os.Stdout))
	}
	return errors.Join(faults...)
}

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ovn:", err)
		os.Exit(1)
	}
}

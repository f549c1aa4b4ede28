package testbed

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/controller"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox"
)

// Plan describes one run.
type Plan struct {
	Backend  string
	Workload workload.Workload
	Settings backend.Settings
	Network  *topology.Topology

	// Datapath Dummy has a stopped clock and makes its own ports. For the
	// others, Netns already holds the interfaces that PortName names.
	Datapath sandbox.Datapath
	Netns    string
	// Divisor is the workload's seconds in one second of the switch's clock, and
	// so divides every time that the switch is given. It is at least 1.
	Divisor int
	// MovedClock says that the driver moves the switch's clock ahead of real time.
	MovedClock bool
}

func (p Plan) stepped() bool { return p.Datapath == sandbox.Dummy }

// Testbed is a network that is ready for traffic.
type Testbed struct {
	Switch  *sandbox.Sandbox
	Traffic *Traffic

	plan       Plan
	equipment  *Equipment
	controller *controller.Controller // nil with a user's
	ledger     *ledger
	taps       []*tap // by switch
	cache      cache
	monitor    monitor
	markers    int // sent through each tap by drain
	silences   int // waits in a row that a user's controller ignored

	tasks sync.WaitGroup
	fail  context.CancelCauseFunc
}

// Driver offers all of t.Traffic to the network, calling t.Tick as time passes.
// It returns the number of packets that reached their host.
type Driver func(ctx context.Context, t *Testbed) (delivered int64, err error)

// Run builds a testbed, hands it to drive, and takes it down again.
func (e *Equipment) Run(ctx context.Context, plan Plan, drive Driver) (backend.Result, error) {
	if !e.OwnController() {
		select {
		case e.turn <- struct{}{}:
			defer func() { <-e.turn }()
		case <-ctx.Done():
			return backend.Result{}, ctx.Err()
		}
	}
	options := sandbox.Options{
		Prefix: e.prefix, Datapath: plan.Datapath, Netns: plan.Netns, NoFlowCache: plan.stepped(), MovableClock: plan.MovedClock,
	}
	return withSwitch(ctx, plan, options, func(sw *sandbox.Sandbox, traffic *Traffic) (backend.Result, error) {
		if !e.OwnController() {
			traffic.aliases = nil // it may route by the addresses that the hosts announce
		}
		ctx, fail := context.WithCancelCause(ctx)
		t := &Testbed{Switch: sw, Traffic: traffic, plan: plan, equipment: e, ledger: traffic.ledger, fail: fail}
		result, err := t.run(ctx, drive)
		fail(err)
		t.tasks.Wait()
		if err != nil {
			// The first failure ends the context, and so explains the others.
			return backend.Result{}, context.Cause(ctx)
		}
		return result, nil
	})
}

// withSwitch opens the plan's workload and starts a switch for the length of run.
func withSwitch(ctx context.Context, plan Plan, options sandbox.Options,
	run func(*sandbox.Sandbox, *Traffic) (backend.Result, error),
) (_ backend.Result, err error) {
	// Ctrl-C may end a tool that is running, whose error would then hide the cause.
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = ctx.Err()
		}
	}()
	stream, err := plan.Workload.Open()
	if err != nil {
		return backend.Result{}, err
	}
	defer func() { err = errors.Join(err, stream.Close()) }()

	sw, err := sandbox.Start(ctx, options)
	if err != nil {
		return backend.Result{}, err
	}
	defer func() { err = errors.Join(err, sw.Close()) }()
	traffic := newTraffic(stream, plan.Network, newLedger(plan))
	if recorded := plan.Workload.Info().Hosts == 0; recorded && plan.Datapath == sandbox.Dummy {
		traffic.aliases = newAliases()
	}
	return run(sw, traffic)
}

func (t *Testbed) run(ctx context.Context, drive Driver) (backend.Result, error) {
	if err := t.connect(ctx); err != nil {
		return backend.Result{}, err
	}
	defer t.monitor.close()
	if err := t.startMonitor(ctx); err != nil {
		return backend.Result{}, err
	}
	delivered, err := drive(ctx, t)
	if err != nil {
		return backend.Result{}, err
	}
	return t.result(ctx, delivered)
}

// spawn runs a task that should last as long as the run: its end is a failure.
func (t *Testbed) spawn(task func() error) {
	t.tasks.Go(func() { t.fail(task()) })
}

// scale turns a time of the workload into one for the switch, in whole seconds.
func (t *Testbed) scale(d time.Duration) time.Duration {
	unit := time.Duration(t.plan.Divisor) * time.Second
	return (d + unit - 1) / unit * time.Second
}

func (t *Testbed) result(ctx context.Context, delivered int64) (backend.Result, error) {
	if !t.plan.stepped() {
		// Datapath flows hold counts that the tables have not seen yet.
		if _, err := t.Switch.Appctl(ctx, "revalidator/purge"); err != nil {
			return backend.Result{}, err
		}
	}
	if err := t.readTables(ctx); err != nil {
		return backend.Result{}, err
	}
	switches, flows := t.ledger.totals()
	for i := range switches {
		switches[i].Name = t.plan.Network.Switches[i].Name
		switches[i].Lookups = t.monitor.probes[i].lookups - t.ledger.secondLookups(i)
		switches[i].PeakOccupancy = t.monitor.probes[i].occupancy.peak
		switches[i].MeanOccupancy = t.monitor.probes[i].occupancy.mean.Value()
	}
	r, err := t.plan.newResult(ctx, t.Switch, switches, flows, delivered)
	if err != nil {
		return backend.Result{}, err
	}
	if !t.equipment.OwnController() {
		r.Warnings = append(r.Warnings, t.controllerWarnings()...)
	}
	err = t.reportRetention(ctx, &r)
	return r, err
}

// newResult is backend.NewResult with the switch's version and the lost packets.
func (p Plan) newResult(ctx context.Context, sw *sandbox.Sandbox,
	switches []backend.SwitchResult, flows []backend.FlowCount, delivered int64,
) (backend.Result, error) {
	version, err := sw.Appctl(ctx, "version")
	if err != nil {
		return backend.Result{}, err
	}
	r := backend.NewResult(p.Backend, p.Settings.Scheme, switches, flows)
	version, _, _ = strings.Cut(version, "\n")
	r.SwitchVersion = fmt.Sprintf("%s, %s datapath", version, p.Datapath)
	if r.LostPackets = max(0, r.Packets-delivered); r.LostPackets > 0 {
		r.Warnings = append(r.Warnings, lossWarning(r.LostPackets, r.Packets))
	}
	return r, nil
}

func lossWarning(lost, offered int64) string {
	percent := 100 * float64(lost) / float64(offered)
	decimals := max(0, 1-int(math.Floor(math.Log10(percent)))) // two significant digits
	return fmt.Sprintf("%d of %d packets (%.*f%%) were lost, so misses may be too few.", lost, offered, decimals, percent)
}

// controllerWarnings says where a user's controller departs from the settings.
func (t *Testbed) controllerWarnings() (warnings []string) {
	var timeout time.Duration
	for _, p := range t.taps {
		timeout = max(timeout, time.Duration(p.snapshot().idleTimeout)*time.Second)
	}
	switch setting := t.plan.Settings.IdleTimeout; timeout {
	case setting:
	case 0:
		warnings = append(warnings, "Your controller set no idle timeout, so no entry expired and retention had nothing to save.")
	default:
		warnings = append(warnings, fmt.Sprintf(
			"Your controller's own idle timeout of %.0f s applied, not the %.0f s of --idle-timeout.", timeout.Seconds(), setting.Seconds()))
	}
	if !t.macPairs() {
		warnings = append(warnings, "Flows share pairs of hosts, and your controller tells them apart only if it matches on UDP ports.")
	}
	return warnings
}

// macPairs reports whether each flow has a pair of hosts to itself.
func (t *Testbed) macPairs() bool {
	info := t.plan.Workload.Info()
	return info.Hosts > 0 && info.Match == workload.MACPair
}

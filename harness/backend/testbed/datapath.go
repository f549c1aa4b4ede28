package testbed

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
)

// Lanes is the number of ports by which frames enter the dummy datapath of a
// Host. The switch takes one frame from each port in a turn of its main loop, so
// one port would be slow; many ports would make each turn slow.
const Lanes = 8

// readFlow makes the datapath keep a flow of its own for each flow of the workload.
const readFlow = "udp,actions=move:ip_src->reg0,move:ip_dst->reg1,move:udp_src->reg2[0..15],move:udp_dst->reg3[0..15]"

// Host is one switch with a fixed OpenFlow table and no controller, ready for
// traffic that exercises its datapath's flow cache.
type Host struct {
	Switch  *sandbox.Sandbox
	Traffic *Traffic

	plan      Plan
	before    sandbox.DatapathCounts
	occupancy occupancy
	tuner     hostTuner
}

// HostDriver offers all of h.Traffic to the switch. It returns the number of
// packets that got through.
type HostDriver func(ctx context.Context, h *Host) (delivered int64, err error)

// CheckDatapath is Check for RunDatapath.
func (e *Equipment) CheckDatapath(s backend.Settings) error {
	if !e.OwnController() {
		return errors.New("--cache datapath runs without a controller; leave out --controller")
	}
	if err := s.ValidateDatapath(); err != nil {
		return err
	}
	return e.checkSwitch(s)
}

// RunDatapath builds a Host with the given other_config:max-idle, hands it to
// drive, and takes it down again.
func (e *Equipment) RunDatapath(ctx context.Context, plan Plan, maxIdle time.Duration, drive HostDriver) (backend.Result, error) {
	options := sandbox.Options{Prefix: e.prefix, Datapath: plan.Datapath, Netns: plan.Netns}
	return withSwitch(ctx, plan, options, func(sw *sandbox.Sandbox, traffic *Traffic) (backend.Result, error) {
		h := &Host{Switch: sw, Traffic: traffic, plan: plan}
		if err := h.start(ctx, maxIdle); err != nil {
			return backend.Result{}, err
		}
		delivered, err := drive(ctx, h)
		if err != nil {
			return backend.Result{}, err
		}
		return h.result(ctx, delivered)
	})
}

func (h *Host) start(ctx context.Context, maxIdle time.Duration) error {
	s, bridge := h.plan.Settings, BridgeName(0)
	args := []string{"set", "Open_vSwitch", "."}
	set := func(key string, value any) { args = append(args, fmt.Sprintf("other_config:%s=%v", key, value)) }
	set("flow-limit", s.TableSize)
	set("max-idle", maxIdle.Milliseconds())
	set("stats-update-interval", time.Hour.Milliseconds())
	if h.plan.stepped() {
		set("n-revalidator-threads", 1) // several would race, and make the result depend on the machine
	}
	if s.Scheme.Policy != "" {
		set(retention.KeyDatapath, true)
		set(retention.KeyDatapathPolicy, s.Scheme.Policy)
		set(retention.KeyDatapathWeight, strconv.FormatFloat(s.Retain.Weight, 'f', -1, 64))
		set(retention.KeyDatapathMaxIdle, int(s.Retain.MaxIdle.Seconds()))
	}
	args = append(args, "--", "add-br", bridge, "--", "set", "Bridge", bridge,
		"datapath_type="+string(h.plan.Datapath), "fail_mode=secure")

	// A host's address ends in the number of its port.
	ports, output := h.plan.Network.Hosts(), "ip_dst[0..15]"
	if h.plan.stepped() {
		ports, output = Lanes+1, strconv.Itoa(Lanes+1)
	}
	for port := 1; port <= ports; port++ {
		args = append(args, h.plan.portArgs(0, port, "type=dummy")...)
	}
	if err := h.plan.configure(ctx, h.Switch, args); err != nil {
		return err
	}
	if _, err := h.Switch.Ofctl(ctx, "add-flow", bridge, readFlow+",output:"+output); err != nil {
		return err
	}
	if err := h.RestoreFlowLimit(ctx); err != nil {
		return err
	}
	if err := h.startTuner(ctx); err != nil {
		return err
	}
	var err error
	if h.before, err = h.Switch.DatapathCounts(ctx); err != nil || s.Scheme.Policy == "" {
		return err
	}
	_, err = h.retention(ctx)
	return err
}

// RestoreFlowLimit sets the limit in force to the table size. Open vSwitch starts
// with at most 10,000, and lowers the limit after a round that took long.
func (h *Host) RestoreFlowLimit(ctx context.Context) error {
	_, err := h.Switch.Appctl(ctx, "upcall/set-flow-limit", strconv.Itoa(h.plan.Settings.TableSize))
	return err
}

// retention returns the switch's account of its datapath. It fails if that is
// not under the scheme's policy: the switch ignores a key that it does not know.
func (h *Host) retention(ctx context.Context) (retention.Datapath, error) {
	stats, err := readRetention(ctx, h.Switch)
	if err != nil {
		return retention.Datapath{}, err
	}
	policy := h.plan.Settings.Scheme.Policy
	for _, datapath := range stats.Datapaths {
		if datapath.Policy == policy {
			return datapath, nil
		}
	}
	return retention.Datapath{}, fmt.Errorf("the switch under %s did not take %s=true and %s=%s; rebuild it with \"make ovs\"",
		h.Switch.Prefix(), retention.KeyDatapath, retention.KeyDatapathPolicy, policy)
}

// Counts returns what the datapath has counted since the traffic began. Peak
// occupancy is the most flows that it sees.
func (h *Host) Counts(ctx context.Context) (sandbox.DatapathCounts, error) {
	counts, err := h.Switch.DatapathCounts(ctx)
	counts.Hits -= h.before.Hits
	counts.Upcalls -= h.before.Upcalls
	counts.Refused -= h.before.Refused
	h.occupancy.see(counts.Flows)
	return counts, err
}

// SampleOccupancy looks at how many flows the datapath has.
func (h *Host) SampleOccupancy(ctx context.Context) error {
	_, err := h.Counts(ctx)
	return err
}

// Tick reports how far the workload has got.
func (h *Host) Tick(ctx context.Context, at time.Duration) error {
	h.occupancy.tick(at)
	if progress := h.plan.Settings.Progress; progress != nil {
		progress(at)
	}
	return h.tickTuner(ctx, at)
}

func (h *Host) result(ctx context.Context, delivered int64) (backend.Result, error) {
	counts, err := h.Counts(ctx)
	if err != nil {
		return backend.Result{}, err
	}
	_, flows := h.Traffic.ledger.totals()
	sw := backend.SwitchResult{Name: h.plan.Network.Switches[0].Name, Counts: backend.Counts{
		Lookups: counts.Hits + counts.Upcalls, Misses: counts.Upcalls, RefusedAdds: counts.Refused, PeakOccupancy: h.occupancy.peak,
	}, MeanOccupancy: h.occupancy.mean.Value()}
	r, err := h.plan.newResult(ctx, h.Switch, []backend.SwitchResult{sw}, flows, delivered)
	if err != nil {
		return backend.Result{}, err
	}
	// The datapath does not say which flow an upcall was for.
	r.Elephants, r.Mice = backend.Class{}, backend.Class{}
	if a := h.tuner.agent; a != nil {
		r.MaxIdleWrites = a.Writes()
	}
	if h.plan.Settings.Scheme.Policy == "" {
		return r, nil
	}
	datapath, err := h.retention(ctx)
	r.Retention = &backend.Retention{Reactivations: int64(datapath.UpcallsAvoided)}
	return r, err
}

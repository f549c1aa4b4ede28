package testbed

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
)

// SweepPeriod is how often Open vSwitch looks for idle entries by default.
const SweepPeriod = 500 * time.Millisecond

// minSweepPeriod is the least other_config:max-revalidator.
const minSweepPeriod = 100 * time.Millisecond

// BridgeName returns the bridge of a topology's switch. The user's own names
// need not be valid for interfaces.
func BridgeName(sw int) string { return "s" + strconv.Itoa(sw+1) }

// PortName returns the interface of a switch's OpenFlow port, as Mininet names it.
func PortName(sw, port int) string { return fmt.Sprintf("%s-eth%d", BridgeName(sw), port) }

// addBridges makes every bridge and port in one transaction. Each bridge
// connects to the socket that controllerSocket names.
func (t *Testbed) addBridges(ctx context.Context) error {
	sweep := max(SweepPeriod/time.Duration(t.plan.Divisor), minSweepPeriod)
	args := []string{
		"set", "Open_vSwitch", ".", fmt.Sprintf("other_config:max-revalidator=%d", sweep.Milliseconds()),
		// Nothing reads the port counters in the database.
		fmt.Sprintf("other_config:stats-update-interval=%d", time.Hour.Milliseconds()),
	}
	network := t.plan.Network
	for sw := range network.Switches {
		args = append(args, t.bridgeArgs(sw)...)
	}
	for host := range network.Hosts() {
		args = append(args, t.plan.portArgs(network.SwitchOf(host), network.HostPort(host), "type=dummy")...)
	}
	for _, link := range network.Links {
		for i, from := range link {
			to := link[1-i]
			peer := "options:peer=" + PortName(to, network.LinkPort(to, from))
			args = append(args, t.plan.portArgs(from, network.LinkPort(from, to), "type=patch", peer)...)
		}
	}
	return t.plan.configure(ctx, t.Switch, args)
}

// configure runs ovs-vsctl with arguments that add ports.
func (p Plan) configure(ctx context.Context, sw *sandbox.Sandbox, args []string) error {
	if _, err := sw.Vsctl(ctx, args...); err != nil {
		return err
	}
	// ovs-vsctl succeeds even if the switch could not open a port.
	failed, err := sw.Vsctl(ctx, "--bare", "--columns=error", "find", "Interface", "error!=[]")
	if err == nil && failed != "" {
		return fmt.Errorf("the switch could not open its ports on the %s datapath: %.200q; --backend warp needs none",
			p.Datapath, failed)
	}
	return err
}

func (t *Testbed) bridgeArgs(sw int) []string {
	s, name := t.plan.Settings, BridgeName(sw)
	overflow := "evict"
	if s.Refuse {
		overflow = "refuse"
	}
	args := []string{
		"--", "--id=@table-" + name, "create", "Flow_Table",
		"flow_limit=" + strconv.Itoa(s.TableSize+1), "overflow_policy=" + overflow,
		"--", "--id=@controller-" + name, "create", "Controller",
		"target=" + strconv.Quote("unix:"+t.controllerSocket(sw)), "inactivity_probe=0", "controller_queue_size=512",
		"--", "add-br", name,
		"--", "set", "Bridge", name, "datapath_type=" + string(t.plan.Datapath), "fail_mode=secure",
		"flow_tables:0=@table-" + name, "controller=@controller-" + name,
		"other_config:disable-in-band=true", fmt.Sprintf("other_config:datapath-id=%016x", sw+1),
	}
	if s.Scheme.Policy == "" {
		return args
	}
	set := func(key string, value any) { args = append(args, fmt.Sprintf("other_config:%s=%v", key, value)) }
	set(retention.KeyTables, 0)
	set(retention.KeyPolicy, s.Scheme.Policy)
	set(retention.KeyPreempt, s.Scheme.Preempt)
	set(retention.KeyWeight, strconv.FormatFloat(s.Retain.Weight, 'f', -1, 64))
	set(retention.KeyWindow, int(t.scale(s.Retain.Window).Seconds()))
	set(retention.KeyMaxIdle, int(t.scale(s.Retain.MaxIdle).Seconds()))
	set(retention.KeyMaxStale, int(t.scale(s.Retain.MaxStale).Seconds()))
	if s.Retain.Max != backend.NoMax {
		set(retention.KeyMax, s.Retain.Max)
	}
	return args
}

// portArgs adds a port, which has the given columns on the dummy datapath.
func (p Plan) portArgs(sw, port int, dummy ...string) []string {
	name := PortName(sw, port)
	args := []string{"--", "add-port", BridgeName(sw), name, "--", "set", "Interface", name, "ofport_request=" + strconv.Itoa(port)}
	if p.stepped() {
		args = append(args, dummy...)
	}
	return args
}

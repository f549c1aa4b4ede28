package flowcache

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

var seeds = flag.Int("seeds", 1, "`number` of seeds for the differential test")

const (
	sources        = 3
	subnets        = 3
	hostsPerSubnet = 4
)

// router is a reactive application whose routes change. It runs on each controller
// of a bridge, and they take turns. Each subnet has a port, and entries with masks
// and priorities of its own.
type router struct {
	*bridge // the controller whose turn it is
	ports   [subnets]uint32
	adds    uint64
	// live has the entries that were added and not yet reported as removed.
	live map[string]of.FlowMod
	// told has what each controller has heard since the last comparison.
	told            []transcript
	misses, counted uint64
}

// transcript is what a controller was told, without what may differ between bridges.
type transcript struct{ misses, inspected, errors, reports []string }

func liveKey(match of.Match, priority uint16) string { return fmt.Sprint(priority, match.Key()) }

func newRouter(controllers []*bridge) *router {
	r := &router{bridge: controllers[0], ports: [subnets]uint32{2, 3, 4}, live: map[string]of.FlowMod{}, told: make([]transcript, len(controllers))}
	for i, c := range controllers {
		c.react = func(in of.PacketIn) {
			heard := &r.told[i].inspected
			if in.Reason == of.ReasonNoMatch {
				heard = &r.told[i].misses
			}
			if *heard = append(*heard, fmt.Sprintf("%+v", in)); c == r.bridge {
				r.packetIn(in)
			}
		}
	}
	return r
}

// entry returns the entry for a flow. The low byte of its cookie is for its subnet.
func (r *router) entry(src, dst int) of.FlowMod {
	id := dst / hostsPerSubnet
	r.adds++
	f := Add(append(Subnet(dst, 0), of.Exact(of.EthSrc, MAC(src))), Reported, Cookie(r.adds<<8|uint64(id+1), 0), To(r.ports[id]), Timeouts(2, 0))
	switch {
	case id == 1:
		f.Match, f.HardTimeout = Subnet(dst, 1), 20
	case id == 2 && src == 0 && dst%2 == 0: // overlaps the others
		f.Match, f.Priority = Subnet(dst, 1), 5
	}
	return f
}

func (r *router) packetIn(in of.PacketIn) {
	release := of.PacketOut{BufferID: in.BufferID, InPort: in.InPort, Data: in.Data}
	if in.Reason != of.ReasonNoMatch { // inspected, and sent back with a trailer
		release.Actions, release.Data = []of.Action{of.Output(of.PortInPort)}, append(in.Data, "seen"...)
		Check(r.t, r.conn.Send(release))
		return
	}
	r.misses++
	f := r.entry(int(in.Data[11]), int(in.Data[5]))
	r.live[liveKey(f.Match, f.Priority)] = f
	release.Actions = f.Instructions[0].Actions
	Check(r.t, r.conn.Send(f, release))
}

// reroute moves a subnet to another port, in one of the ways that OpenFlow has.
func (r *router) reroute(id int, port uint32, way int) {
	old, all := r.ports[id], Subnet(id*hostsPerSubnet, 2)
	r.ports[id] = port
	if r.conn.Version() == of.Version10 {
		way %= 4
	}
	switch way {
	case 0:
		r.send(FlowMod(of.FlowDelete, all))
	case 1:
		r.send(FlowMod(of.FlowDelete, Subnet(0, 8), OutPort(old)))
	case 2:
		for _, f := range r.live {
			if uint8(f.Cookie) == uint8(id+1) {
				r.send(FlowMod(of.FlowDeleteStrict, f.Match, Priority(f.Priority)))
			}
		}
	case 3: // OpenFlow 1.0 adds this if nothing matches, so it must be a good entry
		r.send(FlowMod(of.FlowModify, all, To(port), Timeouts(2, 0), Cookie(1<<64-1, 0), Priority(1)))
		if r.conn.Version() == of.Version10 {
			r.send(FlowMod(of.FlowDeleteStrict, all, Priority(1)))
		}
	case 4:
		r.send(FlowMod(of.FlowDelete, nil, Cookie(uint64(id+1), 0xff)))
	case 5:
		r.send(Bundle(1, FlowMod(of.FlowModify, nil, Cookie(uint64(id+1), 0xff), To(port)))...)
	case 6: // fails, so the route stays
		r.ports[id] = old
		r.send(Bundle(2, FlowMod(of.FlowModify, all, To(port)), Add(all, Doing(UseGroup(99))))...)
	}
}

// listen returns what each controller has been told since the last call. It fails
// unless they heard the same, errors apart.
func (r *router) listen(audit bool) []transcript {
	r.t.Helper()
	r.awaitReports()
	told := r.told
	r.told = make([]transcript, len(told))
	for i, c := range r.all {
		c.take(of.TypeBundleControl)
		for _, m := range c.take(of.TypeError) {
			refusal := Must(of.ParseRefusal(m))
			told[i].errors = append(told[i].errors, fmt.Sprint(refusal.Error.Error(), " of type ", refusal.Of))
		}
		for _, m := range c.take(of.TypeFlowRemoved) {
			report := Must(of.ParseFlowRemoved(m))
			if told[i].reports = append(told[i].reports, fmt.Sprintf("%+v", report)); i == 0 && audit {
				r.audit(report)
			}
		}
		slices.Sort(told[i].reports)
		own, first := told[i], told[0]
		if own.errors, first.errors = nil, nil; len(c.inbox) > 0 || !reflect.DeepEqual(own, first) {
			r.t.Fatalf("%s: one controller heard %v, and another %v and %x", r.name, first, own, c.inbox)
		}
	}
	return told
}

// audit checks that a FLOW_REMOVED is for a live entry, and sums its packets.
func (r *router) audit(report of.FlowRemoved) {
	key := liveKey(report.Match, report.Priority)
	if f, ok := r.live[key]; !ok || f.Cookie != report.Cookie || f.IdleTimeout != report.IdleTimeout {
		r.t.Fatalf("%s: FLOW_REMOVED %+v, but the live entry is %+v", r.name, report, f)
	}
	delete(r.live, key)
	r.counted += report.Packets
}

// checkDump checks that a dump has each entry that has not been reported, and no other.
func (r *router) checkDump() {
	r.t.Helper()
	var listed, live []uint64
	for _, f := range r.flows() {
		if f.IdleTimeout != 0 {
			listed = append(listed, f.Cookie)
		}
	}
	for f := range maps.Values(r.live) {
		live = append(live, f.Cookie)
	}
	slices.Sort(listed)
	if slices.Sort(live); !slices.Equal(listed, live) {
		r.t.Fatalf("%s lists the cookies %x, want %x", r.name, listed, live)
	}
}

// TestDifferential gives two bridges the same packets and changes of policy. The one
// with the proxy must deliver every packet as the other does, and its controllers
// must be told the same, but for fewer misses and later reports.
func TestDifferential(t *testing.T) {
	for seed := range uint64(*seeds) {
		for _, c := range []struct {
			controllers int
			evicting    bool
		}{{2, false}, {1 + int(seed%2), true}} {
			t.Run(fmt.Sprintf("seed %d, %d controllers, evicting %v", seed, c.controllers, c.evicting), func(t *testing.T) {
				EachVersion(t, func(t *testing.T, v of.Version) {
					differential(t, slices.Repeat([]of.Version{v}, c.controllers), seed, c.evicting)
				})
			})
		}
	}
}

func differential(t *testing.T, versions []of.Version, seed uint64, evicting bool) {
	n, v := newNetwork(t, func(c *Config) { c.MaxIdle, c.MaxStale = 15*time.Second, 25*time.Second }), versions[0]
	stock, proxied := newRouter(n.addSharedBridge("stock", false, versions...)), newRouter(n.addSharedBridge("proxied", true, versions...))
	both := []*router{stock, proxied}
	if evicting { // and so losing counters and reports
		for _, r := range both {
			Check(t, n.ovs.LimitTable(t.Context(), r.name, 0, sources+4, true))
		}
	}
	random := rand.New(rand.NewPCG(seed, uint64(v)))
	var routed uint64
	var diverted [sources]bool
	var refusals int
	for step := range 200 {
		src, dst, turn := random.IntN(sources), random.IntN(subnets*hostsPerSubnet), random.IntN(len(versions))
		for _, r := range both {
			r.bridge = r.all[turn]
		}
		switch choice := random.IntN(100); {
		case choice < 72:
			packet := Frame(src, dst)
			want, got := stock.deliver(packet), proxied.deliver(packet)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("step %d, host %d to %d: delivered %x, want %x", step, src, dst, got, want)
			}
			if !diverted[src] {
				routed++
			}
			continue
		case choice < 85:
			n.pass(time.Duration(1+random.IntN(30)) * 100 * time.Millisecond)
		case choice < 91:
			for _, r := range both {
				f := r.entry(src, dst)
				refused(v)(&f)
				r.send(f)
			}
		case choice < 96:
			// Open vSwitch 3.1 corrupts its heap when a bundle that evicts fails.
			port, way := 2+random.Uint32N(3), random.IntN(map[bool]int{false: 7, true: 6}[evicting])
			for _, r := range both {
				r.reroute(dst/hostsPerSubnet, port, way)
			}
		default: // a permanent entry drops or inspects what a source sends
			f := Add(of.Match{of.Exact(of.EthSrc, MAC(src))}, Priority(100), Timeouts(0, 0), []Edit{Doing(), To(of.PortController)}[dst%2])
			if diverted[src] = !diverted[src] && random.IntN(2) == 0; !diverted[src] {
				f.Command = of.FlowDeleteStrict
			}
			stock.send(f)
			proxied.send(f)
		}
		want, got := stock.listen(!evicting), proxied.listen(!evicting)
		for i := range want {
			if !slices.Equal(got[i].errors, want[i].errors) || !slices.Equal(got[i].inspected, want[i].inspected) {
				t.Fatalf("step %d: controller %d was told %v, want %v", step, i, got[i], want[i])
			}
			refusals += len(got[i].errors)
		}
		if !evicting {
			stock.checkDump()
			proxied.checkDump()
		}
	}

	if proxied.misses >= stock.misses || n.proxy.Hits() == 0 || refusals == 0 {
		t.Errorf("%d misses with the proxy, %d without and %d refusals, so the test shows nothing", proxied.misses, stock.misses, refusals)
	}
	if evicting {
		return
	}
	n.pass(3 * time.Second)
	proxied.listen(true)
	n.pass(18 * time.Second)
	for _, r := range both {
		if r.listen(true); len(r.live) > 0 || r.counted+r.misses != routed {
			t.Errorf("%s: no FLOW_REMOVED for %d entries; %d packets counted and %d missed, of %d", r.name, len(r.live), r.counted, r.misses, routed)
		}
	}
}

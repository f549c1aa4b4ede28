package flowcache

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

var seeds = flag.Int("seeds", 1, "`number` of seeds for the differential test")

const (
	sources        = 3
	subnets        = 3
	hostsPerSubnet = 4
)

// router is a reactive controller whose routes change. Each subnet has a port,
// and entries with masks and priorities of its own.
type router struct {
	*bridge
	ports [subnets]uint32
	// live has the entries that were added and not yet reported as removed.
	live            map[string]of.FlowMod
	misses, counted uint64
}

func liveKey(match of.Match, priority uint16) string { return fmt.Sprint(priority, match.Key()) }

func newRouter(b *bridge) *router {
	r := &router{bridge: b, ports: [subnets]uint32{2, 3, 4}, live: map[string]of.FlowMod{}}
	b.react = r.packetIn
	return r
}

func (r *router) packetIn(in of.PacketIn) {
	release := of.PacketOut{BufferID: in.BufferID, InPort: in.InPort, Data: in.Data}
	if in.Reason != of.ReasonNoMatch { // inspected, and sent back with a trailer
		release.Actions, release.Data = []of.Action{of.Output(of.PortInPort)}, append(in.Data, "seen"...)
		Check(r.t, r.conn.Send(release))
		return
	}
	r.misses++
	src, dst := int(in.Data[11]), int(in.Data[5])
	id := dst / hostsPerSubnet
	f := Add(append(Subnet(dst, 0), of.Exact(of.EthSrc, MAC(src))), Reported, Cookie(uint64(id+1), 0), To(r.ports[id]), Timeouts(2, 0))
	switch {
	case id == 1:
		f.Match, f.HardTimeout = Subnet(dst, 1), 20
	case id == 2 && src == 0 && dst%2 == 0: // overlaps the others
		f.Match, f.Priority = Subnet(dst, 1), 5
	}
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
			if f.Cookie == uint64(id+1) {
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

// audit checks that each FLOW_REMOVED is for a live entry, and sums its packets.
func (r *router) audit() {
	r.awaitReports()
	for _, m := range r.take(of.TypeFlowRemoved) {
		report := Must(of.ParseFlowRemoved(m))
		key := liveKey(report.Match, report.Priority)
		if _, ok := r.live[key]; !ok {
			r.t.Fatalf("%s: a second FLOW_REMOVED: %+v", r.name, report)
		}
		delete(r.live, key)
		r.counted += report.Packets
	}
}

// TestDifferential gives two bridges the same packets and changes of policy. One
// has the proxy, and must deliver every packet as the other does.
func TestDifferential(t *testing.T) {
	for seed := range uint64(*seeds) {
		for _, evicting := range []bool{false, true} {
			t.Run(fmt.Sprintf("seed %d, evicting %v", seed, evicting), func(t *testing.T) {
				EachVersion(t, func(t *testing.T, v of.Version) { differential(t, v, seed, evicting) })
			})
		}
	}
}

func differential(t *testing.T, v of.Version, seed uint64, evicting bool) {
	n := newNetwork(t, func(c *Config) { c.MaxIdle = 30 * time.Second })
	stock, proxied := newRouter(n.addBridge("stock", v, false)), newRouter(n.addBridge("proxied", v, true))
	both := []*router{stock, proxied}
	if evicting {
		for _, r := range both {
			Check(t, n.ovs.LimitTable(t.Context(), r.name, 0, sources+4, true))
		}
	}
	random := rand.New(rand.NewPCG(seed, uint64(v)))
	var routed uint64
	var diverted [sources]bool
	for step := range 300 {
		src, dst := random.IntN(sources), random.IntN(subnets*hostsPerSubnet)
		switch choice := random.IntN(100); {
		case choice < 80:
			packet := Frame(src, dst)
			want, got := stock.deliver(packet), proxied.deliver(packet)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("step %d, host %d to %d: delivered %x, want %x", step, src, dst, got, want)
			}
			if !diverted[src] {
				routed++
			}
			continue
		case choice < 91:
			n.pass(time.Duration(1+random.IntN(30)) * 100 * time.Millisecond)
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
		if !evicting {
			proxied.audit()
		}
	}

	if proxied.misses >= stock.misses || n.proxy.Hits() == 0 {
		t.Errorf("%d misses with the proxy and %d without, so the test shows nothing", proxied.misses, stock.misses)
	}
	if evicting {
		return // the switch loses counters and reports
	}
	n.pass(6 * time.Second)
	proxied.audit()
	n.pass(33 * time.Second)
	if proxied.audit(); len(proxied.live) > 0 || proxied.counted+proxied.misses != routed {
		t.Errorf("no FLOW_REMOVED for %d entries; %d packets counted and %d missed, of %d", len(proxied.live), proxied.counted, proxied.misses, routed)
	}
}

// TestRealControllers runs unmodified controllers with and without the proxy.
func TestRealControllers(t *testing.T) {
	testController := func(options ...string) func(*testing.T) string {
		return func(t *testing.T) string { return sandboxtest.TestController(t, append(options, "--max-idle=2")...) }
	}
	for name, c := range map[string]struct {
		start func(*testing.T) string
		hits  int // in each round after the first
	}{
		"os-ken":                        {func(t *testing.T) string { return sandboxtest.OSKenLearningSwitch(t, 2) }, 1},
		"ovs-testcontroller 1.0":        {testController("-O", "OpenFlow10"), 7},
		"ovs-testcontroller 1.3":        {testController("-O", "OpenFlow13"), 7},
		"ovs-testcontroller, wildcards": {testController("-O", "OpenFlow13", "--wildcards"), 2},
		"ovs-testcontroller, defaults":  {testController(), 7},
	} {
		t.Run(name, func(t *testing.T) {
			n, address := newNetwork(t), c.start(t)
			n.attach("stock", address)
			relayed(t, n.proxy, n.connect("proxied"), Must(net.Dial("tcp", address)))
			// The controller floods this once it is ready, and so learns of host 2.
			greeting := Frame(2, 9)
			for _, name := range []string{"stock", "proxied"} {
				sandboxtest.Eventually(t, "the controller of "+name, func() bool {
					Check(t, n.ovs.Inject(t.Context(), name, 2, greeting))
					return len(Must(n.ovs.Sent(name))) > 0
				})
			}
			deliver := func(name string, frame []byte) (sent map[int][][]byte) {
				Check(t, n.ovs.Inject(t.Context(), name, 1, frame))
				sandboxtest.Eventually(t, "a packet to leave "+name, func() bool {
					sent = Must(n.ovs.Sent(name))
					for port := range sent {
						sent[port] = slices.DeleteFunc(sent[port], func(f []byte) bool { return slices.Equal(f, greeting) })
					}
					maps.DeleteFunc(sent, func(_ int, frames [][]byte) bool { return len(frames) == 0 })
					return len(sent) > 0
				})
				return sent
			}
			const rounds = 3
			for range rounds {
				for _, frame := range KindsOfFrame(1, 2) {
					want, got := deliver("stock", frame), deliver("proxied", frame)
					if !reflect.DeepEqual(got, want) || !slices.EqualFunc(got[2], [][]byte{frame}, slices.Equal) {
						t.Fatalf("delivered %x, want %x", got, want)
					}
				}
				n.pass(3 * time.Second)
			}
			if want := uint64(c.hits * (rounds - 1)); n.proxy.Hits() != want {
				t.Errorf("%d hits, want %d", n.proxy.Hits(), want)
			}
		})
	}
}

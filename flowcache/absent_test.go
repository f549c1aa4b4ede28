package flowcache

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// mortal is a bridge whose controller can go down and come back.
type mortal struct {
	*bridge
	proxied bool
	version of.Version
	socket  string
	link    net.Conn     // the controller's end
	relayed <-chan error // if proxied
}

func (n *network) addMortal(name string, v of.Version, proxied bool) *mortal {
	m := &mortal{bridge: &bridge{network: n, name: name}, proxied: proxied, version: v, socket: filepath.Join(n.ovs.Dir(), name+".controller")}
	m.all = []*bridge{m.bridge}
	Check(n.t, n.ovs.AddBridge(n.t.Context(), name, 4, "controller=@c", "--", "--id=@c", "create", "Controller",
		`target="unix:`+m.socket+`"`, "inactivity_probe=0", "max_backoff=1000"))
	return m
}

// comeBack lets time pass until each bridge has connected.
func comeBack(all ...*mortal) {
	t, listeners := all[0].t, make([]*net.UnixListener, len(all))
	for i, m := range all {
		listeners[i] = Must(net.ListenUnix("unix", &net.UnixAddr{Name: m.socket}))
		defer listeners[i].Close()
	}
	all[0].pass(time.Second)
	for i, m := range all {
		Check(t, listeners[i].SetDeadline(time.Now().Add(time.Minute)))
		if m.link = Must(listeners[i].Accept()); m.proxied {
			near, far := sockets(t)
			m.link, m.relayed = far, relayed(t, m.proxy, m.link, near)
		}
		m.greet(m.link, m.version)
		Check(t, m.ovs.Reconfigure(t.Context()))
	}
}

func (m *mortal) goDown() {
	if Check(m.t, m.link.Close()); m.proxied {
		Check(m.t, <-m.relayed)
	}
	Check(m.t, m.ovs.Turn(m.t.Context(), 2))
}

// forward sends a frame in at a port, with no help from a controller, and returns the
// ports by which it left.
func (m *mortal) forward(port int, frame []byte) []int {
	Check(m.t, m.ovs.Inject(m.t.Context(), m.name, port, frame))
	return slices.Sorted(maps.Keys(Must(m.ovs.Sent(m.name))))
}

// has reports whether the switch itself has an entry between two hosts.
func (m *mortal) has(src, dst int) bool {
	return strings.Contains(m.ofctl("dump-flows"), fmt.Sprintf("dl_src=02:00:00:00:00:%02x,dl_dst=02:00:00:00:00:%02x", src, dst))
}

// Entries that the proxy has put back last through an outage, and end after it as
// entries that have idled out. It leaves alone one that somebody has added meanwhile.
func TestRevivedEntriesOutlastTheController(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		m := newNetwork(t, func(c *Config) { c.MaxStale = 10 * time.Second }).addMortal("br0", v, true)
		if comeBack(m); v != of.Version10 {
			m.send(MissEntry())
		}
		m.send(Add(Pair(1, 2), Reported), Add(Pair(1, 3)), Add(Pair(1, 4)))
		m.expect(Frame(1, 2), 2)
		m.pass(6 * time.Second)
		sandboxtest.Eventually(t, "the entry to idle out", func() bool { return !m.has(1, 2) })
		m.awaitReports()
		for dst := 2; dst <= 4; dst++ {
			m.expect(Frame(1, dst), 2)
		}
		const outages, steps = 2, 4
		for outage := range outages { // the first return is too short for anything to happen
			if outage > 0 {
				comeBack(m)
			}
			m.goDown()
			for range steps {
				m.pass(3 * time.Second)
				for dst := 2; dst <= 4; dst++ {
					if got := m.forward(1, Frame(1, dst)); !slices.Equal(got, []int{2}) {
						t.Fatalf("with no controller, the packet for host %d left by %v", dst, got)
					}
				}
			}
		}
		m.ofctl("add-flow", "priority=10,idle_timeout=5,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:04,actions=output:2")
		comeBack(m)
		m.pass(500 * time.Millisecond)
		if r := m.removals(1)[0]; r.Reason != of.RemovedIdleTimeout || r.Packets != 2+outages*steps {
			t.Errorf("%+v", r)
		}
		m.expect(Frame(1, 2), asked)
		m.expect(Frame(1, 3), asked)
		m.expect(Frame(1, 4), 2)
	})
}

// TestDifferentialWithNoController gives two bridges the same flows, which pause and
// then stay busy while the controllers are down, ports flap and hosts seem to move.
func TestDifferentialWithNoController(t *testing.T) {
	for seed := range uint64(*seeds) {
		for _, v := range []of.Version{of.Version10, of.Version13} {
			t.Run(fmt.Sprintf("seed %d, %v", seed, v), func(t *testing.T) { differentialWithNoController(t, v, seed) })
		}
	}
}

func differentialWithNoController(t *testing.T, v of.Version, seed uint64) {
	const hosts, outages, maxStale = 4, 3, 20 * time.Second
	type flow struct{ src, dst int } // host n is on port n
	n, random := newNetwork(t, func(c *Config) { c.MaxStale = maxStale }), rand.New(rand.NewPCG(seed, uint64(v)))
	stock, proxied := n.addMortal("stock", v, false), n.addMortal("proxied", v, true)
	tw := twins{stock.bridge, proxied.bridge}
	comeBack(stock, proxied)
	for _, m := range []*mortal{stock, proxied} {
		if learn(m.bridge, Pair); v != of.Version10 {
			m.send(MissEntry())
		}
	}
	var flows []flow
	for src := 1; src <= hosts; src++ {
		tw.send(src, announcement(src))
		flows = append(flows, flow{src, src%hosts + 1}, flow{src, (src+1)%hosts + 1})
	}
	atStake := 0
	for range outages {
		revived, wake := map[flow]bool{}, map[flow]int{}
		for _, f := range flows {
			wake[f] = random.IntN(5)
		}
		for step := range 5 {
			n.pass(3 * time.Second)
			for _, f := range flows {
				if hits := n.proxy.Hits(); step == 0 || step >= wake[f] {
					tw.send(f.src, Frame(f.src, f.dst))
					revived[f] = revived[f] || n.proxy.Hits() > hits
				}
			}
		}
		stock.goDown()
		proxied.goDown()
		for range 4 + random.IntN(8) {
			switch host := 1 + random.IntN(hosts); random.IntN(4) {
			case 0:
				for _, up := range []bool{false, true} {
					Check(t, n.ovs.SetLink(t.Context(), stock.name, host, up))
					Check(t, n.ovs.SetLink(t.Context(), proxied.name, host, up))
				}
			case 1:
				stock.forward(host%hosts+1, announcement(host))
				proxied.forward(host%hosts+1, announcement(host))
			}
			n.pass(3 * time.Second)
			for _, f := range flows {
				want, got := stock.forward(f.src, Frame(f.src, f.dst)), proxied.forward(f.src, Frame(f.src, f.dst))
				if len(want) == 0 || !slices.Equal(got, want) {
					t.Fatalf("with no controller, %v left by the ports %v, and without the proxy by %v", f, got, want)
				}
				if revived[f] {
					atStake++
				}
			}
		}
		comeBack(stock, proxied)
		n.pass(500 * time.Millisecond)
		Check(t, n.proxy.Sync(t.Context())) // for what the poll has brought about
		for _, f := range flows {
			if proxied.has(f.src, f.dst) == revived[f] {
				t.Fatalf("with the controller back, the entry of %v should be gone: %v", f, revived[f])
			}
		}
	}
	if t.Logf("%d packets of revived entries were delivered with no controller", atStake); atStake == 0 {
		t.Error("so the test shows nothing")
	}
}

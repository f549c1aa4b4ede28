package flowcache

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// network is an unpatched Open vSwitch and a proxy on one stopped clock.
type network struct {
	t     *testing.T
	ovs   *sandbox.Sandbox
	proxy *Proxy
	clock atomic.Int64
	// markers numbers the packets that drain sends.
	markers int
}

func newNetwork(t *testing.T, edits ...func(*Config)) *network {
	t.Helper()
	t.Parallel()
	n := &network{t: t, ovs: sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true})}
	t.Cleanup(func() {
		if t.Failed() && testing.Verbose() {
			t.Log(n.ovs.Log(sandbox.Switch))
		}
	})
	n.proxy = newProxy(t, append(edits, func(c *Config) {
		c.Clock = func() time.Duration { return time.Duration(n.clock.Load()) }
	})...)
	return n
}

// pass moves the clock in steps, with the sweeps and polls that fall due.
func (n *network) pass(d time.Duration) {
	n.t.Helper()
	for ; d > 0; d -= 3 * time.Second {
		step := min(d, 3*time.Second)
		n.clock.Add(int64(step))
		Check(n.t, n.ovs.Warp(n.t.Context(), step))
		Check(n.t, n.proxy.Sync(n.t.Context()))
	}
}

// attach adds a bridge with four ports and a controller at each address.
func (n *network) attach(name string, addresses ...string) {
	n.t.Helper()
	var settings []string
	for i, address := range addresses {
		id := fmt.Sprint("@c", i)
		settings = append(settings, "--", "--id="+id, "create", "Controller", `target="tcp:`+address+`"`,
			"inactivity_probe=0", "connection_mode=out-of-band", "--", "add", "Bridge", name, "controller", id)
	}
	Check(n.t, n.ovs.AddBridge(n.t.Context(), name, 4, settings...))
}

// connect adds a bridge, and returns the connections that it makes to some controllers.
func (n *network) connect(name string, controllers int) (conns []net.Conn) {
	n.t.Helper()
	listeners, addresses := make([]net.Listener, controllers), make([]string, controllers)
	for i := range listeners {
		listeners[i] = listen(n.t)
		defer listeners[i].Close()
		addresses[i] = listeners[i].Addr().String()
	}
	n.attach(name, addresses...)
	for _, listener := range listeners {
		conn := Must(listener.Accept())
		n.t.Cleanup(func() { _ = conn.Close() })
		conns = append(conns, conn)
	}
	return conns
}

// relayed runs p between two connections until the test ends, and returns a
// channel for the result.
func relayed(t testing.TB, p *Proxy, sw, controller net.Conn) <-chan error {
	result, done := make(chan error, 1), make(chan struct{})
	go func() {
		defer close(done)
		result <- p.Relay(t.Context(), sw, controller)
	}()
	t.Cleanup(func() { <-done })
	return result
}

// bridge is one controller's connection to a bridge, with the test as that controller.
// Unlike harness/controller, it sends only what the test says and keeps all that it
// is told. Unlike the peer of ovs-patches/proof, the switch dials it, so that the
// proxy can stand between them.
type bridge struct {
	*network
	name string
	conn *of.Conn
	// all has each controller of the bridge, this one included.
	all   []*bridge
	slave bool
	// inbox has what the controller has received and not yet looked at.
	inbox []of.Message
	// react, if set, takes the packet-ins instead.
	react func(of.PacketIn)
}

func (n *network) addBridge(name string, v of.Version, proxied bool) *bridge {
	n.t.Helper()
	return n.addSharedBridge(name, proxied, v)[0]
}

// addSharedBridge adds a bridge with one controller for each version given.
func (n *network) addSharedBridge(name string, proxied bool, versions ...of.Version) []*bridge {
	n.t.Helper()
	all := make([]*bridge, len(versions))
	for i, conn := range n.connect(name, len(versions)) {
		if proxied {
			near, far := sockets(n.t)
			relayed(n.t, n.proxy, conn, near)
			conn = far
		}
		all[i] = &bridge{network: n, name: name, all: all}
		all[i].greet(conn, versions[i])
	}
	Check(n.t, n.ovs.Reconfigure(n.t.Context()))
	if versions[0] != of.Version10 {
		all[0].send(MissEntry())
	}
	return all
}

// greet makes conn the controller's connection.
func (b *bridge) greet(conn net.Conn, v of.Version) {
	b.t.Helper()
	b.t.Cleanup(func() { _ = conn.Close() })
	Check(b.t, conn.SetDeadline(time.Now().Add(5*time.Minute)))
	b.conn = of.NewConn(conn)
	Check(b.t, b.conn.Handshake(b.t.Context(), v))
	b.call(of.FeaturesRequest{})
}

func newBridge(t *testing.T, v of.Version, edits ...func(*Config)) *bridge {
	t.Helper()
	return newNetwork(t, edits...).addBridge("br0", v, true)
}

func (b *bridge) call(request of.Body) []of.Message {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.t.Context(), time.Minute)
	defer cancel()
	reply, err := b.conn.Call(ctx, request, b.receive)
	Check(b.t, err)
	return reply
}

// send returns when the switch has handled the messages.
func (b *bridge) send(bodies ...of.Body) {
	b.t.Helper()
	Check(b.t, b.conn.Send(bodies...))
	b.call(of.BarrierRequest{})
}

// isMarker reports whether m is the packet-in of some controller's marker.
func isMarker(m of.Message) bool {
	return m.Type() == of.TypePacketIn && bytes.Contains(m, of.Exact(of.EthSrc, MAC(markerHost)).Value)
}

const markerHost = 0xfffe

// settle returns when the controllers have dealt with all packet-ins so far.
func (b *bridge) settle() {
	b.t.Helper()
	for again := true; again; {
		hits := b.proxy.Hits()
		again = false
		for _, c := range b.all {
			again = c.drain() || again
		}
		again = again || b.proxy.Hits() != hits
	}
}

// drain reads up to now, and reports whether the controller reacted to anything. Barrier
// replies overtake packet-ins, but a marker sent to the controller port does not.
func (b *bridge) drain() (reacted bool) {
	if b.slave { // which may send no packet, and is sent none
		b.send()
		return false
	}
	b.markers++
	marker := Frame(markerHost, b.markers)
	Check(b.t, b.conn.Send(of.PacketOut{
		BufferID: of.NoBuffer, InPort: of.PortController, Actions: []of.Action{of.Output(of.PortController)}, Data: marker,
	}))
	Check(b.t, b.conn.Flush())
	for m := b.next(); !bytes.HasSuffix(m, marker); m = b.next() {
		if m.Type() == of.TypePacketIn && b.react != nil && !isMarker(m) {
			b.react(Must(of.ParsePacketIn(m)))
			reacted = true
		} else {
			b.receive(m)
		}
	}
	return reacted
}

func (b *bridge) next() of.Message {
	m, err := b.conn.Receive()
	Check(b.t, err)
	return m
}

func (b *bridge) receive(m of.Message) {
	if !isMarker(m) {
		b.inbox = append(b.inbox, m)
	}
}

// take removes the messages of one type from the inbox.
func (b *bridge) take(kind of.Type) []of.Message {
	found := OfType(b.inbox, kind)
	b.inbox = slices.DeleteFunc(b.inbox, func(m of.Message) bool { return m.Type() == kind })
	return found
}

// deliver sends a frame in at port 1, and returns what came out, by port.
func (b *bridge) deliver(frame []byte) map[int][][]byte {
	b.t.Helper()
	return b.deliverFrom(1, frame)
}

func (b *bridge) deliverFrom(port int, frame []byte) map[int][][]byte {
	b.t.Helper()
	Check(b.t, b.ovs.Inject(b.t.Context(), b.name, port, frame))
	b.settle()
	b.settle() // the proxy may have answered before the first began
	return Must(b.ovs.Sent(b.name))
}

// asked stands for the controller in expect.
const asked = -1

// expect checks that a frame goes to just one port, or to the controller.
func (b *bridge) expect(frame []byte, port int) {
	b.t.Helper()
	var got []int
	for port, frames := range b.deliver(frame) {
		got = append(got, slices.Repeat([]int{port}, len(frames))...)
	}
	got = append(got, slices.Repeat([]int{asked}, len(b.take(of.TypePacketIn)))...)
	if !slices.Equal(got, []int{port}) {
		b.t.Fatalf("the packet went to %v, want %d (%d is the controller)", got, port, asked)
	}
}

// idleOut lets entries of add expire, until the proxy has n inactive ones.
func (b *bridge) idleOut(n int64) {
	b.t.Helper()
	b.pass(12 * time.Second)
	sandboxtest.Eventually(b.t, "entries to become inactive", func() bool { return b.proxy.inactive() == n })
}

// removals waits for n FLOW_REMOVED messages, and checks that no more have come.
func (b *bridge) removals(n int) (reports []of.FlowRemoved) {
	b.t.Helper()
	sandboxtest.Eventually(b.t, "FLOW_REMOVED", func() bool {
		b.settle()
		return len(OfType(b.inbox, of.TypeFlowRemoved)) >= n
	})
	for _, m := range b.take(of.TypeFlowRemoved) {
		reports = append(reports, Must(of.ParseFlowRemoved(m)))
	}
	if len(reports) != n {
		b.t.Fatalf("got %+v, want %d FLOW_REMOVED", reports, n)
	}
	return reports
}

// flows returns the entries that the controller sees, but for table-miss entries.
func (b *bridge) flows() (flows []of.FlowStats) {
	b.t.Helper()
	for _, m := range b.call(of.AllFlows()) {
		flows = append(flows, Must(of.ParseFlowStatsReply(m)).Flows...)
	}
	return slices.DeleteFunc(flows, func(f of.FlowStats) bool { return f.Priority == 0 })
}

func (b *bridge) ofctl(args ...string) string {
	b.t.Helper()
	return Must(b.ovs.Ofctl(b.t.Context(), slices.Insert(args, 1, b.name)...))
}

// awaitReports returns when the switch has sent every FLOW_REMOVED that is due.
// It sends them in order, so that of a new entry comes last.
func (b *bridge) awaitReports() {
	b.t.Helper()
	const sentinel = 0x5e
	match := of.Match{of.Exact(of.EthType, 0x88b5), of.Exact(of.EthSrc, sentinel), of.Exact(of.EthDst, sentinel)}
	b.send(Add(match, Reported, Cookie(sentinel, 0), Timeouts(0, 0), Priority(999)), FlowMod(of.FlowDeleteStrict, match, Priority(999)))
	isSentinel := func(m of.Message) bool {
		r, err := of.ParseFlowRemoved(m)
		return err == nil && r.Cookie == sentinel
	}
	for _, c := range b.all {
		for !c.slave && !slices.ContainsFunc(c.inbox, isSentinel) {
			c.receive(c.next())
		}
		c.inbox = slices.DeleteFunc(c.inbox, isSentinel)
	}
}

// become asks for a role. OpenFlow 1.0 has only Nicira's message for that.
func (b *bridge) become(role of.Role) {
	b.t.Helper()
	request := of.Raw{Type: of.TypeRoleRequest, Payload: []byte{3: byte(role), 15: 0}}
	if b.conn.Version() == of.Version10 {
		request = of.Raw{Type: of.TypeExperimenter, Payload: []byte{2: 0x23, 0x20, 7: 10, 11: byte(role - of.RoleEqual)}}
	}
	b.call(request)
	for _, other := range b.all {
		other.slave = other.slave || role == of.RoleMaster
	}
	b.slave = role == of.RoleSlave
}

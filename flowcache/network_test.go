package flowcache

import (
	"bytes"
	"context"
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
}

func newNetwork(t *testing.T, edits ...func(*Config)) *network {
	t.Helper()
	t.Parallel()
	n := &network{t: t, ovs: sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true})}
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

// attach adds a bridge with four ports and a controller at an address.
func (n *network) attach(name, address string) {
	n.t.Helper()
	Check(n.t, n.ovs.AddBridge(n.t.Context(), name, 4))
	Must(n.ovs.Vsctl(n.t.Context(), "--", "--id=@c", "create", "Controller", `target="tcp:`+address+`"`,
		"inactivity_probe=0", "connection_mode=out-of-band", "--", "set", "Bridge", name, "controller=@c"))
}

// connect adds a bridge, and returns the connection that it makes.
func (n *network) connect(name string) net.Conn {
	n.t.Helper()
	listener := listen(n.t)
	defer listener.Close()
	n.attach(name, listener.Addr().String())
	conn := Must(listener.Accept())
	n.t.Cleanup(func() { _ = conn.Close() })
	return conn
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

// bridge is a bridge whose controller is the test.
type bridge struct {
	*network
	name string
	conn *of.Conn
	// inbox has what the controller has received and not yet looked at.
	inbox []of.Message
	// react, if set, takes the packet-ins instead.
	react func(of.PacketIn)
}

func (n *network) addBridge(name string, v of.Version, proxied bool) *bridge {
	n.t.Helper()
	conn := n.connect(name)
	if proxied {
		near, far := sockets(n.t)
		relayed(n.t, n.proxy, conn, near)
		conn = far
	}
	Check(n.t, conn.SetDeadline(time.Now().Add(5*time.Minute)))
	b := &bridge{network: n, name: name, conn: of.NewConn(conn)}
	Check(n.t, b.conn.Handshake(n.t.Context(), v))
	b.call(of.FeaturesRequest{})
	if v != of.Version10 {
		b.send(MissEntry())
	}
	return b
}

func newBridge(t *testing.T, v of.Version, edits ...func(*Config)) *bridge {
	t.Helper()
	return newNetwork(t, edits...).addBridge("br0", v, true)
}

func (b *bridge) call(request of.Body) []of.Message {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.t.Context(), time.Minute)
	defer cancel()
	reply, err := b.conn.Call(ctx, request, func(m of.Message) { b.inbox = append(b.inbox, m) })
	Check(b.t, err)
	return reply
}

// send returns when the switch has handled the messages.
func (b *bridge) send(bodies ...of.Body) {
	b.t.Helper()
	Check(b.t, b.conn.Send(bodies...))
	b.call(of.BarrierRequest{})
}

// settle returns when all packet-ins so far have been dealt with. Barrier replies
// overtake packet-ins, but a marker sent to the controller port does not.
func (b *bridge) settle() {
	b.t.Helper()
	marker := Frame(0xfffe, 0xffff)
	for again := true; again; {
		hits := b.proxy.Hits()
		Check(b.t, b.conn.Send(of.PacketOut{
			BufferID: of.NoBuffer, InPort: of.PortController, Actions: []of.Action{of.Output(of.PortController)}, Data: marker,
		}))
		Check(b.t, b.conn.Flush())
		again = false
		for m := Must(b.conn.Receive()); !bytes.HasSuffix(m, marker); m = Must(b.conn.Receive()) {
			if m.Type() == of.TypePacketIn && b.react != nil {
				b.react(Must(of.ParsePacketIn(m)))
				again = true
			} else {
				b.inbox = append(b.inbox, m)
			}
		}
		again = again || b.proxy.Hits() != hits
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
	Check(b.t, b.ovs.Inject(b.t.Context(), b.name, 1, frame))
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
	for {
		for i, m := range b.inbox {
			if r, err := of.ParseFlowRemoved(m); err == nil && r.Cookie == sentinel {
				b.inbox = append(b.inbox[:i], b.inbox[i+1:]...)
				return
			}
		}
		b.inbox = append(b.inbox, Must(b.conn.Receive()))
	}
}

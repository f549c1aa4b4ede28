package proof

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
)

const (
	bridge    = "br0"
	portCount = 4
)

// peer is one of the two switches, with its controller's connection. Unlike
// harness/controller, it sends only what a test says and records all it is told.
//
// Its sweeps are held, so entries expire only when the test says so. That makes
// a run repeatable, and lets any step follow a hit that the switch has not yet
// noticed.
type peer struct {
	*sandbox.Sandbox
	t          *testing.T
	controller *openflow.Conn
	observer   *openflow.Conn // always OpenFlow 1.3, for flow dumps

	flows     flows
	farewells []openflow.FlowRemoved // every one so far
	packetIns []openflow.PacketIn
	refusals  []string
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPeer(t *testing.T, s *sandbox.Sandbox, version openflow.Version, settings []string) *peer {
	must(t, s.AddBridge(t.Context(), bridge, portCount, settings...))
	return connect(t, s, version, s.OpenFlowSocket(bridge))
}

// newPrimaryPeer is newPeer for a test that is the bridge's primary controller,
// whose version says whether a packet that matches nothing is sent or dropped.
func newPrimaryPeer(t *testing.T, s *sandbox.Sandbox, version openflow.Version, settings []string) *peer {
	socket := filepath.Join(s.Dir(), bridge+".controller")
	must(t, s.AddBridge(t.Context(), bridge, portCount, slices.Concat(settings, controllerSettings("punix:"+socket))...))
	return connect(t, s, version, socket)
}

// controllerSettings give a bridge a primary controller. They must come last.
func controllerSettings(target string) []string {
	return []string{
		"controller=@c", "--", "--id=@c", "create", "Controller",
		fmt.Sprintf("target=%q", target), "type=primary", "inactivity_probe=0",
	}
}

func connect(t *testing.T, s *sandbox.Sandbox, version openflow.Version, socket string) *peer {
	p := &peer{Sandbox: s, t: t, flows: flows{}}
	p.controller, p.observer = p.dial(socket, version), p.dial(s.OpenFlowSocket(bridge), openflow.Version13)
	// A non-zero miss_send_len turns on asynchronous messages.
	p.send(openflow.Raw{Type: openflow.TypeSetConfig, Payload: []byte{0, 0, 0xff, 0xff}})
	must(t, s.HoldSweeps(t.Context(), true))
	return p
}

func (p *peer) dial(path string, version openflow.Version) *openflow.Conn {
	socket, err := net.Dial("unix", path)
	must(p.t, err)
	conn := openflow.NewConn(socket)
	p.t.Cleanup(func() { _ = conn.Close() })
	must(p.t, conn.Handshake(p.t.Context(), version))
	return conn
}

// sweep moves the clock by d, if at all, and lets entries expire.
func (p *peer) sweep(d time.Duration) error {
	if d == 0 {
		return p.Sweep(p.t.Context())
	}
	return p.Warp(p.t.Context(), d)
}

// sweepBoth sweeps two switches at once, since each mostly sleeps.
func sweepBoth(t *testing.T, a, b *peer, d time.Duration) {
	first := make(chan error)
	go func() { first <- a.sweep(d) }()
	must(t, errors.Join(b.sweep(d), <-first))
}

func (p *peer) vsctl(args ...string) {
	_, err := p.Vsctl(p.t.Context(), args...)
	must(p.t, err)
}

// send sends messages, waits until they are handled, and returns the errors.
func (p *peer) send(bodies ...openflow.Body) []string {
	p.refusals = nil
	must(p.t, p.controller.Send(bodies...))
	_, err := p.controller.Call(p.t.Context(), openflow.BarrierRequest{}, p.receive)
	must(p.t, err)
	return p.refusals
}

func (p *peer) receive(m openflow.Message) {
	switch m.Type() {
	case openflow.TypeError:
		refusal, err := openflow.ParseError(m)
		must(p.t, err)
		p.refusals = append(p.refusals, fmt.Sprintf("type %d code %d", refusal.Type, refusal.Code))
	case openflow.TypePacketIn:
		in, err := openflow.ParsePacketIn(m)
		must(p.t, err)
		p.packetIns = append(p.packetIns, in)
	case openflow.TypeFlowRemoved:
		removed, err := openflow.ParseFlowRemoved(m)
		must(p.t, err)
		p.farewells = append(p.farewells, removed)
	}
}

// apply sends one flow-mod as it is, or several as an atomic bundle.
func (p *peer) apply(mods ...mod) []string {
	if len(mods) == 1 {
		return p.send(mods[0].wire())
	}
	const flags = openflow.BundleAtomic | openflow.BundleOrdered
	bodies := []openflow.Body{openflow.BundleControl{Op: openflow.BundleOpen, Flags: flags}}
	for _, m := range mods {
		bodies = append(bodies, openflow.BundleAdd{Flags: flags, Body: m.wire()})
	}
	return p.send(append(bodies, openflow.BundleControl{Op: openflow.BundleCommit, Flags: flags})...)
}

func (p *peer) flowStats() []openflow.FlowStats {
	parts, err := p.observer.Call(p.t.Context(), openflow.AllFlows(), nil)
	must(p.t, err)
	var all []openflow.FlowStats
	for _, part := range parts {
		reply, err := openflow.ParseFlowStatsReply(part)
		must(p.t, err)
		all = append(all, reply.Flows...)
	}
	return all
}

func (p *peer) dump() flows {
	all := flows{}
	for _, stats := range p.flowStats() {
		e := entryOf(stats)
		if all.has(e.key) {
			p.t.Fatalf("the switch has %v twice", e.key)
		}
		all[e.key] = e
	}
	return all
}

// journey is what became of a packet.
type journey struct {
	ports        []int // by which it left, once for each copy
	misses, taps int
	installed    []mod // by the controller
}

// forward plays the reactive controller for one packet: at each miss it adds
// the entry that answer gives, and sends the packet on as that entry would.
func (p *peer) forward(pkt packet, answer func(table uint8) entry) journey {
	const ethSrcOffset = 6
	var j journey
	must(p.t, p.Inject(p.t.Context(), bridge, int(pkt[inPort]), pkt.frame(p.t)))
	for p.send(); len(p.packetIns) > 0; p.send() {
		in := p.packetIns[0]
		p.packetIns = p.packetIns[1:]
		if in.Data[ethSrcOffset] == tapMark {
			j.taps++
			continue
		}
		j.misses++
		m := add(answer(in.Table))
		if len(p.apply(m)) == 0 {
			j.installed = append(j.installed, m)
		}
		switch {
		case m.action.kind == learn && len(j.installed) > 0: // A packet-out fails whole if it cannot learn.
			must(p.t, p.Inject(p.t.Context(), bridge, int(in.InPort), in.Data))
		case m.action.kind != ask:
			out := openflow.PacketOut{BufferID: openflow.NoBuffer, InPort: in.InPort, Actions: m.action.wire(), Data: in.Data}
			if refusals := p.send(out); len(refusals) > 0 {
				p.t.Fatalf("packet-out refused: %v", refusals)
			}
			must(p.t, p.Turn(p.t.Context(), 1)) // Any further packet-in is sent in the next turn.
		}
	}
	sent, err := p.Sent(bridge)
	must(p.t, err)
	for _, port := range slices.Sorted(maps.Keys(sent)) {
		j.ports = append(j.ports, slices.Repeat([]int{port}, len(sent[port]))...)
	}
	return j
}

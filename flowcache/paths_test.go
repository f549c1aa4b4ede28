package flowcache

import (
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

// In each case two switches have one path's entries. The first has been revived, and
// the second is inactive.
func TestPathEndsWhole(t *testing.T) {
	for name, c := range map[string]struct {
		event func(first, second *bridge)
		want  int
	}{
		"not without a cause":   {func(_, _ *bridge) {}, 2},
		"when a hop is deleted": {func(_, second *bridge) { second.send(FlowMod(of.FlowDelete, Pair(1, 2))) }, asked},
		"when its port goes down": {func(_, second *bridge) {
			Check(second.t, second.ovs.SetLink(second.t.Context(), second.name, 3, false))
		}, asked},
		"when it has been idle too long": {func(first, _ *bridge) {
			for range 4 {
				first.deliver(Frame(1, 2))
				first.pass(3 * time.Second)
			}
		}, asked},
		"when its host moves": {func(_, second *bridge) { second.deliverFrom(4, announcement(2)) }, asked},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, func(c *Config) { c.MaxIdle = 12 * time.Second })
			first, second := n.addBridge("s1", of.Version13, true), n.addBridge("s2", of.Version10, true)
			second.send(Add(append(Pair(1, 2), of.Exact(of.InPort, 4)), To(3)))
			first.send(Add(append(Pair(1, 2), of.Exact(of.InPort, 1))))
			first.idleOut(2)
			first.expect(Frame(1, 2), 2)
			c.event(first, second)
			second.settle()
			first.settle()
			first.take(of.TypePacketIn)
			first.expect(Frame(1, 2), c.want)
		})
	}
}

func TestPathIsCachedWholeOrNotAtAll(t *testing.T) {
	n := newNetwork(t)
	first, second := n.addBridge("s1", of.Version13, true), n.addBridge("s2", of.Version13, true)
	rewriting := Doing(of.Apply(of.SetField(of.IPv4Dst, IP(9)), of.Output(2)))
	second.send(Add(ipPair(1, 2), rewriting), Add(ipPair(1, 4)), Add(ipPair(1, 4)))
	first.send(Add(ipPair(1, 2)), Add(ipPair(1, 3)), Add(ipPair(1, 4)))
	second.send(Add(ipPair(1, 3), rewriting))
	first.idleOut(2)
	first.expect(Frame(1, 2), asked)
	first.expect(Frame(1, 3), asked)
	first.expect(Frame(1, 4), 2)
}

// A controller deletes the first hop of a new path, and at once installs all of it again.
func TestPathThatIsInstalledAgain(t *testing.T) {
	for name, firstHopFirst := range map[string]bool{"first hop first": true, "first hop last": false} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			first, second := n.addBridge("s1", of.Version13, true), n.addBridge("s2", of.Version13, true)
			first.send(Add(Pair(1, 2)), FlowMod(of.FlowDelete, Pair(1, 2)))
			order := map[bool][]*bridge{true: {first, second}, false: {second, first}}
			for _, b := range order[firstHopFirst] {
				b.send(Add(Pair(1, 2)))
			}
			n.pass(12 * time.Second)
			first.expect(Frame(1, 2), asked)
		})
	}
}

// Two paths for one flow merge in the first switch, and share the hop in the second.
func TestPathsThatShareAHop(t *testing.T) {
	n := newNetwork(t)
	first, second := n.addBridge("s1", of.Version13, true), n.addBridge("s2", of.Version13, true)
	from := func(port uint64) of.Match { return append(Pair(1, 2), of.Exact(of.InPort, port)) }
	second.send(Add(Pair(1, 2)))
	first.send(Add(from(1)), Add(from(3)))
	first.idleOut(3)
	first.send(FlowMod(of.FlowDelete, from(3)))
	first.expect(Frame(1, 2), asked)
}

// The path stays in the switches while one of them has no controller.
func TestPathThroughASwitchThatIsAway(t *testing.T) {
	n := newNetwork(t)
	first, second := n.addMortal("s1", of.Version10, true), n.addMortal("s2", of.Version10, true)
	comeBack(first, second)
	second.send(Add(Pair(1, 2)))
	first.send(Add(Pair(1, 2)))
	first.idleOut(2)
	first.expect(Frame(1, 2), 2)
	second.expect(Frame(1, 2), 2)
	second.goDown()
	first.pass(time.Second)
	first.expect(Frame(1, 2), 2)
	comeBack(second)
	n.pass(500 * time.Millisecond)
	Check(t, n.proxy.Sync(t.Context())) // for what the poll has brought about
	second.expect(Frame(1, 2), asked)
	first.expect(Frame(1, 2), asked)
}

// A switch cannot tell a move from one link of a loop to another, so it takes the word
// of the switch that the host has left.
func TestMoveThatAnotherSwitchSees(t *testing.T) {
	n := newNetwork(t)
	core, edge, unrelated := n.addBridge("core", of.Version13, true), n.addBridge("edge", of.Version13, true), n.addBridge("lone", of.Version13, true)
	edge.deliverFrom(1, announcement(2))
	core.deliverFrom(3, announcement(2))
	core.deliverFrom(4, announcement(2)) // a copy, which shows the loop
	core.send(Add(Pair(1, 2), To(3)))
	unrelated.send(Add(Pair(3, 2)))
	core.idleOut(2)
	edge.deliverFrom(3, announcement(2))
	core.take(of.TypePacketIn)
	core.expect(Frame(1, 2), asked)
	unrelated.expect(Frame(3, 2), 2)
}

// probe returns LLDP from a switch, with further fields of some types.
func probe(sender byte, more ...byte) []byte {
	frame := []byte{1, 0x80, 0xc2, 0, 0, 0x0e, 2, 0, 0, 0, 0, 9, 0x88, 0xcc, 1 << 1, 2, 7, sender, 2 << 1, 2, 7, 1, 3 << 1, 2, 0, 120}
	for _, kind := range more {
		frame = append(frame, kind<<1, 1, 'x')
	}
	return append(frame, 0, 0)
}

// Port 2 leads to a switch behind the proxy, port 3 to one with the same controller
// that is not, and port 4 to a device that sends LLDP of its own.
func TestPathThatLeavesTheProxy(t *testing.T) {
	const systemName = 5
	for name, cachePartial := range map[string]bool{"is not cached": false, "unless that is asked for": true} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, func(c *Config) { c.CachePartialPaths = cachePartial })
			b, neighbour := n.addBridge("s1", of.Version13, true), n.addBridge("s2", of.Version13, true)
			release := func(b *bridge, in uint32, frame []byte) {
				b.send(of.PacketOut{BufferID: of.NoBuffer, InPort: in, Actions: []of.Action{of.Output(1)}, Data: frame})
			}
			b.send(Add(Pair(1, 5), To(3)))
			release(neighbour, of.PortController, probe(2))
			b.deliverFrom(2, probe(2))
			b.deliverFrom(3, probe(3))
			b.deliverFrom(4, probe(4, systemName))
			release(b, 4, probe(4, systemName)) // as a learning switch floods it
			release(b, of.PortController, probe(1))
			b.send(Add(Pair(1, 2), To(2)), Add(Pair(1, 3), To(3)), Add(Pair(1, 4), To(4)))
			b.pass(12 * time.Second)
			Must(b.ovs.Sent(b.name))
			b.take(of.TypePacketIn)
			across := map[bool]int{false: asked, true: 3}[cachePartial]
			for dst, want := range map[int]int{2: 2, 3: across, 4: 4, 5: across} {
				b.expect(Frame(1, dst), want)
			}
		})
	}
}

package flowcache

import (
	"fmt"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

func TestKindsOfTableMissEntry(t *testing.T) {
	upTo := func(maxLen uint16) Edit {
		return Doing(of.Apply(of.Action{Type: of.ActionOutput, Port: of.PortController, MaxLen: maxLen}))
	}
	written := Doing(of.Instruction{Type: of.InstructionWriteActions, Actions: []of.Action{of.Output(of.PortController)}})
	for name, c := range map[string]struct {
		version of.Version
		entry   of.FlowMod
		reason  of.PacketInReason
	}{
		"1.3, no bytes":   {of.Version13, MissEntry(upTo(0)), of.ReasonNoMatch},
		"1.3, 128 bytes":  {of.Version13, MissEntry(upTo(128), Cookie(7, 0)), of.ReasonNoMatch},
		"1.3, action set": {of.Version13, MissEntry(written, Cookie(7, 0)), of.ReasonAction},
		"1.0":             {of.Version10, MissEntry(Cookie(7, 0)), of.ReasonAction},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, c.version)
			b.send(c.entry, Add(Subnet(2, 1)), Add(Subnet(3, 0), To(of.PortController), Priority(20), Timeouts(0, 0)))
			b.idleOut(1)
			b.expect(Frame(1, 3), asked)
			b.expect(Frame(1, 2), 2)
			b.deliver(Frame(1, 4))
			if in := Must(of.ParsePacketIn(b.take(of.TypePacketIn)[0])); in.Reason != c.reason {
				t.Errorf("a new flow reached the controller with reason %d, want the switch's %d", in.Reason, c.reason)
			}
		})
	}
}

// In each case a packet that the cached entry matches is sent to the controller on
// purpose, and its packet-in looks just like a miss.
func TestDeliberatePacketsThatLookLikeMisses(t *testing.T) {
	const setEthDst10 = 5
	toHost2 := of.Action{Type: setEthDst10, Data: of.Exact(of.EthDst, MAC(2)).Value}
	rewriting := Add(Pair(1, 3), Timeouts(0, 0), Doing(of.Apply(toHost2, of.Output(of.PortController))))
	for name, send := range map[string]func(*bridge){
		"rewritten": func(b *bridge) {
			b.send(rewriting)
			b.expect(Frame(1, 3), asked)
		},
		"rewritten, some polls later": func(b *bridge) {
			b.send(rewriting)
			b.pass(12 * time.Second)
			b.expect(Frame(1, 3), asked)
		},
		"packet-out": func(b *bridge) {
			b.send(of.PacketOut{BufferID: of.NoBuffer, InPort: 1, Actions: []of.Action{of.Output(of.PortController)}, Data: Frame(1, 2)})
			b.settle()
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, of.Version10)
			b.send(MissEntry(), Add(Pair(1, 2), Reported))
			b.idleOut(1)
			send(b)
			if b.proxy.Hits() != 0 {
				t.Fatal("the proxy answered")
			}
			b.removals(1)

			b.send(FlowMod(of.FlowDelete, Pair(1, 3)), Add(Pair(1, 4)))
			b.idleOut(1)
			b.take(of.TypePacketIn)
			b.expect(Frame(1, 4), 2)
		})
	}
}

// Each layout has no table-miss entry in table 0, but other entries that only ask.
func TestDefaultsThatOnlyAsk(t *testing.T) {
	ip, arp := of.Match{of.Exact(of.EthType, of.EthTypeIPv4)}, of.Match{of.Exact(of.EthType, of.EthTypeARP)}
	ask := func(match of.Match, priority uint16, edits ...Edit) of.FlowMod {
		return Add(match, append([]Edit{Priority(priority), Timeouts(0, 0), To(of.PortController), Cookie(9, 0)}, edits...)...)
	}
	clearing := Doing(of.Apply(of.Output(of.PortController)), of.Instruction{Type: of.InstructionClearActions, Data: make([]byte, 4)})
	queued := Doing(of.Apply(of.Action{Type: of.ActionSetQueue, Data: []byte{3: 1}}, of.Output(of.PortController)))
	for name, c := range map[string]struct {
		versions []of.Version
		match    of.Match
		defaults []of.Body
	}{
		"ONOS":             {Versions, Pair(1, 2), []of.Body{ask(ip, 5), ask(arp, 40000)}},
		"clearing":         {Versions[1:2], Pair(1, 2), []of.Body{ask(ip, 5, clearing)}},
		"through a queue":  {Versions[1:2], Pair(1, 2), []of.Body{MissEntry(queued)}},
		"above a drop":     {Versions[1:2], Subnet(2, 0), []of.Body{ask(ip, 5), MissEntry(Doing())}},
		"in a later table": {Versions[1:], Pair(1, 2), []of.Body{MissEntry(InTable(1)), MissEntry(Doing(of.Goto(1)))}},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			for _, v := range c.versions {
				b := n.addBridge(fmt.Sprint("br", int(v)), v, true)
				b.send(FlowMod(of.FlowDelete, nil))
				b.send(append(c.defaults, Add(c.match))...)
				b.idleOut(1)
				b.expect(Frame(1, 2), 2)
				b.expect(Frame(1, 3), asked)
				b.send(FlowMod(of.FlowDelete, c.match))
			}
		})
	}
}

// In each layout a packet that misses the entry in table 1 does not only go to the
// controller, so the entry must expire as it does without the proxy.
func TestMissesThatGoElsewhere(t *testing.T) {
	permanent := Timeouts(0, 0)
	for name, layout := range map[string][]of.Body{
		"output after a resubmit": {MissEntry(InTable(1)), Add(nil, permanent, Doing(of.Apply(Resubmit(1), of.Output(3))))},
		"an action set":           {MissEntry(InTable(1)), Add(nil, permanent, Doing(Write(of.Output(3)), of.Goto(1)))},
		"no table-miss entry":     {Add(nil, permanent, Doing(of.Goto(1)))},
	} {
		t.Run(name, func(t *testing.T) {
			stock, proxied := sideBySide(t, of.Version13)
			for _, b := range []*bridge{stock, proxied} {
				b.send(append(layout, Add(Pair(1, 2), InTable(1), Reported))...)
			}
			proxied.pass(6 * time.Second)
			proxied.removals(1)
			twins{stock, proxied}.send(1, Frame(1, 2))
			if got, want := len(proxied.take(of.TypePacketIn)), len(stock.take(of.TypePacketIn)); got != want {
				t.Errorf("%d packet-ins, and without the proxy %d", got, want)
			}
		})
	}
}

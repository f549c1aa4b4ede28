package flowcache

import (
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

package flowcache

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	of "ovs-lru/internal/openflow"
)

func TestKindsOfTableMissEntry(t *testing.T) {
	upTo := func(maxLen uint16) edit {
		return doing(of.Apply(of.Action{Type: of.ActionOutput, Port: of.PortController, MaxLen: maxLen}))
	}
	written := doing(of.Instruction{Type: of.InstructionWriteActions, Actions: []of.Action{of.Output(of.PortController)}})
	for name, c := range map[string]struct {
		version of.Version
		entry   of.FlowMod
		reason  of.PacketInReason
	}{
		"1.3, no bytes":   {of.Version13, missEntry(upTo(0)), of.ReasonNoMatch},
		"1.3, 128 bytes":  {of.Version13, missEntry(upTo(128), cookie(7, 0)), of.ReasonNoMatch},
		"1.3, action set": {of.Version13, missEntry(written, cookie(7, 0)), of.ReasonAction},
		"1.0":             {of.Version10, missEntry(cookie(7, 0)), of.ReasonAction},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, c.version)
			b.send(c.entry, add(subnet(2, 1)), add(subnet(3, 0), to(of.PortController), priority(20), timeouts(0, 0)))
			b.idleOut(1)
			b.expect(frame(1, 3), asked)
			b.expect(frame(1, 2), 2)
			b.deliver(frame(1, 4))
			if in := must(of.ParsePacketIn(b.take(of.TypePacketIn)[0])); in.Reason != c.reason {
				t.Errorf("a new flow reached the controller with reason %d, want the switch's %d", in.Reason, c.reason)
			}
		})
	}
}

// In each case a packet that the cached entry matches is sent to the controller on
// purpose, and its packet-in looks just like a miss.
func TestDeliberatePacketsThatLookLikeMisses(t *testing.T) {
	const setEthDst10 = 5
	toHost2 := of.Action{Type: setEthDst10, Data: of.Exact(of.EthDst, mac(2)).Value}
	rewriting := add(pair(1, 3), timeouts(0, 0), doing(of.Apply(toHost2, of.Output(of.PortController))))
	for name, send := range map[string]func(*bridge){
		"rewritten": func(b *bridge) {
			b.send(rewriting)
			b.expect(frame(1, 3), asked)
		},
		"rewritten, some polls later": func(b *bridge) {
			b.send(rewriting)
			b.pass(12 * time.Second)
			b.expect(frame(1, 3), asked)
		},
		"packet-out": func(b *bridge) {
			b.send(of.PacketOut{BufferID: of.NoBuffer, InPort: 1, Actions: []of.Action{of.Output(of.PortController)}, Data: frame(1, 2)})
			b.settle()
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, of.Version10)
			b.send(missEntry(), add(pair(1, 2), reported))
			b.idleOut(1)
			send(b)
			if b.proxy.Hits() != 0 {
				t.Fatal("the proxy answered")
			}
			b.removals(1)

			b.send(flowMod(of.FlowDelete, pair(1, 3)), add(pair(1, 4)))
			b.idleOut(1)
			b.take(of.TypePacketIn)
			b.expect(frame(1, 4), 2)
		})
	}
}

func TestCatchAllAbovePriorityZeroIsLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	s := newScript(t, of.Version13, func(c *Config) { c.Log = slog.New(slog.NewTextHandler(&log, nil)) })
	s.down(missEntry(priority(1)))
	s.down(add(pair(1, 2)))
	s.down(add(pair(1, 3)))
	if strings.Count(log.String(), "catch-all") != 1 || s.hits(frame(1, 2)) {
		t.Errorf("logged %q", &log)
	}
}

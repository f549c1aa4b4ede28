package controller

import (
	"slices"
	"testing"
	"time"

	"ovs-lru/harness/topology"
	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// The tests of the warp and mininet back ends run the controller with a real switch.

func paperController(t *testing.T, fiveTuple bool) *Controller {
	t.Helper()
	paper, err := topology.Load("paper")
	if err != nil {
		t.Fatal(err)
	}
	return New(Config{Network: paper, IdleTimeout: 5 * time.Second, FiveTuple: fiveTuple})
}

func TestAnswerForwardsOneHop(t *testing.T) {
	const a, b, d = 0, 1, 3
	c := paperController(t, false)
	in := openflow.PacketIn{BufferID: openflow.NoBuffer, InPort: 1, Data: sandboxtest.Frame(t, 1, 35)}
	for _, test := range []struct {
		sw      int
		vacancy []int
		port    uint32
	}{{a, nil, 31}, {a, []int{0, 0, 10, 20}, 32}, {d, nil, 2}, {b, nil, 5}} {
		c.SetVacancy(test.vacancy)
		reply := c.answer(test.sw, in)
		entry, out := reply[0].(openflow.FlowMod), reply[1].(openflow.PacketOut)
		if got := entry.Instructions[0].Actions[0].Port; got != test.port || out.Actions[0].Port != test.port {
			t.Errorf("switch %d, vacancy %v: ports %d and %d, want %d", test.sw, test.vacancy, got, out.Actions[0].Port, test.port)
		}
		if entry.IdleTimeout != 5 || len(entry.Match) != 2 || !slices.Equal(out.Data, in.Data) {
			t.Errorf("switch %d: %+v, %+v", test.sw, entry, out)
		}
	}
}

func TestAnswerIgnoresOtherPackets(t *testing.T) {
	c := paperController(t, true)
	frame := sandboxtest.Frame(t, 1, 2)
	if c.answer(0, openflow.PacketIn{Data: frame}) == nil {
		t.Fatal("a host's packet got no answer")
	}
	for name, data := range map[string][]byte{"empty": nil, "cut off": frame[:38], "unknown host": sandboxtest.Frame(t, 1, 51)} {
		if reply := c.answer(0, openflow.PacketIn{Data: data}); reply != nil {
			t.Errorf("%s: %+v", name, reply)
		}
	}
}

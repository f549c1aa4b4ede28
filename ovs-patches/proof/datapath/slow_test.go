package datapath

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// sendFlows sends one packet of each of n flows.
func (s *subject) sendFlows(port, n int) {
	var frames [][]byte
	for host := range n {
		frames = append(frames, sandboxtest.Frame(s.t, 1, 2+host))
	}
	s.inject(port, frames...)
}

// slowRound freezes the switch for a while in the middle of a round.
func (s *subject) slowRound() {
	before := s.cpu("revalidator")
	done := make(chan error, 1)
	go func() { done <- s.Sweep(s.t.Context()) }()
	for len(done) == 0 && s.cpu("revalidator") < before+2*time.Millisecond {
		time.Sleep(time.Millisecond)
	}
	must(s.t, syscall.Kill(s.PID(sandbox.Switch), syscall.SIGSTOP))
	time.Sleep(period + 100*time.Millisecond)
	must(s.t, syscall.Kill(s.PID(sandbox.Switch), syscall.SIGCONT))
	must(s.t, <-done)
}

func TestSlowRoundsGiveUpRetainedFlows(t *testing.T) {
	const idle, live = 80, 200
	s := newHeldSubject(t, "density", 3, "n-revalidator-threads=1")

	// A live flow takes 3,600 lookups to revalidate, so that a round lasts long
	// enough to be caught. A retained one takes next to nothing.
	resubmits := func(table int) string { return strings.Repeat(fmt.Sprintf(",resubmit(,%d)", table), 60) }
	s.ofctl("add-flow", bridge, "in_port=2,"+pairPipeline)
	s.ofctl("add-flow", bridge, "in_port=3,"+pairPipeline+resubmits(1))
	s.ofctl("add-flow", bridge, "table=1,actions=move:reg0->reg2"+resubmits(2))
	s.round()
	s.sendFlows(2, idle)
	s.idleOut()
	s.sendFlows(3, live)

	for try := 0; s.stats().Removed["slow"] == 0; try++ {
		if try == 10 {
			t.Fatalf("no flow was given up: %+v", s.stats())
		}
		s.ofctl("add-flow", bridge, fmt.Sprintf("table=3,reg1=%d,actions=", try))
		s.slowRound()
		if try == 0 && s.stats().RetainedFlows != idle {
			t.Fatalf("one slow round gave flows up: %+v", s.stats())
		}
	}
	if got := s.stats(); got.RetainedFlows != idle/2 || got.Live != live {
		t.Errorf("got %+v; want half of the retained flows gone, and no live one", got)
	}
}

// After a slow round, the revalidators delete quiet flows in place of
// revalidating them. Retained flows must neither cause that nor escape it.
func TestTableChangeAfterASlowRound(t *testing.T) {
	for _, test := range []struct {
		name             string
		idle, live, left int
	}{
		{"slow for its retained flows", 90, 10, 100},
		{"slow for its live flows", 10, 90, 0},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := newHeldSubject(t, "density", 3)
			s.ofctl("add-flow", bridge, pairPipeline)
			s.round()
			for range 2 { // A flow that has never been hit is always revalidated.
				s.sendFlows(2, test.idle)
			}
			s.idleOut()
			for range 2 {
				s.sendFlows(3, test.live)
			}
			// The held round seems to take this long: over half a period, but not
			// so long that the next round is due at once.
			s.advance(period * 4 / 5)
			s.round()

			outdated := func() int {
				return strings.Count(s.appctl("dpctl/dump-flows", "--names"), "actions:"+sandbox.PortName(bridge, 1))
			}
			before := outdated()
			s.ofctl("mod-flows", bridge, strings.Replace(pairPipeline, "output:1", "in_port", 1))
			s.round()
			if got := s.counts().Flows; got != test.left {
				t.Errorf("%d flows are left, want %d", got, test.left)
			}
			if after := outdated(); before != test.idle+test.live || after != 0 {
				t.Errorf("the old action was in %d flows, and is still in %d", before, after)
			}
		})
	}
}

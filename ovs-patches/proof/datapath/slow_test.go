package datapath

import (
	"strings"
	"testing"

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

// After a slow round, the revalidators delete quiet live flows in place of
// revalidating them. Retained flows have their own budget, but must obey too.
func TestTableChangeAfterASlowRound(t *testing.T) {
	const idle, live = 90, 10
	s := newHeldSubject(t, ours, 3)
	s.ofctl("add-flow", bridge, pairPipeline)
	s.round()
	for range 2 { // A flow that has never been hit is always revalidated.
		s.sendFlows(2, idle)
	}
	s.idleOut()
	for range 2 {
		s.sendFlows(3, live)
	}
	// The held round seems to take this long: over half a period, but not
	// so long that the next round is due at once.
	s.advance(period * 4 / 5)
	s.round()
	if strings.Contains(s.appctl("upcall/show"), "dump duration : 1ms") {
		t.Skip("this release of Open vSwitch pauses between rounds, so that a stopped clock cannot make one slow")
	}

	outdated := func() int {
		return strings.Count(s.appctl("dpctl/dump-flows", "--names"), "actions:"+sandbox.PortName(bridge, 1))
	}
	before := outdated()
	s.ofctl("mod-flows", bridge, strings.Replace(pairPipeline, "output:1", "in_port", 1))
	s.round()
	if got := s.counts().Flows; got != idle {
		t.Errorf("%d flows are left, want %d", got, idle)
	}
	if after := outdated(); before != idle+live || after != 0 {
		t.Errorf("the old action was in %d flows, and is still in %d", before, after)
	}
}

package datapath

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
)

// onePacketEach returns a packet of each of n flows from first on.
func onePacketEach(first, n int) []packet {
	packets := make([]packet, n)
	for i := range packets {
		packets[i].flow = first + i
	}
	return packets
}

// retain has flows come and idle out twice, which shows them to be worth keeping.
func (s *subject) retain(packets []packet) {
	s.t.Helper()
	for range 2 {
		s.send(packets)
		s.idleOut()
	}
}

func TestOfctlRevalidatesNoLiveFlow(t *testing.T) {
	t.Parallel()
	const idle, live = 50, 500
	s := newLaneSubject(t, ours, 0, maskRules(1, "output:1"))
	s.retain(onePacketEach(0, idle))
	for range 2 { // A flow is translated at its first hit.
		s.send(onePacketEach(idle, live))
		s.round()
	}
	before, upcalls := s.translations(), s.counts().Upcalls

	// A round passes during the call, as on a host with many flows.
	conn := s.connect(openflow.Version10)
	s.round()
	must(t, conn.Close())
	for _, version := range []string{"OpenFlow10", "OpenFlow13"} {
		s.round()
		s.ofctl("-O", version, "dump-ports", bridge)
		s.round()
	}

	if n := s.translations() - before; n >= live {
		t.Errorf("%d translations, with %d live flows and no change", n, live)
	}
	if n := s.send(onePacketEach(0, idle+live)).Upcalls - upcalls; n > 0 {
		t.Errorf("%d flows were lost", n)
	}
}

func TestFlowsThatIdleTogetherAreNotTranslatedTogether(t *testing.T) {
	t.Parallel()
	// A translation takes 900 lookups, so all of them take a good part of a second.
	const flows = 2000
	resubmits := func(table int) string { return strings.Repeat(fmt.Sprintf(",resubmit(,%d)", table), 30) }
	s := newLaneSubject(t, ours, 0, append(maskRules(1, "output:1"+resubmits(1)), "table=1,actions=move:reg0->reg4"+resubmits(2)))
	s.send(onePacketEach(0, flows))
	before := s.translations()
	for second := 2; second < 15; second++ {
		after := s.translations()
		if after-before > flows/2 {
			t.Errorf("%d translations, %v after a burst of %d flows", after-before, time.Duration(second)*time.Second, flows)
		}
		before = after
	}
}

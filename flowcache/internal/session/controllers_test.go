package session

import (
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

// twoControllers returns the channels of one switch with a cached entry. The proxy
// speaks over the second.
func twoControllers(t *testing.T) (first, second *script) {
	first = newScript(t, of.Version13)
	second = first.join(of.Version13)
	second.up(of.Features{})
	first.down(Add(Pair(1, 2)))
	return first, second
}

// miss has the switch send a miss to both, and returns what each channel then sends.
func miss(first, second *script) (output, output) {
	return first.up(Miss(Frame(1, 2))), second.up(Miss(Frame(1, 2)))
}

func TestDeleteWaitsForAReinstallOnAnotherChannel(t *testing.T) {
	first, second := twoControllers(t)
	if a, b := miss(first, second); len(a.toSwitch)+len(a.toController)+len(b.toController) != 0 || len(b.toSwitch) != 2 {
		t.Fatalf("the miss gave %x and %x, want one answer", a, b)
	}
	if got := first.down(FlowMod(of.FlowDelete, Pair(1, 2))); len(got.toSwitch) != 0 {
		t.Fatal("the delete can overtake the reinstall")
	}
	second.upXID(second.take(nil).toSwitch[0].XID(), of.BarrierReply{})
	if got := first.take(nil).toSwitch; len(got) != 1 || got[0].Type() != of.TypeFlowMod {
		t.Errorf("after the barrier came %x, want the delete", got)
	}
}

func TestDeadConnectionIsPassedOver(t *testing.T) {
	first, second := twoControllers(t)
	miss(first, second)
	first.pass(5 * time.Second) // whose poll is never answered
	first.pass(time.Second)
	if a, _ := miss(first, second); len(OfType(a.toSwitch, of.TypePacketOut)) != 1 {
		t.Errorf("the living connection got %x, want the answer", a.toSwitch)
	}
	if got := first.down(Add(Pair(1, 3))); len(got.toSwitch) != 1 {
		t.Error("an add waits for the dead connection")
	}
	if got := first.pass(5 * time.Second); len(OfType(got.toSwitch, of.TypeStatsRequest)) == 0 {
		t.Error("the polls have stopped")
	}
}

func TestSilentControllerIsPassedOver(t *testing.T) {
	first, second := twoControllers(t)
	second.silent = true
	if a, b := miss(first, second); len(a.toSwitch) != 2 || len(b.toSwitch) != 0 {
		t.Errorf("the miss gave %x and %x, want an answer on the first channel", a, b)
	}
	first.silent = true
	if a, b := miss(first, second); len(a.toSwitch)+len(b.toSwitch)+len(first.pass(time.Minute).toSwitch) != 0 {
		t.Error("the proxy speaks though no controller does")
	}
}

func TestNoAnswerWhileARoleIsUndecided(t *testing.T) {
	first, second := twoControllers(t)
	first.down(of.Raw{Type: of.TypeRoleRequest, Payload: []byte{3: byte(of.RoleMaster), 15: 0}})
	if a, b := miss(first, second); len(a.toController) != 1 || len(b.toController) != 1 {
		t.Errorf("the miss gave %x and %x, want it passed on", a, b)
	}
}

func TestRefusalAfterABurstOfAdds(t *testing.T) {
	for _, quoted := range []int{of.QuoteLen, of.MaxMessageLen} {
		s := newScript(t, of.Version13)
		m := s.down(Add(Pair(2, 2), Reported)).toSwitch[0]
		for dst := range 2000 {
			s.down(Add(Pair(1, dst)))
		}
		s.upXID(m.XID(), of.Error{Type: of.ErrorFlowModFailed, Code: 1, Data: m[:min(len(m), quoted)]})
		if s.hits(Frame(2, 2)) || !s.hits(Frame(1, 2)) {
			t.Error("the refused entry answers, or another does not")
		}
		s.poll()
		if got := append(s.poll().toController, s.close().toController...); len(got) != 0 {
			t.Errorf("reported %x, which never existed", got)
		}
	}
}

// revivedEntry returns a switch into which the proxy has put an entry back.
func revivedEntry(t *testing.T) *script {
	s, f := newScript(t, of.Version13), Add(Pair(1, 2), Reported)
	s.down(f)
	if s.up(Removed(f, of.RemovedIdleTimeout, 0)); !s.hits(Frame(1, 2)) {
		t.Fatal("the miss was not answered")
	}
	return s
}

func (o output) deletes() bool {
	sent := OfType(o.toSwitch, of.TypeFlowMod)
	return len(sent) == 1 && Must(of.ParseFlowMod(sent[0])).Command == of.FlowDeleteStrict
}

func TestDeleteWaitsForASignOfLife(t *testing.T) {
	s := revivedEntry(t)
	if s.quiet = true; s.pass(s.options.MaxStale).deletes() {
		t.Error("the entry went though its controller may have hung")
	}
	if s.quiet = false; !s.pass(0).deletes() {
		t.Error("it stays though the controller has answered")
	}
}

func TestRevivedEntryGoesWhenTheProxyOnlyRelays(t *testing.T) {
	if !revivedEntry(t).down(of.Stats{Kind: of.StatsFlowMonitor}).deletes() {
		t.Error("nothing will end the entry")
	}
}

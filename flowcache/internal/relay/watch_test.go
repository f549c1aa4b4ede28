package relay

import (
	"log/slog"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/session"
	"ovs-lru/flowcache/internal/store"
	of "ovs-lru/internal/openflow"
)

// watched is a watch on a link without connections, whose peers have just spoken.
type watched struct {
	watch
	now time.Duration
}

func message(xid uint32, body of.Body) of.Message { return Must(of.Encode(of.Version13, xid, body)) }

func newWatched() *watched {
	var options Options
	options.Tables.Store.Budget = store.NewBudget(0, 0)
	l := &link{relay: New(options), upstream: new(upstream), outboxes: [2]*outbox{newOutbox(), newOutbox()}}
	l.relay.upstreams = []*upstream{l.upstream}
	w := &watched{newWatch(l, slog.New(slog.DiscardHandler), time.Second), time.Second}
	w.heardController(message(1, of.FeaturesRequest{}), w.now)
	w.heardSwitch(message(1, of.Features{}), w.now)
	return w
}

// pass ticks for a time, and returns the number of probes sent.
func (w *watched) pass(d time.Duration, answering bool) (probes int) {
	for end, out := w.now+d, w.link.outboxes[session.ToController]; w.now < end; {
		w.now += tickPeriod
		if w.tick(w.now, true); len(out.queued) > 0 {
			if probes++; answering && !w.heardController(message(of.Message(out.queued).XID(), of.EchoReply{}), w.now) {
				panic("the reply to a probe would reach the switch")
			}
			out.queued = nil
		}
	}
	return probes
}

func TestSilenceBeginsAndEnds(t *testing.T) {
	w := newWatched()
	relay := w.link.relay
	if probes := w.pass(probeAfter+replyTime-tickPeriod, false); probes != 1 || w.silent || relay.Ready() != nil {
		t.Fatalf("%d probes, and silent too early: %v", probes, w.silent)
	}
	if w.pass(tickPeriod, false); !w.silent || relay.Ready() == nil || relay.Counters.Silent.Load() != 1 || w.justHeard(w.now) {
		t.Fatal("the silence went unnoticed")
	}
	if w.heardController(message(7, of.EchoReply{}), w.now) || w.silent || relay.Ready() != nil || relay.Counters.Silent.Load() != 0 {
		t.Error("a reply to the switch was kept, or did not end the silence")
	}
	if late := message(probeXID, of.EchoReply{}); !w.heardController(late, w.now) || w.heardController(late, w.now) {
		t.Error("just one reply should count as the probe's")
	}
}

func TestProbesDoNotHideAHungSwitch(t *testing.T) {
	w := newWatched()
	if w.pass(switchPatience, true) == 0 || w.pass(time.Minute, true) != 0 || w.silent {
		t.Error("the probes should stop once the switch has been quiet")
	}
}

package session

import (
	"bytes"
	"log/slog"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/flowcache/internal/tally"
	of "ovs-lru/internal/openflow"
)

// world is what the channels of one scripted switch share.
type world struct {
	t        testing.TB
	sw       *Switch
	options  table.Options
	budget   *store.Budget
	counters tally.Counters
	log      bytes.Buffer
	time     time.Duration
}

// script drives a channel by hand, for what Open vSwitch does rarely or never:
// buffering, crossed messages and faults. It is the channel's Line.
type script struct {
	*world
	channel *Channel
	xid     uint32
	speak   of.Version
	silent  bool
	quiet   bool   // but not for long enough to count as silent
	pending output // from events on other channels
}

func (s *script) Congested(Side) bool       { return false }
func (s *script) Stalled() bool             { return false }
func (s *script) ControllerSilent() bool    { return s.silent }
func (s *script) ControllerJustHeard() bool { return !s.silent && !s.quiet }

func memory(bytes int64) func(*table.Options) {
	return func(o *table.Options) { o.Store.Budget = store.NewBudget(bytes, 0.5) }
}

// connect returns the first channel of a switch, before any message.
func connect(t testing.TB, v of.Version, edits ...func(*table.Options)) *script {
	w := &world{t: t, time: time.Second, options: table.Options{
		Store:   store.Options{Budget: store.NewBudget(128<<20, 0.5), BucketSize: 128},
		MaxIdle: 300 * time.Second, MaxStale: time.Hour, PollInterval: 5 * time.Second, ElephantBytes: 100_000,
	}}
	for _, edit := range edits {
		edit(&w.options)
	}
	w.budget, w.sw = w.options.Store.Budget, NewSwitch(&w.options, network.New(w.options.Store.Budget.Limit()).NewNode(nil), &w.counters, slog.New(slog.NewTextHandler(&w.log, nil)))
	return w.join(v)
}

// join adds the channel of one more controller.
func (w *world) join(v of.Version) *script {
	s := &script{world: w, speak: v}
	s.channel = NewChannel(s)
	s.take(w.sw.Join(w.time, s.channel))
	return s
}

// newScript returns a switch whose misses reach its one controller.
func newScript(t testing.TB, v of.Version, edits ...func(*table.Options)) *script {
	s := connect(t, v, edits...)
	s.up(of.Features{})
	if v != of.Version10 {
		s.down(MissEntry())
	}
	return s
}

// output is what an event made the proxy send.
type output struct{ toSwitch, toController []of.Message }

// take returns what has been sent on this channel since the last call.
func (s *script) take(out Output) output {
	for _, send := range out {
		if o := &send.Line.(*script).pending; send.Side == ToSwitch {
			o.toSwitch = append(o.toSwitch, send.Message)
		} else {
			o.toController = append(o.toController, send.Message)
		}
	}
	taken := s.pending
	s.pending = output{}
	return taken
}

// down and up send a message from the controller and from the switch.
func (s *script) down(body of.Body) output {
	s.xid++
	return s.downXID(s.xid, body)
}

func (s *script) up(body of.Body) output { return s.upXID(0, body) }

func (s *script) downXID(xid uint32, body of.Body) output {
	return s.take(s.channel.FromController(s.time, Must(of.Encode(s.speak, xid, body))))
}

func (s *script) upXID(xid uint32, body of.Body) output {
	return s.take(Must(s.channel.FromSwitch(s.time, Must(of.Encode(s.speak, xid, body)))))
}

func (s *script) pass(d time.Duration) output {
	s.time += d
	return s.take(s.sw.Tick(s.time))
}

func (s *script) close() output { return s.take(s.sw.Leave(s.time, s.channel)) }

func (w *world) inactive() int64 { return w.counters.Class[store.Mouse].Inactive.Load() }

// poll waits for the next poll and answers it.
func (s *script) poll(flows ...of.FlowStats) output {
	s.t.Helper()
	sent := s.pass(s.options.PollInterval).toSwitch
	if len(sent) < 2 {
		s.t.Fatalf("the proxy sent %x, want a barrier and a poll", sent)
	}
	for _, barrier := range OfType(sent, of.TypeBarrierRequest) {
		s.upXID(barrier.XID(), of.BarrierReply{})
	}
	if s.speak != of.Version10 {
		flows = append(flows, Stats(MissEntry(), 0))
	}
	return s.upXID(sent[len(sent)-1].XID(), of.FlowStatsReply{Flows: flows})
}

// refuse has the switch answer m with an error that quotes as little as it may.
func (s *script) refuse(m of.Message) output {
	return s.upXID(m.XID(), of.Error{Type: of.ErrorFlowModFailed, Code: 3, Data: m[:min(len(m), of.QuoteLen)]})
}

// hits reports whether the proxy answers a miss.
func (s *script) hits(frame []byte) bool {
	return len(OfType(s.up(Miss(frame)).toController, of.TypePacketIn)) == 0
}

func (o output) report(t *testing.T) of.FlowRemoved {
	t.Helper()
	if len(o.toController) != 1 {
		t.Fatalf("the controller got %x, want one FLOW_REMOVED", o.toController)
	}
	return Must(of.ParseFlowRemoved(o.toController[0]))
}

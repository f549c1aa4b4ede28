package flowcache

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	of "ovs-lru/internal/openflow"
)

// script drives a session by hand, for what Open vSwitch does rarely or never:
// buffering, crossed messages and faults.
type script struct {
	*session
	t     testing.TB
	proxy *Proxy
	time  time.Duration
	xid   uint32
	speak of.Version
}

func newScript(t testing.TB, v of.Version, edits ...func(*Config)) *script {
	return join(t, newProxy(t, edits...), v)
}

// join connects one more scripted switch to a proxy.
func join(t testing.TB, p *Proxy, v of.Version) *script {
	s := &script{session: newSession(p, p.config.Log), t: t, proxy: p, time: time.Second, speak: v}
	s.clock = func() time.Duration { return s.time }
	p.register(s.session, nil)
	s.up(of.Features{})
	if v == of.Version13 {
		s.down(missEntry())
	}
	return s
}

// empty returns the messages in an outbox.
func (o *outbox) empty() (messages []of.Message) {
	for b := o.queued; len(b) > 0; b = b[be.Uint16(b[2:]):] {
		messages = append(messages, b[:be.Uint16(b[2:])])
	}
	o.queued, o.backlog = nil, 0
	return messages
}

// output is what an event made the proxy send.
type output struct{ toSwitch, toController []of.Message }

func (s *script) output() output { return output{s.toSwitch.empty(), s.toController.empty()} }

// down and up send a message from the controller and from the switch.
func (s *script) down(body of.Body) output {
	s.xid++
	return s.downXID(s.xid, body)
}

func (s *script) up(body of.Body) output { return s.upXID(0, body) }

func (s *script) downXID(xid uint32, body of.Body) output {
	s.proxy.reclaim(s.session)
	check(s.t, s.fromController(must(of.Encode(s.speak, xid, body))))
	return s.output()
}

func (s *script) upXID(xid uint32, body of.Body) output {
	check(s.t, s.fromSwitch(must(of.Encode(s.speak, xid, body))))
	return s.output()
}

func (s *script) pass(d time.Duration) output {
	s.time += d
	s.tick()
	return s.output()
}

// poll waits for the next poll and answers it.
func (s *script) poll(flows ...of.FlowStats) output {
	s.t.Helper()
	sent := s.pass(s.config.PollInterval).toSwitch
	if len(sent) != 2 {
		s.t.Fatalf("the proxy sent %x, want a barrier and a poll", sent)
	}
	s.upXID(sent[0].XID(), of.BarrierReply{})
	if s.speak == of.Version13 {
		flows = append(flows, stats(missEntry(), 0))
	}
	return s.upXID(sent[1].XID(), of.FlowStatsReply{Flows: flows})
}

// refuse has the switch answer m with an error.
func (s *script) refuse(m of.Message) output {
	return s.upXID(m.XID(), of.Error{Type: of.ErrorFlowModFailed, Code: 3, Data: m[:min(len(m), quoteLen)]})
}

// hits reports whether the proxy answers a miss.
func (s *script) hits(frame []byte) bool { return len(s.up(miss(frame)).toController) == 0 }

func miss(frame []byte) of.PacketIn {
	return of.PacketIn{BufferID: of.NoBuffer, TotalLen: uint16(len(frame)), InPort: 1, Data: frame}
}

func stats(f of.FlowMod, packets uint64) of.FlowStats {
	return of.FlowStats{
		Priority: f.Priority, Match: f.Match, Instructions: f.Instructions, IdleTimeout: f.IdleTimeout,
		Packets: packets, Bytes: packets * frameLen,
	}
}

func removed(f of.FlowMod, reason of.RemovedReason, packets uint64) of.FlowRemoved {
	return of.FlowRemoved{Reason: reason, Priority: f.Priority, Match: f.Match, Packets: packets, Bytes: packets * frameLen}
}

func (o output) report(t *testing.T) of.FlowRemoved {
	t.Helper()
	if len(o.toController) != 1 {
		t.Fatalf("the controller got %x, want one FLOW_REMOVED", o.toController)
	}
	return must(of.ParseFlowRemoved(o.toController[0]))
}

func TestBufferedPackets(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		s := newScript(t, v)
		byPort := add(append(subnet(2, 0), of.Exact(of.IPProto, of.ProtoUDP), of.Exact(of.UDPDst, 9)), func(f *of.FlowMod) {
			f.BufferID, f.Flags = 77, of.FlagCheckOverlap
		})
		s.down(byPort)
		in := of.PacketIn{BufferID: 5, TotalLen: frameLen, InPort: 1, Data: frame(1, 2)[:36]}
		if got := s.up(in); len(got.toController) != 1 || len(got.toSwitch) != 0 {
			t.Errorf("a packet cut before its port gave %x", got)
		}
		in.Data = frame(1, 2)[:38]
		got := s.up(in)
		if len(got.toController) != 0 || len(got.toSwitch) != 2 {
			t.Fatalf("a buffered miss gave %x", got)
		}
		if f := must(of.ParseFlowMod(got.toSwitch[0])); f.BufferID != of.NoBuffer || f.Flags != 0 || f.Match.Key() != byPort.Match.Key() {
			t.Errorf("reinstalled %+v", f)
		}
		want := of.PacketOut{BufferID: 5, InPort: 1, Actions: []of.Action{of.Output(2)}}
		if out := must(of.ParsePacketOut(got.toSwitch[1])); !reflect.DeepEqual(out, want) {
			t.Errorf("released with %+v", out)
		}
		in.BufferID = of.NoBuffer
		if len(s.up(in).toController) != 1 {
			t.Error("released a packet that was cut short and not buffered")
		}
	})
}

func TestPacketsThatStayWithTheController(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(add(subnet(0, 8)))
	s.down(add(subnet(3, 0), priority(20), timeouts(0, 0)))
	for name, change := range map[string]func(*of.PacketIn){
		"deliberate":      func(in *of.PacketIn) { in.Reason = of.ReasonAction },
		"invalid TTL":     func(in *of.PacketIn) { in.Reason = of.ReasonInvalidTTL },
		"other table":     func(in *of.PacketIn) { in.Table = 1 },
		"from a tunnel":   func(in *of.PacketIn) { in.Context = of.Match{of.Exact(of.TunnelID, 1)} },
		"higher priority": func(in *of.PacketIn) { in.Data = frame(1, 3) },
		"bad IP length":   func(in *of.PacketIn) { in.Data[16] = 0xff },
	} {
		in := miss(frame(1, 2))
		change(&in)
		if got := s.up(in); !reflect.DeepEqual(got, output{toController: []of.Message{must(of.Encode(s.speak, 0, in))}}) {
			t.Errorf("%s: %x", name, got)
		}
	}
	if !s.hits(frame(1, 2)) {
		t.Error("the unchanged packet was not answered")
	}
}

func TestUnknownMessagesPassAndEmptyTheCache(t *testing.T) {
	for _, c := range []struct {
		body    of.Body
		empties bool
	}{
		{of.Raw{Type: of.TypeExperimenter, Payload: []byte("some extension")}, true},
		{of.Raw{Type: 99, Payload: []byte{1, 2, 3}}, true},
		{of.Raw{Type: of.TypeTableMod, Payload: make([]byte, 8)}, true},
		{of.Raw{Type: of.TypeRoleRequest, Payload: append([]byte{0, 0, 0, 3}, make([]byte, 12)...)}, true},
		{of.Raw{Type: of.TypePortMod, Payload: append([]byte{0, 0, 0, 2, 19: 1, 23: 1}, make([]byte, 8)...)}, true},
		{of.Stats{Kind: of.StatsTableFeatures, Body: make([]byte, 64)}, true},
		{flowMod(9, nil), true},
		{flowMod(of.FlowDelete, of.Match{{ID: 1, Value: of.Exact(of.EthDst, mac(2)).Value}}), true}, // NXM_OF_ETH_DST
		{of.Raw{Type: of.TypeRoleRequest, Payload: make([]byte, 16)}, false},
		{of.Raw{Type: of.TypeSetConfig, Payload: make([]byte, 4)}, false},
		{of.Stats{Kind: of.StatsPortDesc}, false},
		{of.EchoRequest("hello"), false},
	} {
		s := newScript(t, of.Version13)
		f := add(pair(1, 2), reported)
		s.down(f)
		s.up(removed(f, of.RemovedIdleTimeout, 0))
		got := s.downXID(5, c.body)
		if want := must(of.Encode(s.speak, 5, c.body)); len(got.toSwitch) != 1 || !bytes.Equal(got.toSwitch[0], want) {
			t.Errorf("%x passed as %x", want, got.toSwitch)
		}
		if len(got.toController) == 1 != c.empties || s.hits(frame(1, 2)) == c.empties {
			t.Errorf("%+v: emptying should be %v", c.body, c.empties)
		}
	}
}

func TestRelaysWhatItCannotCache(t *testing.T) {
	for name, c := range map[string]struct {
		version of.Version
		start   func(*script)
	}{
		"OpenFlow 1.4": {of.Version14, func(*script) {}},
		"auxiliary":    {of.Version13, func(s *script) { s.up(of.Features{AuxiliaryID: 1}) }},
		"NXM": {of.Version10, func(s *script) {
			s.down(of.Raw{Type: of.TypeExperimenter, Payload: []byte{0, 0, 0x23, 0x20, 0, 0, 0, 12, 0, 0, 0, 2}})
		}},
	} {
		s := newScript(t, c.version)
		c.start(s)
		s.down(add(pair(1, 2)))
		if s.hits(frame(1, 2)) || len(s.pass(time.Minute).toSwitch) != 0 || s.proxy.budget.used.Load() != 0 {
			t.Errorf("%s: the proxy took part", name)
		}
	}
}

func TestControllerUsesOurTransactionID(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(add(pair(1, 2)))
	ours := s.pass(5 * time.Second).toSwitch
	xid := ours[0].XID()
	sent := slices.Concat(ours, s.downXID(xid, of.BarrierRequest{}).toSwitch, s.downXID(ours[1].XID(), of.AllFlows()).toSwitch)
	if s.hits(frame(1, 2)) {
		t.Error("sent a message with no range of ids to call its own")
	}
	var got []of.Message
	for _, m := range sent {
		var reply of.Body = of.BarrierReply{}
		if m.Type() == of.TypeStatsRequest {
			reply = of.FlowStatsReply{Flows: []of.FlowStats{stats(missEntry(), 0), stats(add(pair(1, 2)), 0)}}
		}
		got = append(got, s.upXID(m.XID(), reply).toController...)
	}
	if len(got) != 2 || got[0].XID() != xid || got[1].XID() != ours[1].XID() {
		t.Errorf("the controller got %x, want its two replies", got)
	}
	answer := s.up(miss(frame(1, 2))).toSwitch
	if len(answer) != 2 || answer[0].XID()>>16 == xid>>16 {
		t.Fatalf("afterwards the proxy sent %x", answer)
	}
	if leaked := s.refuse(answer[0]).toController; len(leaked) != 0 || s.hits(frame(1, 2)) {
		t.Errorf("a refused reinstall leaked %x, or stayed in the cache", leaked)
	}
}

func TestReportOvertakenByAMiss(t *testing.T) {
	s := newScript(t, of.Version13)
	f := add(pair(1, 2), reported)
	s.down(f)
	s.poll(stats(f, 7))
	if !s.hits(frame(1, 2)) || len(s.up(removed(f, of.RemovedIdleTimeout, 10)).toController) != 0 {
		t.Fatal("the controller heard of the miss or the report")
	}
	if got := s.down(flowMod(of.FlowDelete, f.Match)); len(got.toController) != 0 {
		t.Fatal("reported an entry that the switch will report")
	}
	if r := s.up(removed(f, of.RemovedDelete, 100)).report(t); r.Packets != 10+1+100 {
		t.Errorf("%+v", r)
	}
}

func TestReportCrossesADelete(t *testing.T) {
	s := newScript(t, of.Version10)
	f := add(pair(1, 2), reported)
	s.down(f)
	s.down(flowMod(of.FlowDelete, f.Match))
	if r := s.up(removed(f, of.RemovedIdleTimeout, 4)).report(t); r.Reason != of.RemovedDelete || r.Packets != 4 {
		t.Errorf("%+v", r)
	}
	if got := s.poll(); len(got.toController) != 0 {
		t.Errorf("then came %x", got.toController)
	}
}

func TestSilentEvictionKeepsPolledCounters(t *testing.T) {
	s := newScript(t, of.Version13)
	f := add(pair(1, 2), reported)
	s.down(f)
	s.poll(stats(f, 7))
	s.poll()
	s.poll()
	if r := s.pass(s.config.MaxIdle).report(t); r.Reason != of.RemovedIdleTimeout || r.Packets != 7 {
		t.Errorf("%+v", r)
	}
}

func TestEmptyingKeepsTheCountersOfActiveEntries(t *testing.T) {
	s := newScript(t, of.Version13)
	f := add(pair(1, 2), reported)
	s.down(f)
	s.up(removed(f, of.RemovedIdleTimeout, 10))
	s.hits(frame(1, 2))
	if s.proxy.Flush(); len(s.output().toController) != 0 {
		t.Error("reported an entry that is in the switch")
	}
	if r := s.up(removed(f, of.RemovedIdleTimeout, 5)).report(t); r.Packets != 16 || s.hits(frame(1, 2)) {
		t.Errorf("%+v", r)
	}
}

func TestRefusalsWithOneTransactionID(t *testing.T) {
	s := newScript(t, of.Version13)
	s.downXID(0, add(pair(1, 2)))
	s.refuse(s.downXID(0, add(pair(1, 3))).toSwitch[0])
	if !s.hits(frame(1, 2)) || s.hits(frame(1, 3)) {
		t.Error("blamed the wrong add")
	}
	s.refuse(s.downXID(0, flowMod(of.FlowModify, nil, cookie(0, 1), to(9))).toSwitch[0])
	if s.hits(frame(1, 2)) {
		t.Error("answers with the actions of a refused modify")
	}
}

func TestRefusedDuplicatesAreNeverReported(t *testing.T) {
	s := newScript(t, of.Version13)
	f := add(pair(1, 2), reported)
	for _, m := range slices.Concat(s.down(f).toSwitch, s.down(f).toSwitch) {
		s.refuse(m)
	}
	if got := slices.Concat(s.poll().toController, s.poll().toController); len(got) != 0 {
		t.Errorf("the controller got %x", got)
	}
}

func TestCountersAfterAnAddOfTheSameMatch(t *testing.T) {
	for name, c := range map[string]struct {
		first, second of.FlowMod
		want          uint64
	}{
		"kept":         {add(pair(1, 2)), add(pair(1, 2)), 8},
		"reset":        {add(pair(1, 2)), add(pair(1, 2), func(f *of.FlowMod) { f.Flags = of.FlagResetCounts }), 1},
		"hard timeout": {add(pair(1, 2), timeouts(5, 6)), add(pair(1, 2)), 1},
		"never cached": {add(pair(1, 2), to(of.PortController)), add(pair(1, 2)), 1},
	} {
		s := newScript(t, of.Version13)
		s.down(c.first)
		s.poll(stats(c.first, 7))
		s.pass(2 * time.Second) // in which the entry leaves the switch
		s.down(c.second)
		s.downXID(9, of.AllFlows())
		reply := s.upXID(9, of.FlowStatsReply{Flows: []of.FlowStats{stats(c.second, 1)}}).toController[0]
		if got := must(of.ParseFlowStatsReply(reply)).Flows[0].Packets; got != c.want {
			t.Errorf("%s: %d packets, want %d", name, got, c.want)
		}
	}
}

func TestAddCrossesAPortGoingDown(t *testing.T) {
	s := newScript(t, of.Version10)
	s.up(of.PortStatus{Reason: of.PortModified, Port: 2, State: 1})
	s.down(add(pair(1, 2)))
	s.up(of.PortStatus{Reason: of.PortModified, Port: 2})
	s.down(add(pair(1, 3)))
	if s.hits(frame(1, 2)) || !s.hits(frame(1, 3)) {
		t.Error("only the entry added while its port was up should be cached")
	}
}

func TestTimeoutsHoldWhenPollsGoUnanswered(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(add(pair(1, 2), timeouts(5, 20)))
	s.down(add(pair(1, 3)))
	s.down(add(pair(1, 4)))
	if s.pass(20 * time.Second); s.hits(frame(1, 2)) || !s.hits(frame(1, 3)) {
		t.Error("only the entry with a hard timeout should have ended")
	}
	if s.pass(s.config.MaxIdle); s.hits(frame(1, 4)) {
		t.Error("an entry outlived the bound on idleness")
	}
}

func TestRecirculatedPacketCannotCircle(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(add(pair(1, 2), doing(of.Goto(1))))
	sent := s.up(miss(frame(1, 2))).toSwitch
	if len(sent) != 3 || sent[1].Type() != of.TypeBarrierRequest || s.hits(frame(1, 2)) {
		t.Errorf("sent %x, want a barrier before the release, and no second answer", sent)
	}
}

func TestSwitchThatCannotMark(t *testing.T) {
	s := newScript(t, of.Version13, func(c *Config) { c.MarkElephants = true })
	f := add(pair(1, 2))
	s.down(f)
	s.refuse(s.poll(stats(f, 9999)).toSwitch[0])
	sent := s.up(miss(frame(1, 2))).toSwitch
	if len(sent) != 2 || !reflect.DeepEqual(must(of.ParseFlowMod(sent[0])).Instructions, f.Instructions) {
		t.Errorf("sent %x, want the entry as the controller wrote it", sent)
	}
}

func TestBundleTooLargeToHoldEmptiesTheCache(t *testing.T) {
	s := newScript(t, of.Version13, memory(minMemory))
	s.down(add(pair(1, 2)))
	for _, body := range bundle(1, slices.Repeat([]of.Body{flowMod(of.FlowDeleteStrict, pair(1, 3))}, 500)...) {
		s.down(body)
	}
	if s.hits(frame(1, 2)) {
		t.Error("answered while a commit was under way")
	}
	if s.upXID(s.xid, of.BundleControl{ID: 1, Op: of.BundleCommitted}); s.hits(frame(1, 2)) {
		t.Error("answered after changes that it did not follow")
	}
	if s.down(add(pair(1, 2))); !s.hits(frame(1, 2)) {
		t.Error("did not recover")
	}
}

func TestChangeOverAnotherConnection(t *testing.T) {
	s := newScript(t, of.Version13)
	modified, deleted := add(pair(1, 2)), add(pair(1, 3), reported)
	s.down(modified)
	s.down(deleted)
	s.up(removed(deleted, of.RemovedDelete, 0)).report(t)
	s.poll(stats(add(pair(1, 2), to(3)), 0))
	if s.hits(frame(1, 2)) || s.hits(frame(1, 3)) {
		t.Error("undid a change")
	}
}

func TestAsyncMaskSilencesReports(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(of.Raw{Type: of.TypeSetAsync, Payload: []byte{3: 1, 19: 1 << of.RemovedDelete, 23: 0}})
	s.down(add(pair(1, 2), reported))
	s.poll()
	s.poll()
	if got := s.pass(s.config.MaxIdle); s.proxy.inactive() != 0 || len(got.toController) != 0 {
		t.Errorf("the controller got %x", got.toController)
	}
}

func TestLongDump(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		const n = 3000
		s := newScript(t, v)
		for dst := range n {
			s.down(add(pair(1, dst)))
		}
		s.downXID(9, of.AllFlows())
		parts := slices.Concat(
			s.upXID(9, of.FlowStatsReply{More: true, Flows: []of.FlowStats{stats(add(pair(1, 0)), 1)}}).toController,
			s.upXID(9, of.FlowStatsReply{Flows: []of.FlowStats{stats(add(pair(1, 1)), 1)}}).toController)
		listed, total := map[string]bool{}, 0
		for i, m := range parts {
			part := must(of.ParseFlowStatsReply(m))
			if part.More != (i < len(parts)-1) || m.XID() != 9 {
				t.Errorf("part %d of %d has More %v and id %d", i, len(parts), part.More, m.XID())
			}
			for _, f := range part.Flows {
				listed[f.Match.Key()] = true
				total++
			}
		}
		if total != n || len(listed) != n {
			t.Errorf("%d records for %d entries, want %d", total, len(listed), n)
		}
	})
}

func TestElephantsAreJudgedByOneInterval(t *testing.T) {
	s := newScript(t, of.Version13, func(c *Config) { c.ElephantBytes = 100 * frameLen })
	steady, burst := add(pair(1, 2)), add(pair(1, 3))
	s.down(steady)
	s.down(burst)
	for i := range uint64(4) {
		s.poll(stats(steady, 99*(i+1)), stats(burst, i/2*100))
	}
	mice, elephants := &s.metrics.class[mouse].hits, &s.metrics.class[elephant].hits
	if s.hits(frame(1, 2)); mice.Load() != 1 {
		t.Error("a flow just under the threshold is not a mouse")
	}
	if s.hits(frame(1, 3)); elephants.Load() != 1 {
		t.Error("a flow that reached the threshold once is not an elephant")
	}
}

func TestMiceFloodEvictsNoElephant(t *testing.T) {
	const elephants, mice, budget = 100, 10_000, 256 << 10
	s := newScript(t, of.Version13, memory(budget))
	var heavy []of.FlowStats
	for dst := range elephants {
		f := add(pair(0, dst))
		s.down(f)
		heavy = append(heavy, stats(f, uint64(s.config.ElephantBytes/frameLen+1)))
	}
	s.poll(heavy...)
	s.poll()
	for src := 1; src <= mice; src++ {
		if s.down(add(pair(src, 0))); s.proxy.budget.used.Load() > budget {
			t.Fatalf("%d bytes in use", s.proxy.budget.used.Load())
		}
	}
	for dst := range elephants {
		if !s.hits(frame(0, dst)) {
			t.Fatalf("elephant %d was evicted", dst)
		}
	}
	if !s.hits(frame(mice, 0)) || s.hits(frame(1, 0)) {
		t.Error("the newest mouse should have stayed, and the oldest gone")
	}
}

func TestEvictionIsReported(t *testing.T) {
	s := newScript(t, of.Version13, memory(32<<10))
	const n = 500
	reports := 0
	for dst := range n {
		f := add(pair(1, dst), reported)
		reports += len(s.down(f).toController) + len(s.up(removed(f, of.RemovedIdleTimeout, 1)).toController)
	}
	kept := int(s.proxy.inactive())
	s.close()
	if last := len(s.output().toController); kept == 0 || kept == n || reports != n-kept || last != kept {
		t.Errorf("%d of %d entries kept, %d reported on the way and %d at the end", kept, n, reports, last)
	}
}

func TestLateSwitchGetsItsShare(t *testing.T) {
	const budget, n = 512 << 10, 2000
	p := newProxy(t, memory(budget))
	early := join(t, p, of.Version13)
	for dst := range n {
		early.down(add(pair(1, dst)))
	}
	late := join(t, p, of.Version13)
	for dst := range n {
		late.down(add(pair(2, dst)))
		for i := range 3 {
			early.down(add(pair(3+i, dst)))
		}
	}
	if a, b := early.store.mice.Load(), late.store.mice.Load(); b < a*2/3 || p.budget.used.Load() > budget {
		t.Errorf("the switches hold %d and %d bytes", a, b)
	}
	if late.hits(frame(3, n-1)) {
		t.Error("one switch's entry answered for the other")
	}
}

// FuzzSession plays any messages from either side into a session. It must not
// panic, exceed its budget, damage its store or keep memory.
func FuzzSession(f *testing.F) {
	entry, wide := add(pair(1, 2), reported, timeouts(5, 9)), add(subnet(2, 4), doing(of.Goto(1)))
	for _, v := range versions {
		var seed []byte
		const down, up, upOwn, wait = 0, 1, 2, 3
		for _, step := range []struct {
			side byte
			body of.Body
		}{
			{up, of.Features{}}, {down, missEntry()}, {down, entry}, {wait, of.Hello{}}, {upOwn, of.FlowStatsReply{Flows: []of.FlowStats{stats(entry, 9999)}}},
			{up, removed(entry, of.RemovedIdleTimeout, 1)}, {up, miss(frame(1, 2))}, {upOwn, of.Error{Type: 5, Code: 1}}, {down, of.AllFlows()},
			{up, of.FlowStatsReply{}}, {down, flowMod(of.FlowModify, nil, to(3))}, {down, of.BundleAdd{Body: wide}},
			{down, of.BundleControl{Op: of.BundleCommit}}, {up, of.BundleControl{Op: of.BundleCommitted}}, {up, miss(kindsOfFrame(1, 2)[3])},
			{up, of.PortStatus{Port: 3, State: 1}}, {down, entry}, {down, flowMod(of.FlowDelete, nil)}, {wait, of.Hello{}}, {upOwn, of.BarrierReply{}},
		} {
			if m, err := of.Encode(v, 0, step.body); err == nil {
				seed = append(append(seed, step.side), m...)
			}
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p := newProxy(t, memory(minMemory), func(c *Config) { c.MarkElephants = true })
		s := &script{session: newSession(p, p.config.Log), t: t, proxy: p, time: time.Second}
		s.clock = func() time.Duration { return s.time }
		for err := error(nil); err == nil && len(data) > of.HeaderLen; {
			side, n := data[0], min(max(int(be.Uint16(data[3:])), of.HeaderLen), len(data)-1, of.MaxMessageLen)
			m := of.Message(slices.Clone(data[1 : 1+n]))
			be.PutUint16(m[2:], uint16(n))
			data = data[1+n:]
			switch side % 4 {
			case 0:
				err = s.fromController(m)
			case 2:
				m.SetXID(uint32(s.own.prefix)<<16 | uint32(s.own.last-uint16(side/4)))
				fallthrough
			case 1:
				err = s.fromSwitch(m)
			case 3:
				s.pass(time.Duration(side) * time.Second)
			}
			s.output()
			checkStore(t, s.store)
		}
		if s.close(); p.budget.used.Load() != 0 || p.budget.elephants.Load() != 0 {
			t.Fatalf("%d bytes still in use", p.budget.used.Load())
		}
	})
}

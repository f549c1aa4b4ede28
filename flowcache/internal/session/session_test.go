package session

import (
	"bytes"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/table"
	of "ovs-lru/internal/openflow"
)

func TestBufferedPackets(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		s := newScript(t, v)
		byPort := Add(append(Subnet(2, 0), of.Exact(of.IPProto, of.ProtoUDP), of.Exact(of.UDPDst, 9)), func(f *of.FlowMod) {
			f.BufferID, f.Flags = 77, of.FlagCheckOverlap
		})
		s.down(byPort)
		in := of.PacketIn{BufferID: 5, TotalLen: FrameLen, InPort: 1, Data: Frame(1, 2)[:36]}
		if got := s.up(in); len(got.toController) != 1 || len(got.toSwitch) != 0 {
			t.Errorf("a packet cut before its port gave %x", got)
		}
		in.Data = Frame(1, 2)[:38]
		got := s.up(in)
		if len(got.toController) != 0 || len(got.toSwitch) != 2 {
			t.Fatalf("a buffered miss gave %x", got)
		}
		if f := Must(of.ParseFlowMod(got.toSwitch[0])); f.BufferID != of.NoBuffer || f.Flags != 0 || f.Match.Key() != byPort.Match.Key() {
			t.Errorf("reinstalled %+v", f)
		}
		want := of.PacketOut{BufferID: 5, InPort: 1, Actions: []of.Action{of.Output(2)}}
		if out := Must(of.ParsePacketOut(got.toSwitch[1])); !reflect.DeepEqual(out, want) {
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
	s.down(Add(Subnet(0, 8)))
	s.down(Add(Subnet(3, 0), Priority(20), Timeouts(0, 0)))
	for name, change := range map[string]func(*of.PacketIn){
		"deliberate":      func(in *of.PacketIn) { in.Reason = of.ReasonAction },
		"invalid TTL":     func(in *of.PacketIn) { in.Reason = of.ReasonInvalidTTL },
		"other table":     func(in *of.PacketIn) { in.Table = 1 },
		"from a tunnel":   func(in *of.PacketIn) { in.Context = of.Match{of.Exact(of.TunnelID, 1)} },
		"higher priority": func(in *of.PacketIn) { in.Data = Frame(1, 3) },
		"bad IP length":   func(in *of.PacketIn) { in.Data[16] = 0xff },
	} {
		in := Miss(Frame(1, 2))
		change(&in)
		if got := s.up(in); !reflect.DeepEqual(got, output{toController: []of.Message{Must(of.Encode(s.speak, 0, in))}}) {
			t.Errorf("%s: %x", name, got)
		}
	}
	if !s.hits(Frame(1, 2)) {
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
		{of.Raw{Type: of.TypePortMod, Payload: append([]byte{0, 0, 0, 2, 19: 1, 23: 1}, make([]byte, 8)...)}, true},
		{of.Stats{Kind: of.StatsTableFeatures, Body: make([]byte, 64)}, true},
		{FlowMod(9, nil), true},
		{FlowMod(of.FlowDelete, of.Match{{ID: 1, Value: of.Exact(of.EthDst, MAC(2)).Value}}), true}, // NXM_OF_ETH_DST
		{of.Raw{Type: of.TypeRoleRequest, Payload: make([]byte, 16)}, false},
		{of.Raw{Type: of.TypeSetConfig, Payload: make([]byte, 4)}, false},
		{of.Stats{Kind: of.StatsPortDesc}, false},
		{of.EchoRequest("hello"), false},
	} {
		s := newScript(t, of.Version13)
		f := Add(Pair(1, 2), Reported)
		s.down(f)
		s.up(Removed(f, of.RemovedIdleTimeout, 0))
		got := s.downXID(5, c.body)
		if want := Must(of.Encode(s.speak, 5, c.body)); len(got.toSwitch) != 1 || !bytes.Equal(got.toSwitch[0], want) {
			t.Errorf("%x passed as %x", want, got.toSwitch)
		}
		if len(got.toController) == 1 != c.empties || s.hits(Frame(1, 2)) == c.empties {
			t.Errorf("%+v: emptying should be %v", c.body, c.empties)
		}
	}
}

func TestRelaysWhatItCannotCache(t *testing.T) {
	for name, c := range map[string]struct {
		version of.Version
		start   func(*script)
	}{
		"flow monitor": {of.Version14, func(s *script) { s.down(of.Stats{Kind: of.StatsFlowMonitor}) }},
		"OpenFlow 1.2": {3, func(*script) {}},
		"auxiliary":    {of.Version13, func(s *script) { s.up(of.Features{AuxiliaryID: 1}) }},
		"NXM": {of.Version10, func(s *script) {
			s.down(of.Raw{Type: of.TypeExperimenter, Payload: []byte{0, 0, 0x23, 0x20, 0, 0, 0, 12, 0, 0, 0, 2}})
		}},
	} {
		s := newScript(t, c.version)
		c.start(s)
		s.down(Add(Pair(1, 2)))
		if s.hits(Frame(1, 2)) || len(s.pass(time.Minute).toSwitch) != 0 || s.budget.Used() != 0 {
			t.Errorf("%s: the proxy took part", name)
		}
	}
}

func TestControllerUsesOurTransactionID(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(Add(Pair(1, 2)))
	s.poll(Stats(Add(Pair(1, 2)), 0))
	ours := s.pass(5 * time.Second).toSwitch
	xid := ours[0].XID()
	sent := slices.Concat(ours, s.downXID(xid, of.BarrierRequest{}).toSwitch, s.downXID(ours[1].XID(), of.AllFlows()).toSwitch)
	if s.hits(Frame(1, 2)) {
		t.Error("sent a message with no range of ids to call its own")
	}
	var got []of.Message
	for _, m := range sent {
		var reply of.Body = of.BarrierReply{}
		if m.Type() == of.TypeStatsRequest {
			reply = of.FlowStatsReply{Flows: []of.FlowStats{Stats(MissEntry(), 0), Stats(Add(Pair(1, 2)), 0)}}
		}
		got = append(got, s.upXID(m.XID(), reply).toController...)
	}
	if len(got) != 2 || got[0].XID() != xid || got[1].XID() != ours[1].XID() {
		t.Errorf("the controller got %x, want its two replies", got)
	}
	answer := s.up(Miss(Frame(1, 2))).toSwitch
	if len(answer) != 2 || answer[0].XID()>>16 == xid>>16 {
		t.Fatalf("afterwards the proxy sent %x", answer)
	}
	if leaked := s.refuse(answer[0]).toController; len(leaked) != 0 || s.hits(Frame(1, 2)) {
		t.Errorf("a refused reinstall leaked %x, or stayed in the cache", leaked)
	}
}

func TestReportOvertakenByAMiss(t *testing.T) {
	s := newScript(t, of.Version13)
	f := Add(Pair(1, 2), Reported)
	s.down(f)
	s.poll(Stats(f, 7))
	if !s.hits(Frame(1, 2)) || len(s.up(Removed(f, of.RemovedIdleTimeout, 10)).toController) != 0 {
		t.Fatal("the controller heard of the miss or the report")
	}
	if got := s.down(FlowMod(of.FlowDelete, f.Match)); len(got.toController) != 0 {
		t.Fatal("reported an entry that the switch will report")
	}
	if r := s.up(Removed(f, of.RemovedDelete, 100)).report(t); r.Packets != 10+1+100 {
		t.Errorf("%+v", r)
	}
}

func TestReportCrossesADelete(t *testing.T) {
	s := newScript(t, of.Version10)
	f := Add(Pair(1, 2), Reported)
	s.down(f)
	s.down(FlowMod(of.FlowDelete, f.Match))
	if r := s.up(Removed(f, of.RemovedIdleTimeout, 4)).report(t); r.Reason != of.RemovedDelete || r.Packets != 4 {
		t.Errorf("%+v", r)
	}
	if got := s.poll(); len(got.toController) != 0 {
		t.Errorf("then came %x", got.toController)
	}
}

func TestSilentEvictionKeepsPolledCounters(t *testing.T) {
	s := newScript(t, of.Version13)
	f := Add(Pair(1, 2), Reported)
	s.down(f)
	s.poll(Stats(f, 7))
	s.poll()
	s.poll()
	if r := s.pass(s.options.MaxIdle).report(t); r.Reason != of.RemovedIdleTimeout || r.Packets != 7 {
		t.Errorf("%+v", r)
	}
}

func TestEmptyingKeepsTheCountersOfActiveEntries(t *testing.T) {
	s := newScript(t, of.Version13)
	f := Add(Pair(1, 2), Reported)
	s.down(f)
	s.up(Removed(f, of.RemovedIdleTimeout, 10))
	s.hits(Frame(1, 2))
	if len(s.take(s.sw.Purge(s.time)).toController) != 0 {
		t.Error("reported an entry that is in the switch")
	}
	if r := s.up(Removed(f, of.RemovedDelete, 5)).report(t); r.Packets != 16 || s.hits(Frame(1, 2)) {
		t.Errorf("%+v", r)
	}
}

func TestRefusalsWithOneTransactionID(t *testing.T) {
	s := newScript(t, of.Version13)
	s.downXID(0, Add(Pair(1, 2)))
	s.refuse(s.downXID(0, Add(Pair(1, 3))).toSwitch[0])
	if !s.hits(Frame(1, 2)) || s.hits(Frame(1, 3)) {
		t.Error("blamed the wrong add")
	}
	s.refuse(s.downXID(0, FlowMod(of.FlowModify, nil, Cookie(0, 1), To(9))).toSwitch[0])
	if s.hits(Frame(1, 2)) {
		t.Error("answers with the actions of a refused modify")
	}
}

func TestRefusedDuplicatesAreNeverReported(t *testing.T) {
	s := newScript(t, of.Version13)
	f := Add(Pair(1, 2), Reported)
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
		"idled out":    {Add(Pair(1, 2)), Add(Pair(1, 2)), 1},
		"reset":        {Add(Pair(1, 2)), Add(Pair(1, 2), func(f *of.FlowMod) { f.Flags = of.FlagResetCounts }), 1},
		"hard timeout": {Add(Pair(1, 2), Timeouts(5, 6)), Add(Pair(1, 2)), 1},
		"never cached": {Add(Pair(1, 2), To(of.PortController)), Add(Pair(1, 2)), 1},
	} {
		s := newScript(t, of.Version13)
		s.down(c.first)
		s.poll(Stats(c.first, 7))
		s.pass(2 * time.Second) // in which the entry leaves the switch
		s.down(c.second)
		s.downXID(9, of.AllFlows())
		reply := s.upXID(9, of.FlowStatsReply{Flows: []of.FlowStats{Stats(c.second, 1)}}).toController[0]
		if got := Must(of.ParseFlowStatsReply(reply)).Flows[0].Packets; got != c.want {
			t.Errorf("%s: %d packets, want %d", name, got, c.want)
		}
	}
}

func TestAddCrossesAPortGoingDown(t *testing.T) {
	s := newScript(t, of.Version10)
	s.up(of.PortStatus{Reason: of.PortModified, Port: 2, State: 1})
	s.down(Add(Pair(1, 2)))
	s.up(of.PortStatus{Reason: of.PortModified, Port: 2})
	s.down(Add(Pair(1, 3)))
	if s.hits(Frame(1, 2)) || !s.hits(Frame(1, 3)) {
		t.Error("only the entry added while its port was up should be cached")
	}
}

func TestTimeoutsHoldWhenPollsGoUnanswered(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(Add(Pair(1, 2), Timeouts(5, 20)))
	s.down(Add(Pair(1, 3)))
	s.down(Add(Pair(1, 4)))
	if s.pass(20 * time.Second); s.hits(Frame(1, 2)) || !s.hits(Frame(1, 3)) {
		t.Error("only the entry with a hard timeout should have ended")
	}
	if s.pass(s.options.MaxIdle); s.hits(Frame(1, 4)) {
		t.Error("an entry outlived the bound on idleness")
	}
}

func TestRecirculatedPacketCannotCircle(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(Add(Pair(1, 2), Doing(of.Goto(1))))
	sent := s.up(Miss(Frame(1, 2))).toSwitch
	if len(sent) != 3 || sent[1].Type() != of.TypeBarrierRequest || s.hits(Frame(1, 2)) {
		t.Errorf("sent %x, want a barrier before the release, and no second answer", sent)
	}
}

func TestSwitchThatCannotMark(t *testing.T) {
	s := newScript(t, of.Version13, func(c *table.Options) { c.MarkElephants = true })
	f := Add(Pair(1, 2))
	s.down(f)
	s.refuse(s.poll(Stats(f, 9999)).toSwitch[0])
	sent := s.up(Miss(Frame(1, 2))).toSwitch
	if len(sent) != 2 || !reflect.DeepEqual(Must(of.ParseFlowMod(sent[0])).Instructions, f.Instructions) {
		t.Errorf("sent %x, want the entry as the controller wrote it", sent)
	}
}

func TestBundleTooLargeToHoldEmptiesTheCache(t *testing.T) {
	s := newScript(t, of.Version13, memory(16<<10))
	s.down(Add(Pair(1, 2)))
	for _, body := range Bundle(1, slices.Repeat([]of.Body{FlowMod(of.FlowDeleteStrict, Pair(1, 3))}, 500)...) {
		s.down(body)
	}
	if s.hits(Frame(1, 2)) {
		t.Error("answered while a commit was under way")
	}
	if s.upXID(s.xid, of.BundleControl{ID: 1, Op: of.BundleCommitted}); s.hits(Frame(1, 2)) {
		t.Error("answered after changes that it did not follow")
	}
	if s.down(Add(Pair(1, 2))); !s.hits(Frame(1, 2)) {
		t.Error("did not recover")
	}
}

func TestChangeOverAnotherConnection(t *testing.T) {
	s := newScript(t, of.Version13)
	modified, deleted := Add(Pair(1, 2)), Add(Pair(1, 3), Reported)
	s.down(modified)
	s.down(deleted)
	s.up(Removed(deleted, of.RemovedDelete, 0)).report(t)
	s.poll(Stats(Add(Pair(1, 2), To(3)), 0))
	if s.hits(Frame(1, 2)) || s.hits(Frame(1, 3)) {
		t.Error("undid a change")
	}
}

func TestAsyncMaskSilencesReports(t *testing.T) {
	s := newScript(t, of.Version13)
	s.down(of.Raw{Type: of.TypeSetAsync, Payload: []byte{3: 1, 19: 1 << of.RemovedDelete, 23: 0}})
	s.down(Add(Pair(1, 2), Reported))
	s.poll()
	s.poll()
	if got := s.pass(s.options.MaxIdle); s.inactive() != 0 || len(got.toController) != 0 {
		t.Errorf("the controller got %x", got.toController)
	}
}

func TestLongDump(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		const n = 3000
		s := newScript(t, v)
		for dst := range n {
			s.down(Add(Pair(1, dst)))
		}
		s.downXID(9, of.AllFlows())
		parts := slices.Concat(
			s.upXID(9, of.FlowStatsReply{More: true, Flows: []of.FlowStats{Stats(Add(Pair(1, 0)), 1)}}).toController,
			s.upXID(9, of.FlowStatsReply{Flows: []of.FlowStats{Stats(Add(Pair(1, 1)), 1)}}).toController)
		listed, total := map[string]bool{}, 0
		for i, m := range parts {
			part := Must(of.ParseFlowStatsReply(m))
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
	s := newScript(t, of.Version13, func(c *table.Options) { c.ElephantBytes = 100 * FrameLen })
	steady, burst := Add(Pair(1, 2)), Add(Pair(1, 3))
	s.down(steady)
	s.down(burst)
	for i := range uint64(4) {
		s.poll(Stats(steady, 99*(i+1)), Stats(burst, i/2*100))
	}
	mice, elephants := &s.counters.Class[store.Mouse].Hits, &s.counters.Class[store.Elephant].Hits
	if s.hits(Frame(1, 2)); mice.Load() != 1 {
		t.Error("a flow just under the threshold is not a mouse")
	}
	if s.hits(Frame(1, 3)); elephants.Load() != 1 {
		t.Error("a flow that reached the threshold once is not an elephant")
	}
}

func TestMiceFloodEvictsNoElephant(t *testing.T) {
	const elephants, mice, budget = 100, 10_000, 256 << 10
	s := newScript(t, of.Version13, memory(budget))
	var heavy []of.FlowStats
	for dst := range elephants {
		f := Add(Pair(0, dst))
		s.down(f)
		heavy = append(heavy, Stats(f, uint64(s.options.ElephantBytes/FrameLen+1)))
	}
	s.poll(heavy...)
	s.poll()
	for src := 1; src <= mice; src++ {
		if s.down(Add(Pair(src, 0))); s.budget.Used() > budget {
			t.Fatalf("%d bytes in use", s.budget.Used())
		}
	}
	for dst := range elephants {
		if !s.hits(Frame(0, dst)) {
			t.Fatalf("elephant %d was evicted", dst)
		}
	}
	if !s.hits(Frame(mice, 0)) || s.hits(Frame(1, 0)) {
		t.Error("the newest mouse should have stayed, and the oldest gone")
	}
}

func TestEvictionIsReported(t *testing.T) {
	s := newScript(t, of.Version13, memory(32<<10))
	const n = 500
	reports := 0
	for dst := range n {
		f := Add(Pair(1, dst), Reported)
		reports += len(s.down(f).toController) + len(s.up(Removed(f, of.RemovedIdleTimeout, 1)).toController)
	}
	kept := int(s.inactive())
	if last := len(s.close().toController); kept == 0 || kept == n || reports != n-kept || last != kept {
		t.Errorf("%d of %d entries kept, %d reported on the way and %d at the end", kept, n, reports, last)
	}
}

// FuzzSession plays any messages from either side into a session. It must not
// panic, exceed its budget or keep memory.
func FuzzSession(f *testing.F) {
	entry, wide := Add(Pair(1, 2), Reported, Timeouts(5, 9)), Add(Subnet(2, 4), Doing(of.Goto(1)))
	for _, v := range Versions {
		var seed []byte
		const down, up, upOwn, wait = 0, 1, 2, 3
		for _, step := range []struct {
			side byte
			body of.Body
		}{
			{up, of.Features{}}, {down, MissEntry()}, {down, entry}, {wait, of.Hello{}}, {upOwn, of.FlowStatsReply{Flows: []of.FlowStats{Stats(entry, 9999)}}},
			{up, Removed(entry, of.RemovedIdleTimeout, 1)}, {up, Miss(Frame(1, 2))}, {upOwn, of.Error{Type: 5, Code: 1}}, {down, of.AllFlows()},
			{up, of.FlowStatsReply{}}, {down, FlowMod(of.FlowModify, nil, To(3))}, {down, of.BundleAdd{Body: wide}},
			{down, of.BundleControl{Op: of.BundleCommit}}, {up, of.BundleControl{Op: of.BundleCommitted}}, {up, Miss(KindsOfFrame(1, 2)[3])},
			{up, of.PortStatus{Port: 3, State: 1}}, {down, entry}, {down, FlowMod(of.FlowDelete, nil)}, {wait, of.Hello{}}, {upOwn, of.BarrierReply{}},
		} {
			if m, err := of.Encode(v, 0, step.body); err == nil {
				seed = append(append(seed, step.side), m...)
			}
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := connect(t, 0, memory(16<<10), func(c *table.Options) { c.MarkElephants = true })
		for err := error(nil); err == nil && len(data) > of.HeaderLen; {
			side, n := data[0], min(max(int(be.Uint16(data[3:])), of.HeaderLen), len(data)-1, of.MaxMessageLen)
			m := of.Message(slices.Clone(data[1 : 1+n]))
			be.PutUint16(m[2:], uint16(n))
			data = data[1+n:]
			switch side % 4 {
			case 0:
				s.channel.FromController(s.time, m)
			case 2:
				m.SetXID(uint32(s.channel.own.prefix)<<16 | uint32(s.channel.own.last-uint16(side/4)))
				fallthrough
			case 1:
				_, err = s.channel.FromSwitch(s.time, m)
			case 3:
				s.pass(time.Duration(side) * time.Second)
			}
			if s.budget.Used() > s.budget.Limit() {
				t.Fatalf("%d bytes in use", s.budget.Used())
			}
		}
		if s.close(); s.budget.Used() != 0 {
			t.Fatalf("%d bytes still in use", s.budget.Used())
		}
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The budget must hold for what the heap really has, not just in the books.
func TestHeapStaysWithinTheBudget(t *testing.T) {
	const budget = 2 << 20
	for name, flood := range map[string]func(i int) of.Body{
		"new flows": func(i int) of.Body { return Add(Pair(1, i)) },
		"permanent": func(i int) of.Body { return Add(Pair(1, i), Timeouts(0, 0)) },
		"two masks": func(i int) of.Body { return Add(append(Pair(i, i), of.Exact(of.InPort, 1))[:2+i%2]) },
		"bundle":    func(i int) of.Body { return of.BundleAdd{Body: Add(Pair(1, i))} },
		"deletes": func(i int) of.Body {
			return FlowMod(of.FlowDeleteStrict*of.Command(i%2), Pair(1, i/2), To(2), Timeouts(5, 0), Reported)
		},
	} {
		before := liveHeap()
		s := newScript(t, of.Version13, memory(budget))
		for i := range 12_000 {
			s.down(flood(i))
		}
		if grown := liveHeap() - before; grown > budget || grown < budget/2 {
			t.Errorf("%s: the heap grew by %d bytes on a budget of %d", name, grown, budget)
		}
		runtime.KeepAlive(s)
	}
}

func TestRefusedAddKeepsTheBoundOnStaleness(t *testing.T) {
	s := newScript(t, of.Version13)
	f := Add(Pair(1, 2), Reported)
	s.down(f)
	s.up(Removed(f, of.RemovedIdleTimeout, 0))
	s.hits(Frame(1, 2))
	s.down(FlowMod(of.FlowModify, f.Match, Doing()))
	s.refuse(s.down(f).toSwitch[0])
	if sent := OfType(s.pass(s.options.MaxStale).toSwitch, of.TypeFlowMod); len(sent) != 1 || Must(of.ParseFlowMod(sent[0])).Command != of.FlowDeleteStrict {
		t.Errorf("the proxy sent %x, want a delete", sent)
	}
}

package flowcache

import (
	"bytes"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

func TestOneLifeOverManyStays(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v, func(c *Config) { c.MaxIdle = 20 * time.Second })
		b.expect(Frame(1, 2), asked)
		b.send(Add(Pair(1, 2), Reported, Cookie(7, 0)), Add(Pair(1, 3), Timeouts(2, 0)))
		for range 3 {
			for range 2 {
				b.expect(Frame(1, 2), 2)
				b.expect(Frame(1, 3), 2)
			}
			if dump := b.ofctl("dump-flows"); strings.Count(dump, "output:2") != 2 {
				t.Fatalf("the switch lacks an entry:\n%s", dump)
			}
			b.pass(1500 * time.Millisecond)
			b.idleOut(2)
		}
		if b.proxy.Hits() != 4 {
			t.Errorf("%d hits, want 4", b.proxy.Hits())
		}

		b.removals(0)
		flows := b.flows()
		for _, f := range flows {
			if f.Packets != 6 || f.Bytes != 6*FrameLen || f.Duration != 40500*time.Millisecond || !reflect.DeepEqual(f.Instructions, OutputTo(2)) {
				t.Errorf("statistics %+v, want 6 packets in 40.5 s", f)
			}
		}
		request := of.AllFlows()
		request.Aggregate, request.OutPort = true, 2
		sum := Must(of.ParseAggregateStats(b.call(request)[0]))
		if len(flows) != 2 || sum != (of.AggregateStats{Packets: 12, Bytes: 12 * FrameLen, Flows: 2}) {
			t.Errorf("%d entries that sum to %+v", len(flows), sum)
		}

		b.pass(21 * time.Second)
		if r := b.removals(1)[0]; r.Reason != of.RemovedIdleTimeout || r.Cookie != 7 || r.Packets != 6 || r.Bytes != 6*FrameLen {
			t.Errorf("%+v, want an idle timeout after 6 packets", r)
		}
		b.expect(Frame(1, 2), asked)
		if len(b.flows()) != 0 || len(b.inbox) != 0 {
			t.Errorf("left over: %+v and %x", b.flows(), b.inbox)
		}
	})
}

func TestDeletes(t *testing.T) {
	cases := []struct {
		name     string
		selects  bool
		versions []of.Version
		delete   of.FlowMod
	}{
		{"strict", true, Versions, FlowMod(of.FlowDeleteStrict, Subnet(2, 0))},
		{"strict, other priority", false, Versions, FlowMod(of.FlowDeleteStrict, Subnet(2, 0), Priority(11))},
		{"strict, wider", false, Versions, FlowMod(of.FlowDeleteStrict, Subnet(2, 8))},
		{"wider", true, Versions, FlowMod(of.FlowDelete, Subnet(2, 8), Priority(1))},
		{"narrower", false, Versions, FlowMod(of.FlowDelete, append(Subnet(2, 0), of.Exact(of.InPort, 1)))},
		{"port", true, Versions, FlowMod(of.FlowDelete, nil, OutPort(3))},
		{"other port", false, Versions, FlowMod(of.FlowDelete, nil, OutPort(4))},
		{"cookie", true, Versions[1:], FlowMod(of.FlowDelete, nil, Cookie(0x10, 0xf0), InTable(of.TableAll))},
		{"other cookie", false, Versions[1:], FlowMod(of.FlowDelete, nil, Cookie(0x20, 0xf0))},
		{"other table", false, Versions[1:], FlowMod(of.FlowDelete, nil, InTable(1))},
	}
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		for _, c := range cases {
			if !slices.Contains(c.versions, v) {
				continue
			}
			t.Log(c.name)
			b.send(Add(Subnet(2, 0), Reported, Cookie(0x15, 0), To(3)))
			b.idleOut(1)
			b.send(c.delete)
			if !c.selects {
				b.expect(Frame(1, 2), 3)
				b.removals(0)
				continue
			}
			if r := b.removals(1)[0]; r.Reason != of.RemovedDelete {
				t.Errorf("%+v", r)
			}
			b.expect(Frame(1, 2), asked)
		}
	})
}

func TestDeleteOfAReinstalledEntryIsReportedOnce(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(Add(Pair(1, 2), Reported))
		b.expect(Frame(1, 2), 2)
		b.idleOut(1)
		b.expect(Frame(1, 2), 2)
		b.expect(Frame(1, 2), 2)
		b.send(FlowMod(of.FlowDelete, Pair(1, 2)), Add(Pair(1, 2), To(3)))
		if r := b.removals(1)[0]; r.Reason != of.RemovedDelete || r.Packets != 3 {
			t.Errorf("%+v, want a delete after 3 packets", r)
		}
		b.idleOut(1)
		b.expect(Frame(1, 2), 3)
		b.removals(0)
	})
}

func TestModify(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(Add(Subnet(2, 0)), Add(Subnet(3, 0)), Add(Subnet(4, 0)))
		b.idleOut(3)
		b.expect(Frame(1, 2), 2)
		b.send(FlowMod(of.FlowModify, Subnet(2, 1), To(3)), FlowMod(of.FlowModifyStrict, Subnet(4, 0), To(4), Timeouts(5, 0)))
		for range 2 {
			b.expect(Frame(1, 2), 3)
			b.expect(Frame(1, 3), 3)
			b.expect(Frame(1, 4), 4)
			b.idleOut(3)
		}
	})
}

func TestModifyOfAnInactiveEntryAddsNothing(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(Add(Subnet(2, 0), Reported))
		b.expect(Frame(1, 2), 2)
		for _, modify := range []of.FlowMod{
			FlowMod(of.FlowModify, Subnet(2, 8), To(3), Priority(99)), FlowMod(of.FlowModifyStrict, Subnet(2, 0), To(4)),
		} {
			b.idleOut(1)
			b.send(modify)
			flows := b.flows()
			if len(flows) != 1 || flows[0].IdleTimeout != 5 || flows[0].Packets != 1 || !reflect.DeepEqual(flows[0].Instructions, modify.Instructions) {
				t.Fatalf("after %+v the controller sees %+v", modify, flows)
			}
		}
		b.expect(Frame(1, 3), asked)
		b.removals(0)
	})
}

func TestHardTimeoutKeepsItsDeadline(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(Add(Pair(1, 2), Reported, Timeouts(5, 16)), Add(Pair(1, 3), Reported, Timeouts(5, 16)))
		b.idleOut(2)
		b.pass(700 * time.Millisecond)
		b.expect(Frame(1, 2), 2)
		if dump := b.ofctl("dump-flows"); !strings.Contains(dump, "hard_timeout=3,") {
			t.Errorf("3.3 s are left, but the switch has:\n%s", dump)
		}
		for _, f := range b.flows() {
			if f.HardTimeout != 16 {
				t.Errorf("the controller sees %+v", f)
			}
		}
		b.pass(3200 * time.Millisecond)
		b.expect(Frame(1, 3), 2)
		b.removals(0)
		b.pass(600 * time.Millisecond)
		for _, r := range b.removals(2) {
			if r.Reason != of.RemovedHardTimeout || r.Packets != 1 {
				t.Errorf("%+v", r)
			}
		}
		b.expect(Frame(1, 2), asked)
		b.expect(Frame(1, 3), asked)
	})
}

func TestSilentEviction(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		Check(t, b.ovs.LimitTable(t.Context(), b.name, 0, 3, true))
		const n = 8
		for dst := range n {
			b.send(Add(Pair(9, dst), Reported, Timeouts(100, 0)))
		}
		if got := len(b.flows()); got != n {
			t.Errorf("the controller sees %d entries, want %d", got, n)
		}
		for dst := range n {
			b.expect(Frame(9, dst), 2)
		}
		b.send(FlowMod(of.FlowDelete, nil, OutPort(2)))
		b.pass(time.Millisecond)
		b.awaitReports()
		b.pass(time.Second)
		b.removals(n)
	})
}

func TestFullTableThatRefuses(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		Check(t, b.ovs.LimitTable(t.Context(), b.name, 0, min(int(v), 2), false))
		b.send(Add(Pair(1, 2)))
		b.idleOut(1)
		b.send(Add(Pair(1, 3)), Add(Pair(1, 4), Reported))
		if errors := b.take(of.TypeError); len(errors) != 1 {
			t.Fatalf("%d errors, want one for the second add", len(errors))
		}
		b.expect(Frame(1, 4), asked)
		b.expect(Frame(1, 2), 2)
		b.expect(Frame(1, 2), 2)
		if b.pass(12 * time.Second); len(b.flows()) != 2 || len(b.inbox) != 0 || b.proxy.metric("refusals_total") == 0 {
			t.Errorf("entries %+v, messages %x, %d refusals", b.flows(), b.inbox, b.proxy.metric("refusals_total"))
		}
	})
}

func TestOverlaps(t *testing.T) {
	permanent := Timeouts(0, 0)
	for _, c := range []struct {
		name  string
		other of.FlowMod
		// Where packets to hosts 2 and 3 go after every timeout. The entry under
		// test takes both, and sends to port 2.
		host2, host3 int
	}{
		{"disjoint", Add(Subnet(4, 0), To(3), Priority(20)), 2, 2},
		{"higher and permanent", Add(Subnet(3, 0), To(3), Priority(20), permanent), 2, 3},
		{"higher, to the controller", Add(Subnet(3, 0), To(of.PortController), Priority(20), permanent), 2, asked},
		{"higher and expired", Add(Subnet(3, 0), To(3), Priority(20)), asked, asked},
		{"equal and expired", Add(Pair(1, 3), To(3)), asked, asked},
		{"lower and permanent", Add(Subnet(0, 8), To(3), Priority(5), permanent), 3, 3},
		{"lower, to the controller", Add(Subnet(0, 8), To(of.PortController), Priority(5), permanent), 2, 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNetwork(t)
			before := n.addBridge("a", of.Version13, true)
			before.send(c.other, Add(Subnet(2, 1)))
			later := func(name string, v of.Version) *bridge {
				n.pass(time.Second) // added at one time, the three entries would be one path
				b := n.addBridge(name, v, true)
				b.send(Add(Subnet(2, 1)))
				return b
			}
			after, foreign := later("b", of.Version10), later("c", of.Version13)
			n.pass(12 * time.Second)
			after.send(c.other)
			direct := of.NewConn(Must(net.Dial("unix", n.ovs.OpenFlowSocket(foreign.name))))
			defer direct.Close()
			Check(t, direct.Handshake(t.Context(), of.Version13))
			Check(t, direct.Send(c.other))
			Must(direct.Call(t.Context(), of.BarrierRequest{}, nil))
			n.pass(12 * time.Second)
			for _, b := range []*bridge{before, after, foreign} {
				b.expect(Frame(1, 3), c.host3)
				b.expect(Frame(1, 2), c.host2)
			}
		})
	}
}

func TestPortChanges(t *testing.T) {
	EachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(Add(Pair(1, 2), Reported), Add(Pair(1, 3), To(3)), Add(append(Pair(1, 4), of.Exact(of.InPort, 2)), Reported, To(3)))
		b.idleOut(3)
		Check(t, b.ovs.SetLink(t.Context(), b.name, 2, false))
		b.removals(2)
		b.expect(Frame(1, 2), asked)
		b.expect(Frame(1, 3), 3)
	})
}

func TestGroupsAndMeters(t *testing.T) {
	b := newBridge(t, of.Version13)
	b.ofctl("add-group", "group_id=1,type=all,bucket=output:3")
	b.ofctl("add-group", "group_id=2,type=all,bucket=output:4")
	b.ofctl("add-meter", "meter=1,pktps,band=type=drop,rate=1000")
	meter := of.Instruction{Type: of.InstructionMeter, Data: []byte{0, 0, 0, 1}}
	b.send(Add(Pair(1, 3), Reported, Doing(UseGroup(1))), Add(Pair(1, 4), Reported, Doing(UseGroup(2))),
		Add(Pair(1, 2), Reported, Doing(meter, of.Apply(of.Output(2)))))
	b.idleOut(3)
	b.expect(Frame(1, 3), 3)
	b.expect(Frame(1, 2), 2)
	b.idleOut(3)
	for i, c := range []struct {
		delete of.Body
		reason of.RemovedReason
	}{
		{of.Raw{Type: of.TypeMeterMod, Payload: []byte{0, 2, 0, 0, 0, 0, 0, 1}}, of.RemovedDelete},
		{of.Raw{Type: of.TypeGroupMod, Payload: []byte{0, 2, 0, 0, 0, 0, 0, 1}}, of.RemovedGroupDelete},
		{FlowMod(of.FlowDelete, nil, func(f *of.FlowMod) { f.OutGroup = 2 }), of.RemovedDelete},
	} {
		b.send(c.delete)
		if r := b.removals(1)[0]; r.Reason != c.reason || r.Match.Key() != Pair(1, 2+i).Key() {
			t.Errorf("%+v", r)
		}
		b.expect(Frame(1, 2+i), asked)
	}
}

func TestBundles(t *testing.T) {
	b := newBridge(t, of.Version13)
	b.send(Add(Pair(1, 2), Reported), Add(Pair(1, 3), Reported))
	b.idleOut(2)
	remove := FlowMod(of.FlowDeleteStrict, Pair(1, 2))

	b.send(Bundle(1, remove, Add(Pair(1, 4), Doing(UseGroup(99))))...)
	b.send(append(Bundle(2, remove)[:2], of.BundleControl{ID: 2, Op: of.BundleDiscard, Flags: of.BundleAtomic})...)
	if len(b.take(of.TypeError)) == 0 || b.proxy.inactive() != 2 {
		t.Fatalf("%d inactive entries after a failed and a discarded bundle", b.proxy.inactive())
	}

	b.send(append(Bundle(3, remove, Add(Pair(1, 4), To(3))), FlowMod(of.FlowModify, Pair(1, 4), To(4)))...)
	if r := b.removals(1)[0]; r.Reason != of.RemovedDelete {
		t.Errorf("%+v", r)
	}
	b.idleOut(2)
	b.expect(Frame(1, 2), asked)
	b.expect(Frame(1, 3), 2)
	b.expect(Frame(1, 4), 4)
}

func TestPipeline(t *testing.T) {
	b := newBridge(t, of.Version13)
	fromHost1 := of.Match{of.Exact(of.EthSrc, MAC(1))}
	b.send(MissEntry(InTable(1)), Add(fromHost1, Doing(of.Goto(1))), Add(Pair(1, 2), InTable(1)))
	b.idleOut(2)
	b.expect(Frame(1, 2), 2)
	if b.proxy.Hits() != 2 {
		t.Errorf("%d hits, want one in each table", b.proxy.Hits())
	}
	b.idleOut(2)
	b.deliver(Frame(1, 3))
	if in := Must(of.ParsePacketIn(b.take(of.TypePacketIn)[0])); in.Table != 1 || in.Reason != of.ReasonNoMatch {
		t.Errorf("the controller got %+v, want a miss in table 1", in)
	}
}

func TestTableMissEntryIsNeeded(t *testing.T) {
	for name, change := range map[string]func(*bridge){
		"deleted":           func(b *bridge) { b.send(FlowMod(of.FlowDeleteStrict, nil, Priority(0))) },
		"modified":          func(b *bridge) { b.send(FlowMod(of.FlowModifyStrict, nil, Priority(0), To(4))) },
		"replaced":          func(b *bridge) { b.send(MissEntry(Doing())) },
		"deleted elsewhere": func(b *bridge) { b.ofctl("del-flows"); b.pass(6 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, of.Version13)
			b.send(Add(Pair(1, 2), Reported))
			b.idleOut(1)
			change(b)
			b.removals(1)
			b.send(Add(Pair(1, 3), Reported))
			b.pass(6 * time.Second)
			b.removals(1)
		})
	}
}

func TestEntriesThatAreNeverCached(t *testing.T) {
	b := newBridge(t, of.Version13, func(c *Config) { c.ExcludeCookie, c.ExcludeMask = 0x10, 0xf0 })
	finTimeout := of.Action{Type: of.ActionExperimenter, Data: []byte{0, 0, 0x23, 0x20, 0, 19, 0, 1, 0, 0, 0, 0}}
	tcp := of.Match{of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPProto, of.ProtoTCP)}
	b.send(Add(Pair(1, 2), Reported, Cookie(0x1f, 0)), Add(Pair(1, 3), Reported, To(of.PortController)),
		Add(append(Pair(1, 4), tcp...), Reported, Doing(of.Apply(finTimeout, of.Output(2)))),
		Add(append(Pair(1, 5), of.Field{ID: 1 << 7, Value: make([]byte, 4)}), Reported), Add(Pair(1, 6), Reported))
	b.idleOut(1)
	b.removals(4)
}

func TestElephantsAreFoundAndMarked(t *testing.T) {
	tagged := Serialize(Ethernet(1, 2, layers.EthernetTypeDot1Q), &layers.Dot1Q{VLANIdentifier: 7, Type: 0x88b5}, gopacket.Payload(make([]byte, 42)))
	for _, c := range []struct {
		name    string
		version of.Version
		vlan    of.Match
		frame   []byte
		tag     []byte
	}{
		{"OpenFlow 1.0", of.Version10, nil, Frame(1, 2), []byte{0x81, 0, 0x20, 0}},
		{"any frame", of.Version13, nil, tagged, []byte{0x81, 0, 0x20, 7}},
		{"untagged", of.Version13, of.Match{of.Exact(of.VLANID, 0)}, Frame(1, 2), []byte{0x81, 0, 0x20, 0}},
		{"tagged", of.Version13, of.Match{of.Exact(of.VLANID, of.VLANPresent|7)}, tagged, []byte{0x81, 0, 0x20, 7}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBridge(t, c.version, func(c *Config) { c.ElephantBytes, c.MarkElephants = 3*FrameLen, true })
			b.pass(time.Second)
			b.send(Add(append(Pair(1, 2), c.vlan...), Timeouts(6, 0)), Add(Pair(1, 3), Timeouts(6, 0)))
			Check(t, b.ovs.Inject(t.Context(), b.name, 1, c.frame, c.frame, c.frame, Frame(1, 3), Frame(1, 3)))
			Must(b.ovs.Sent(b.name))
			b.pass(5 * time.Second)
			for range 2 {
				if got := b.deliver(c.frame)[2][0]; !bytes.Equal(got[12:16], c.tag) {
					t.Errorf("the elephant's frame is %x", got)
				}
				if got := b.deliver(Frame(1, 3))[2][0]; !bytes.Equal(got, Frame(1, 3)) {
					t.Errorf("the mouse's frame is %x", got)
				}
				for _, f := range b.flows() {
					if !reflect.DeepEqual(f.Instructions, OutputTo(2)) {
						t.Errorf("the controller sees %+v", f)
					}
				}
				b.idleOut(2)
			}
			if hits := b.proxy.metric("hits_total", "elephant"); hits != 1 {
				t.Errorf("%d hits on elephants, want 1", hits)
			}
		})
	}
}

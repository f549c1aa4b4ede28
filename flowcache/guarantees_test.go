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

	of "ovs-lru/internal/openflow"
)

func TestOneLifeOverManyStays(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v, func(c *Config) { c.MaxIdle = 20 * time.Second })
		b.expect(frame(1, 2), asked)
		b.send(add(pair(1, 2), reported, cookie(7, 0)), add(pair(1, 3), timeouts(2, 0)))
		for range 3 {
			for range 2 {
				b.expect(frame(1, 2), 2)
				b.expect(frame(1, 3), 2)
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
			if f.Packets != 6 || f.Bytes != 6*frameLen || f.Duration != 40500*time.Millisecond || !reflect.DeepEqual(f.Instructions, outputTo(2)) {
				t.Errorf("statistics %+v, want 6 packets in 40.5 s", f)
			}
		}
		request := of.AllFlows()
		request.Aggregate, request.OutPort = true, 2
		sum := must(of.ParseAggregateStats(b.call(request)[0]))
		if len(flows) != 2 || sum != (of.AggregateStats{Packets: 12, Bytes: 12 * frameLen, Flows: 2}) {
			t.Errorf("%d entries that sum to %+v", len(flows), sum)
		}

		b.pass(21 * time.Second)
		if r := b.removals(1)[0]; r.Reason != of.RemovedIdleTimeout || r.Cookie != 7 || r.Packets != 6 || r.Bytes != 6*frameLen {
			t.Errorf("%+v, want an idle timeout after 6 packets", r)
		}
		b.expect(frame(1, 2), asked)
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
		{"strict", true, versions, flowMod(of.FlowDeleteStrict, subnet(2, 0))},
		{"strict, other priority", false, versions, flowMod(of.FlowDeleteStrict, subnet(2, 0), priority(11))},
		{"strict, wider", false, versions, flowMod(of.FlowDeleteStrict, subnet(2, 8))},
		{"wider", true, versions, flowMod(of.FlowDelete, subnet(2, 8), priority(1))},
		{"narrower", false, versions, flowMod(of.FlowDelete, append(subnet(2, 0), of.Exact(of.InPort, 1)))},
		{"port", true, versions, flowMod(of.FlowDelete, nil, outPort(3))},
		{"other port", false, versions, flowMod(of.FlowDelete, nil, outPort(4))},
		{"cookie", true, versions[1:], flowMod(of.FlowDelete, nil, cookie(0x10, 0xf0), table(of.TableAll))},
		{"other cookie", false, versions[1:], flowMod(of.FlowDelete, nil, cookie(0x20, 0xf0))},
		{"other table", false, versions[1:], flowMod(of.FlowDelete, nil, table(1))},
	}
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		for _, c := range cases {
			if !slices.Contains(c.versions, v) {
				continue
			}
			t.Log(c.name)
			b.send(add(subnet(2, 0), reported, cookie(0x15, 0), to(3)))
			b.idleOut(1)
			b.send(c.delete)
			if !c.selects {
				b.expect(frame(1, 2), 3)
				b.removals(0)
				continue
			}
			if r := b.removals(1)[0]; r.Reason != of.RemovedDelete {
				t.Errorf("%+v", r)
			}
			b.expect(frame(1, 2), asked)
		}
	})
}

func TestDeleteOfAReinstalledEntryIsReportedOnce(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(add(pair(1, 2), reported))
		b.expect(frame(1, 2), 2)
		b.idleOut(1)
		b.expect(frame(1, 2), 2)
		b.expect(frame(1, 2), 2)
		b.send(flowMod(of.FlowDelete, pair(1, 2)), add(pair(1, 2), to(3)))
		if r := b.removals(1)[0]; r.Reason != of.RemovedDelete || r.Packets != 3 {
			t.Errorf("%+v, want a delete after 3 packets", r)
		}
		b.idleOut(1)
		b.expect(frame(1, 2), 3)
		b.removals(0)
	})
}

func TestModify(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(add(subnet(2, 0)), add(subnet(3, 0)), add(subnet(4, 0)))
		b.idleOut(3)
		b.expect(frame(1, 2), 2)
		b.send(flowMod(of.FlowModify, subnet(2, 1), to(3)), flowMod(of.FlowModifyStrict, subnet(4, 0), to(4), timeouts(5, 0)))
		for range 2 {
			b.expect(frame(1, 2), 3)
			b.expect(frame(1, 3), 3)
			b.expect(frame(1, 4), 4)
			b.idleOut(3)
		}
	})
}

func TestModifyOfAnInactiveEntryAddsNothing(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(add(subnet(2, 0), reported))
		b.expect(frame(1, 2), 2)
		for _, modify := range []of.FlowMod{
			flowMod(of.FlowModify, subnet(2, 8), to(3), priority(99)), flowMod(of.FlowModifyStrict, subnet(2, 0), to(4)),
		} {
			b.idleOut(1)
			b.send(modify)
			flows := b.flows()
			if len(flows) != 1 || flows[0].IdleTimeout != 5 || flows[0].Packets != 1 || !reflect.DeepEqual(flows[0].Instructions, modify.Instructions) {
				t.Fatalf("after %+v the controller sees %+v", modify, flows)
			}
		}
		b.expect(frame(1, 3), asked)
		b.removals(0)
	})
}

func TestHardTimeoutKeepsItsDeadline(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(add(pair(1, 2), reported, timeouts(5, 16)), add(pair(1, 3), reported, timeouts(5, 16)))
		b.idleOut(2)
		b.pass(700 * time.Millisecond)
		b.expect(frame(1, 2), 2)
		if dump := b.ofctl("dump-flows"); !strings.Contains(dump, "hard_timeout=3,") {
			t.Errorf("3.3 s are left, but the switch has:\n%s", dump)
		}
		for _, f := range b.flows() {
			if f.HardTimeout != 16 {
				t.Errorf("the controller sees %+v", f)
			}
		}
		b.pass(3200 * time.Millisecond)
		b.expect(frame(1, 3), 2)
		b.removals(0)
		b.pass(600 * time.Millisecond)
		for _, r := range b.removals(2) {
			if r.Reason != of.RemovedHardTimeout || r.Packets != 1 {
				t.Errorf("%+v", r)
			}
		}
		b.expect(frame(1, 2), asked)
		b.expect(frame(1, 3), asked)
	})
}

func TestSilentEviction(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		check(t, b.ovs.LimitTable(t.Context(), b.name, 0, 3, true))
		const n = 8
		for dst := range n {
			b.send(add(pair(9, dst), reported, timeouts(100, 0)))
		}
		if got := len(b.flows()); got != n {
			t.Errorf("the controller sees %d entries, want %d", got, n)
		}
		for dst := range n {
			b.expect(frame(9, dst), 2)
		}
		b.send(flowMod(of.FlowDelete, nil, outPort(2)))
		b.pass(time.Millisecond)
		b.awaitReports()
		b.pass(reportDelay)
		b.removals(n)
	})
}

func TestFullTableThatRefuses(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		check(t, b.ovs.LimitTable(t.Context(), b.name, 0, map[of.Version]int{of.Version10: 1, of.Version13: 2}[v], false))
		b.send(add(pair(1, 2)))
		b.idleOut(1)
		b.send(add(pair(1, 3)), add(pair(1, 4), reported))
		if errors := b.take(of.TypeError); len(errors) != 1 {
			t.Fatalf("%d errors, want one for the second add", len(errors))
		}
		b.expect(frame(1, 4), asked)
		b.expect(frame(1, 2), 2)
		b.expect(frame(1, 2), 2)
		if b.pass(12 * time.Second); len(b.flows()) != 2 || len(b.inbox) != 0 || b.proxy.metrics.refusals.Load() == 0 {
			t.Errorf("entries %+v, messages %x, %d refusals", b.flows(), b.inbox, b.proxy.metrics.refusals.Load())
		}
	})
}

func TestOverlaps(t *testing.T) {
	permanent := timeouts(0, 0)
	for _, c := range []struct {
		name  string
		other of.FlowMod
		// Where packets to hosts 2 and 3 go after every timeout. The entry under
		// test takes both, and sends to port 2.
		host2, host3 int
	}{
		{"disjoint", add(subnet(4, 0), to(3), priority(20)), 2, 2},
		{"higher and permanent", add(subnet(3, 0), to(3), priority(20), permanent), 2, 3},
		{"higher, to the controller", add(subnet(3, 0), to(of.PortController), priority(20), permanent), 2, asked},
		{"higher and expired", add(subnet(3, 0), to(3), priority(20)), asked, asked},
		{"equal and expired", add(pair(1, 3), to(3)), asked, asked},
		{"lower and permanent", add(subnet(0, 8), to(3), priority(5), permanent), 3, 3},
		{"lower, to the controller", add(subnet(0, 8), to(of.PortController), priority(5), permanent), asked, asked},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNetwork(t)
			before, after, foreign := n.addBridge("a", of.Version13, true), n.addBridge("b", of.Version10, true), n.addBridge("c", of.Version13, true)
			before.send(c.other, add(subnet(2, 1)))
			after.send(add(subnet(2, 1)))
			foreign.send(add(subnet(2, 1)))
			n.pass(12 * time.Second)
			after.send(c.other)
			direct := of.NewConn(must(net.Dial("unix", n.ovs.OpenFlowSocket(foreign.name))))
			defer direct.Close()
			check(t, direct.Handshake(t.Context(), of.Version13))
			check(t, direct.Send(c.other))
			must(direct.Call(t.Context(), of.BarrierRequest{}, nil))
			n.pass(12 * time.Second)
			for _, b := range []*bridge{before, after, foreign} {
				b.expect(frame(1, 3), c.host3)
				b.expect(frame(1, 2), c.host2)
			}
		})
	}
}

func TestPortChanges(t *testing.T) {
	eachVersion(t, func(t *testing.T, v of.Version) {
		b := newBridge(t, v)
		b.send(add(pair(1, 2), reported), add(pair(1, 3), to(3)), add(append(pair(1, 4), of.Exact(of.InPort, 2)), reported, to(3)))
		b.idleOut(3)
		check(t, b.ovs.SetLink(t.Context(), b.name, 2, false))
		b.removals(2)
		b.expect(frame(1, 2), asked)
		b.expect(frame(1, 3), 3)
	})
}

func TestGroupsAndMeters(t *testing.T) {
	b := newBridge(t, of.Version13)
	b.ofctl("add-group", "group_id=1,type=all,bucket=output:3")
	b.ofctl("add-group", "group_id=2,type=all,bucket=output:4")
	b.ofctl("add-meter", "meter=1,pktps,band=type=drop,rate=1000")
	meter := of.Instruction{Type: of.InstructionMeter, Data: []byte{0, 0, 0, 1}}
	b.send(add(pair(1, 3), reported, doing(useGroup(1))), add(pair(1, 4), reported, doing(useGroup(2))),
		add(pair(1, 2), reported, doing(meter, of.Apply(of.Output(2)))))
	b.idleOut(3)
	b.expect(frame(1, 3), 3)
	b.expect(frame(1, 2), 2)
	b.idleOut(3)
	for i, c := range []struct {
		delete of.Body
		reason of.RemovedReason
	}{
		{of.Raw{Type: of.TypeMeterMod, Payload: []byte{0, 2, 0, 0, 0, 0, 0, 1}}, of.RemovedDelete},
		{of.Raw{Type: of.TypeGroupMod, Payload: []byte{0, 2, 0, 0, 0, 0, 0, 1}}, of.RemovedGroupDelete},
		{flowMod(of.FlowDelete, nil, func(f *of.FlowMod) { f.OutGroup = 2 }), of.RemovedDelete},
	} {
		b.send(c.delete)
		if r := b.removals(1)[0]; r.Reason != c.reason || r.Match.Key() != pair(1, 2+i).Key() {
			t.Errorf("%+v", r)
		}
		b.expect(frame(1, 2+i), asked)
	}
}

func TestBundles(t *testing.T) {
	b := newBridge(t, of.Version13)
	b.send(add(pair(1, 2), reported), add(pair(1, 3), reported))
	b.idleOut(2)
	remove := flowMod(of.FlowDeleteStrict, pair(1, 2))

	b.send(bundle(1, remove, add(pair(1, 4), doing(useGroup(99))))...)
	b.send(append(bundle(2, remove)[:2], of.BundleControl{ID: 2, Op: of.BundleDiscard, Flags: of.BundleAtomic})...)
	if len(b.take(of.TypeError)) == 0 || b.proxy.inactive() != 2 {
		t.Fatalf("%d inactive entries after a failed and a discarded bundle", b.proxy.inactive())
	}

	b.send(append(bundle(3, remove, add(pair(1, 4), to(3))), flowMod(of.FlowModify, pair(1, 4), to(4)))...)
	if r := b.removals(1)[0]; r.Reason != of.RemovedDelete {
		t.Errorf("%+v", r)
	}
	b.idleOut(2)
	b.expect(frame(1, 2), asked)
	b.expect(frame(1, 3), 2)
	b.expect(frame(1, 4), 4)
}

func TestPipeline(t *testing.T) {
	b := newBridge(t, of.Version13)
	fromHost1 := of.Match{of.Exact(of.EthSrc, mac(1))}
	b.send(missEntry(table(1)), add(fromHost1, doing(of.Goto(1))), add(pair(1, 2), table(1)))
	b.idleOut(2)
	b.expect(frame(1, 2), 2)
	if b.proxy.Hits() != 2 {
		t.Errorf("%d hits, want one in each table", b.proxy.Hits())
	}
	b.idleOut(2)
	b.deliver(frame(1, 3))
	if in := must(of.ParsePacketIn(b.take(of.TypePacketIn)[0])); in.Table != 1 || in.Reason != of.ReasonNoMatch {
		t.Errorf("the controller got %+v, want a miss in table 1", in)
	}
}

func TestTableMissEntryIsNeeded(t *testing.T) {
	for name, change := range map[string]func(*bridge){
		"deleted":           func(b *bridge) { b.send(flowMod(of.FlowDeleteStrict, nil, priority(0))) },
		"modified":          func(b *bridge) { b.send(flowMod(of.FlowModifyStrict, nil, priority(0), to(4))) },
		"replaced":          func(b *bridge) { b.send(missEntry(doing())) },
		"deleted elsewhere": func(b *bridge) { b.ofctl("del-flows"); b.pass(6 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBridge(t, of.Version13)
			b.send(add(pair(1, 2), reported))
			b.idleOut(1)
			change(b)
			b.removals(1)
			b.send(add(pair(1, 3), reported))
			b.pass(6 * time.Second)
			b.removals(1)
		})
	}
}

func TestEntriesThatAreNeverCached(t *testing.T) {
	b := newBridge(t, of.Version13, func(c *Config) { c.ExcludeCookie, c.ExcludeMask = 0x10, 0xf0 })
	finTimeout := of.Action{Type: of.ActionExperimenter, Data: []byte{0, 0, 0x23, 0x20, 0, 19, 0, 1, 0, 0, 0, 0}}
	tcp := of.Match{of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPProto, of.ProtoTCP)}
	b.send(add(pair(1, 2), reported, cookie(0x1f, 0)), add(pair(1, 3), reported, to(of.PortController)),
		add(append(pair(1, 4), tcp...), reported, doing(of.Apply(finTimeout, of.Output(2)))),
		add(append(pair(1, 5), of.Field{ID: 1 << 7, Value: make([]byte, 4)}), reported), add(pair(1, 6), reported))
	b.idleOut(1)
	b.removals(4)
}

func TestElephantsAreFoundAndMarked(t *testing.T) {
	tagged := serialize(ethernet(1, 2, layers.EthernetTypeDot1Q), &layers.Dot1Q{VLANIdentifier: 7, Type: 0x88b5}, gopacket.Payload(make([]byte, 42)))
	for _, c := range []struct {
		name    string
		version of.Version
		vlan    of.Match
		frame   []byte
		tag     []byte
	}{
		{"OpenFlow 1.0", of.Version10, nil, frame(1, 2), []byte{0x81, 0, 0x20, 0}},
		{"any frame", of.Version13, nil, tagged, []byte{0x81, 0, 0x20, 7}},
		{"untagged", of.Version13, of.Match{of.Exact(of.VLANID, 0)}, frame(1, 2), []byte{0x81, 0, 0x20, 0}},
		{"tagged", of.Version13, of.Match{of.Exact(of.VLANID, of.VLANPresent|7)}, tagged, []byte{0x81, 0, 0x20, 7}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBridge(t, c.version, func(c *Config) { c.ElephantBytes, c.MarkElephants = 3*frameLen, true })
			b.pass(time.Second)
			b.send(add(append(pair(1, 2), c.vlan...), timeouts(6, 0)), add(pair(1, 3), timeouts(6, 0)))
			check(t, b.ovs.Inject(t.Context(), b.name, 1, c.frame, c.frame, c.frame, frame(1, 3), frame(1, 3)))
			must(b.ovs.Sent(b.name))
			b.pass(5 * time.Second)
			for range 2 {
				if got := b.deliver(c.frame)[2][0]; !bytes.Equal(got[12:16], c.tag) {
					t.Errorf("the elephant's frame is %x", got)
				}
				if got := b.deliver(frame(1, 3))[2][0]; !bytes.Equal(got, frame(1, 3)) {
					t.Errorf("the mouse's frame is %x", got)
				}
				for _, f := range b.flows() {
					if !reflect.DeepEqual(f.Instructions, outputTo(2)) {
						t.Errorf("the controller sees %+v", f)
					}
				}
				b.idleOut(2)
			}
			if hits := b.proxy.metrics.class[elephant].hits.Load(); hits != 1 {
				t.Errorf("%d hits on elephants, want 1", hits)
			}
		})
	}
}

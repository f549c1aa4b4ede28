package openflow_test

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	of "ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

var (
	v10   = []of.Version{of.Version10}
	v13   = []of.Version{of.Version13}
	both  = []of.Version{of.Version10, of.Version13}
	later = []of.Version{of.Version13, of.Version14, of.Version15}
	every = []of.Version{of.Version10, of.Version13, of.Version14, of.Version15}

	webMatch = of.Match{
		of.Exact(of.InPort, 3), of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPProto, of.ProtoTCP),
		of.Masked(of.IPv4Dst, 0x0a010000, 0xffff0000), of.Exact(of.TCPDst, 80),
	}
	toPort2 = []of.Instruction{of.Apply(of.Output(2))}
	frame   = []byte{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0xb5}
)

const webText = "tcp,in_port=3,nw_dst=10.1.0.0/16,tp_dst=80"

func flowMod(command of.Command, match of.Match, edit func(*of.FlowMod)) of.FlowMod {
	f := of.NewFlowMod(command)
	f.Priority, f.Match = 7, match
	if edit != nil {
		edit(&f)
	}
	return f
}

// samples pairs each kind of message with what Open vSwitch must read in it.
var samples = []struct {
	versions []of.Version
	body     of.Body
	want     string
}{
	{v13, of.Hello{Versions: both}, "version bitmap: 0x01, 0x04"},
	{every, of.EchoRequest("ping"), "4 bytes of payload"},
	{every, of.BarrierRequest{}, "OFPT_BARRIER_REQUEST"},
	{every, of.BarrierReply{}, "OFPT_BARRIER_REPLY"},
	{every, of.FeaturesRequest{}, "OFPT_FEATURES_REQUEST"},
	{every, of.Features{DatapathID: 0xabc, Buffers: 9, Tables: 4, Capabilities: 1}, "dpid:0000000000000abc n_tables:4, n_buffers:9 capabilities: FLOW_STATS"},
	{v10, of.Error{Version: of.Version10, Type: 3}, "OFPFMFC_TABLE_FULL"},
	{v13, of.Error{Version: of.Version13, Type: of.ErrorFlowModFailed, Code: 1}, "OFPFMFC_TABLE_FULL"},
	{every, flowMod(of.FlowAdd, webMatch, func(f *of.FlowMod) {
		f.Cookie, f.IdleTimeout, f.HardTimeout, f.BufferID = 0x12, 5, 60, 0x44
		f.Flags, f.Instructions = of.FlagSendFlowRemoved, toPort2
	}), "ADD priority=7," + webText + " cookie:0x12 idle:5 hard:60 buf:0x44 send_flow_rem actions=output:2"},
	{every, flowMod(of.FlowDeleteStrict, of.Match{
		of.Exact(of.InPort, uint64(of.PortLocal)), of.Exact(of.EthDst, 0x020000000009), of.Exact(of.EthType, of.EthTypeARP),
		of.Exact(of.VLANID, of.VLANPresent|10), of.Exact(of.VLANPCP, 3), of.Exact(of.ARPOp, 2), of.Exact(of.ARPSPA, 0x0a000001),
	}, func(f *of.FlowMod) { f.OutPort = of.PortFlood }),
		"DEL_STRICT priority=7,arp,in_port=LOCAL,dl_vlan=10,dl_vlan_pcp=3,dl_dst=02:00:00:00:00:09,arp_spa=10.0.0.1,arp_op=2 out_port:FLOOD"},
	{every, flowMod(of.FlowModify, of.Match{
		of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPDSCP, 10), of.Exact(of.IPProto, of.ProtoICMP), of.Exact(of.ICMPv4Type, 8),
	}, nil), "MOD priority=7,icmp,nw_tos=40,icmp_type=8 actions=drop"},
	{later, flowMod(of.FlowAdd, of.Match{
		of.Masked(of.EthSrc, 0x010000000000, 0x010000000000), {ID: 1<<7 + 3, Value: []byte{0, 0, 0, 5}},
		of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPProto, of.ProtoTCP),
		{ID: 0xffff<<7 + 42, Experimenter: 0x4f4e4600, Value: []byte{0, 2}, Mask: []byte{0, 0x12}},
	}, func(f *of.FlowMod) {
		f.Table = 1
		f.Instructions = []of.Instruction{
			of.Apply(of.SetField(of.IPDSCP, 1), of.Output(of.PortController)),
			{Type: of.InstructionClearActions, Data: make([]byte, 4)}, of.Goto(2),
		}
	}), "ADD table:1 priority=7,tcp,reg3=0x5,dl_src=01:00:00:00:00:00/01:00:00:00:00:00,tcp_flags=+syn-ack actions=set_field:1->ip_dscp,CONTROLLER:65535,clear_actions,goto_table:2"},
	{every, of.PacketIn{BufferID: 5, TotalLen: 90, Reason: of.ReasonAction, InPort: 3, Data: frame}, "total_len=90 in_port=3 (via action) data_len=14 buffer=0x00000005"},
	{later, of.PacketIn{BufferID: of.NoBuffer, TotalLen: 14, Table: 2, Cookie: 1, InPort: 3, Context: of.Match{of.Exact(of.Metadata, 6)}, Data: frame},
		"table_id=2 cookie=0x1 total_len=14 metadata=0x6,in_port=3 (via no_match)"},
	{every, of.PacketOut{BufferID: of.NoBuffer, InPort: of.PortController, Actions: []of.Action{of.Output(of.PortTable)}, Data: frame}, "in_port=CONTROLLER actions=TABLE data_len=14"},
	{every, of.FlowRemoved{Reason: of.RemovedDelete, Priority: 7, Match: webMatch, Cookie: 3, Duration: 2500 * time.Millisecond, IdleTimeout: 5, Packets: 8, Bytes: 900},
		"cookie:0x3 duration2.500s idle5 pkts8 bytes900"},
	{every, of.PortStatus{Reason: of.PortModified, Port: 4, Address: [6]byte{2, 0, 0, 0, 0, 4}, Name: "eth4", State: 1}, "MOD: 4(eth4): addr:02:00:00:00:00:04 config: 0 state: LINK_DOWN"},
	{every, of.FlowStatsRequest{Table: 1, Match: webMatch, OutPort: 2, OutGroup: of.GroupAny}, "table=1 out_port=2 " + webText},
	{every, of.FlowStatsRequest{Aggregate: true, Table: of.TableAll, OutPort: of.PortAny, OutGroup: of.GroupAny}, "OFPST_AGGREGATE request"},
	{later[2:], of.FlowStatsReply{Flows: []of.FlowStats{{
		Table: 1, Priority: 7, Match: webMatch, Instructions: toPort2, Cookie: 3, Duration: time.Second, IdleTimeout: 5, Importance: 4, IdleTime: 2 * time.Second, Packets: 8, Bytes: 900,
	}}}, "cookie=0x3, duration=1s, table=1, n_packets=8, n_bytes=900, idle_timeout=5, importance=4, idle_age=2, priority=7," + webText + " actions=output:2"},
	{later[1:], flowMod(of.FlowAdd, nil, func(f *of.FlowMod) { f.Importance = 4 }), "importance:4"},
	{every[:3], of.FlowStatsReply{More: true, Flows: []of.FlowStats{{Priority: 1}, {
		Table: 1, Priority: 7, Match: webMatch, Instructions: toPort2, Cookie: 3, Duration: time.Second, IdleTimeout: 5, HardTimeout: 6, Packets: 8, Bytes: 900,
	}}}, "cookie=0x3, duration=1s, table=1, n_packets=8, n_bytes=900, idle_timeout=5, hard_timeout=6, priority=7," + webText + " actions=output:2"},
	{every, of.AggregateStats{Packets: 1, Bytes: 2, Flows: 3}, "packet_count=1 byte_count=2 flow_count=3"},
	{every, of.TableStatsRequest{}, "OFPST_TABLE request"},
	{every, of.TableStatsReply{Tables: []of.TableStats{{Table: 1, Active: 2, Lookups: 4, Matches: 3}}}, "active=2, lookup=4, matched=3"},
	{later, of.BundleControl{ID: 9, Op: of.BundleCommit, Flags: of.BundleAtomic}, "bundle_id=0x9 type=COMMIT_REQUEST flags=atomic"},
	{later, of.BundleAdd{ID: 9, Flags: of.BundleOrdered, Body: flowMod(of.FlowDelete, webMatch, nil)}, "DEL priority=7," + webText},
}

func encode(t testing.TB, v of.Version, body of.Body) of.Message {
	t.Helper()
	m, err := of.Encode(v, 0x77, body)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestOpenVSwitchReadsWhatWeWrite(t *testing.T) {
	prefix, err := sandbox.FindStock()
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	for _, sample := range samples {
		for _, v := range sample.versions {
			cmd := exec.CommandContext(t.Context(), filepath.Join(prefix, "bin", "ovs-ofctl"), "ofp-parse", "-")
			cmd.Stdin = bytes.NewReader(encode(t, v, sample.body))
			out, err := cmd.CombinedOutput()
			got := strings.Join(strings.Fields(string(out)), " ")
			if err != nil || !strings.Contains(got, sample.want) || !strings.Contains(got, "xid=0x77") || strings.Contains(got, "***") {
				t.Errorf("%v %T: %v\n got %s\nwant %s", v, sample.body, err, got, sample.want)
			}
		}
	}
}

func TestWeReadWhatOpenVSwitchWrites(t *testing.T) {
	ctx := t.Context()
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	if err := ovs.AddBridge(ctx, "br0", 3, "other_config:datapath-id=0000000000000abc"); err != nil {
		t.Fatal(err)
	}
	if _, err := ovs.Ofctl(ctx, "add-flow", "br0", "cookie=3,priority=7,idle_timeout=5,"+webText+",actions=2"); err != nil {
		t.Fatal(err)
	}
	for _, v := range every {
		conn := dial(t, "unix", ovs.OpenFlowSocket("br0"))
		if err := conn.Handshake(ctx, v); err != nil {
			t.Fatal(err)
		}
		call := func(request of.Body) of.Message {
			parts, err := conn.Call(ctx, request, nil)
			if err != nil {
				t.Fatalf("%v %T: %v", v, request, err)
			}
			return parts[0]
		}
		if f, err := of.ParseFeatures(call(of.FeaturesRequest{})); err != nil || f.DatapathID != 0xabc {
			t.Errorf("%v: features %+v, %v", v, f, err)
		}
		if r, err := of.ParseTableStatsReply(call(of.TableStatsRequest{})); err != nil || r.Tables[0].Active != 1 || r.Tables[1].Table != 1 {
			t.Errorf("%v: table statistics %+v, %v", v, r, err)
		}
		r, err := of.ParseFlowStatsReply(call(of.AllFlows()))
		if err != nil || len(r.Flows) != 1 {
			t.Fatalf("%v: flow statistics %+v, %v", v, r, err)
		}
		if f := r.Flows[0]; f.Match.Key() != webMatch.Key() || f.Cookie != 3 || f.Priority != 7 || f.IdleTimeout != 5 || !reflect.DeepEqual(f.Instructions, toPort2) {
			t.Errorf("%v: entry %+v", v, f)
		}
		var listPorts of.Body = of.PortListRequest{}
		if v == of.Version10 {
			listPorts = of.FeaturesRequest{}
		}
		if list, err := of.ParsePortList(call(listPorts)); err != nil || len(list.Ports) != 4 || list.Ports[3].Name == "" {
			t.Errorf("%v: ports %+v, %v", v, list, err)
		}
		if _, err := conn.Call(ctx, of.Stats{Kind: 999}, nil); err == nil || !strings.Contains(err.Error(), "bad request") {
			t.Errorf("%v: a bad request gave %v", v, err)
		}
	}
}

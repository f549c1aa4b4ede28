package trace

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

// export is how a tool writes a UDP flow. Its fields are in braces, and one
// that has no {back} gets a second row for the answers.
type export struct{ format, header, row string }

var reference = export{"flow-records", "start,end,src,sport,dst,dport,proto,spkts,dpkts", "{start},{end},{src},{sport},{dst},{dport},17,{out},{back}"}

const (
	eveTuple  = `"timestamp":"{end iso}","flow_id":7,"src_ip":"{src}","src_port":{sport},"dest_ip":"{dst}","dest_port":{dport},"proto":"UDP"`
	eveFlow   = `"flow":{"pkts_toserver":{out},"pkts_toclient":{back},"start":"{start iso}","end":"{end iso}"}`
	eveOneWay = `"netflow":{"pkts":{out},"start":"{start iso}","end":"{end iso}"}`
	observed  = `"SrcAddr":"{src}","DstAddr":"{dst}","SrcPort":{sport},"DstPort":{dport},"Proto":17,"Sampling":1,` +
		`"TimeFlowStartMs":{start}000,"TimeFlowEndMs":{end}000,"TimeReceived":9`
	zeekTuple = `"ts":{start},"duration":{seconds},"id.orig_h":"{src}","id.orig_p":{sport},"id.resp_h":"{dst}","id.resp_p":{dport}`
	awsRow    = "2 000000000000 eni-01 {src} {dst} {sport} {dport} 17 {out} 600 {start} {end} ACCEPT OK"
)

var exports = map[string]export{
	"Suricata": {"suricata", `{"timestamp":"2024-01-01T00:00:00.0+0000","event_type":"stats","stats":{"decoder":{"pkts":9}}}`,
		`{"event_type":"dns",` + eveTuple + "}\n" + `{"event_type":"alert",` + eveTuple + "," + eveFlow + "}\n" +
			`{"event_type":"flow",` + eveTuple + "," + eveFlow + "}\n" + `{"event_type":"netflow",` + eveTuple + "," + eveOneWay + "}"},
	"Suricata, netflow": {"suricata", "", `{"event_type":"dns",` + eveTuple + "}\n" + `{"event_type":"netflow",` + eveTuple + "," + eveOneWay + "}"},
	"GoFlow2": {"goflow2", "", `{"time_received_ns":1,"sampling_rate":1,"time_flow_start_ns":{start}000000000,"time_flow_end_ns":{end}000000000,` +
		`"packets":{out},"src_addr":"{src}","dst_addr":"{dst}","proto":"UDP","src_port":{sport},"dst_port":{dport}}`},
	"GoFlow2 1, sFlow": {"goflow2", "", `{"SamplerAddress":"192.0.2.9","TimeFlowStart":{start},"TimeFlowEnd":{end},"TimeFlowStartMs":0,"TimeFlowEndMs":0,` +
		`"Packets":{out},"SrcAddr":"{src}","DstAddr":"{dst}","Proto":17,"SrcPort":{sport},"DstPort":{dport}}`},
	"NetObserv, in seconds": {"netobserv", "", `{` + strings.ReplaceAll(observed, "}000", "}") + `,"Packets":{out}}`},
	"Zeek, all logs in one": {"zeek", "", `{"_path":"files",` + zeekTuple + "}\n" + `{"_path":"conn",` + zeekTuple + `,"proto":"udp","orig_pkts":{out},"resp_pkts":{back}}`},
	"IPFIX, both ways": {"ipfix", "", `{"iana:flowStartMicroseconds":"{start iso}","iana:flowEndMicroseconds":"{end iso}","iana:source{family}Address":"{src}",` +
		`"iana:destination{family}Address":"{dst}","iana:sourceTransportPort":{sport},"iana:destinationTransportPort":{dport},` +
		`"iana:protocolIdentifier":"UDP","iana:packetDeltaCount":{out},"iana@reverse:packetDeltaCount@reverse":{back}}`},
	"IPFIX, of a firewall": {"ipfix", "flowStartSeconds,flowEndSeconds,src,dst,sport,dport,proto,packetDeltaCount,initiatorPackets,responderPackets",
		"{start},{end},{src},{dst},{sport},{dport},17,{both},{out},{back}"},
	"NetObserv": {"netobserv", "", `{` + observed + `,"Packets":{out},"PktDropPackets":1,"Interfaces":["eth0"]}` + "\n" +
		`{` + observed + `,"Packets":{out},"Duplicate":true}` + "\n" + `{` + observed + `,"PktDropPackets":1}` + "\n" +
		`{` + observed + `,"Packets":{out},"Packets_AB":{out},"_RecordType":"endConnection"}`},
	"NetObserv, console": {"netobserv", "TimeFlowStartMs,TimeFlowEndMs,TimeReceived,_RecordType,SrcAddr,DstAddr,SrcPort,DstPort,Proto,Packets,Sampling,DnsId",
		"{start float},{end float},1e+09,flowLog,{src},{dst},{sport},{dport},17,{out},1,<nil>"},
	"Antrea, JSON": {"antrea", "", `{"@timestamp":"{end iso}","ipfix":{"flowStartSeconds":{start},"flowEndSeconds":{end},"source{family}Address":"{src}",` +
		`"destination{family}Address":"{dst}","sourceTransportPort":{sport},"destinationTransportPort":{dport},"protocolIdentifier":17,` +
		`"packetTotalCount":{out},"packetDeltaCount":{out},"reversePacketTotalCount":{back},"reversePacketDeltaCount":{back},` +
		`"packetDeltaCountFromSourceNode":{out},"sourcePodName":"web"}}`},
	"Antrea, ClickHouse": {"antrea", `"timeInserted","flowStartSeconds","flowEndSeconds","sourceIP","destinationIP","sourceTransportPort",` +
		`"destinationTransportPort","protocolIdentifier","packetTotalCount","packetDeltaCount","reversePacketDeltaCount","sourcePodName"`,
		`"{end date}","{start date}","{end date}","{src}","{dst}",{sport},{dport},17,{out},{out},{back},"web"`},
	"Antrea, S3": {"antrea", "", `{start},{end},{end},{end},3,{src},{dst},{sport},{dport},17,{out},0,{out},0,{back},0,{back},0,web,shop,,'{"a":"b","c":"d"}','',0`},
	"IPFIX": {"ipfix", "", `{"iana:flowStartMilliseconds":"{start iso}","iana:flowEndMilliseconds":"{end iso}","iana:source{family}Address":"{src}",` +
		`"iana:destination{family}Address":"{dst}","iana:sourceTransportPort":{sport},"iana:destinationTransportPort":{dport},` +
		`"iana:protocolIdentifier":"UDP","iana:packetDeltaCount":{out}}`},
	"Google Cloud": {"gcp", "", `{"jsonPayload":{"connection":{"dest_ip":"{dst}","dest_port":{dport},"protocol":17,"src_ip":"{src}","src_port":{sport}},` +
		`"end_time":"{end iso}","packets_sent":"{out}","start_time":"{start iso}"},"timestamp":"2030-01-01T00:00:00Z"}`},
	"AWS":           {"aws", "2 000000000000 eni-02 - - - - - - - 1710000000 1710000060 - NODATA", awsRow},
	"AWS, exported": {"aws", "timestamp,message", "{end}000," + awsRow},
	"AWS, S3": {"aws", "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status pkt-srcaddr",
		awsRow + " {src}"},
	"pmacct": {"pmacct", "SRC_IP,DST_IP,SRC_PORT,DST_PORT,PROTOCOL,TIMESTAMP_MIN,TIMESTAMP_MAX,PACKETS", "{src},{dst},{sport},{dport},udp,{start date},{end date},{out}"},
	"flow-tools": {"flow-tools", "#:unix_secs,unix_nsecs,sysuptime,dpkts,doctets,first,last,srcaddr,dstaddr,srcport,dstport,prot",
		"{end},0,{end uptime},{out},600,{start uptime},{end uptime},{src},{dst},{sport},{dport},17"},
	"Skydive": {"skydive", "Start,Last,src_ip,src_port,dst_ip,dst_port,Protocol,ABPackets,BAPackets,Total_Packets",
		"{start date},{end date},{src},{sport},{dst},{dport},UDP,{out},{back},{both}"},
	"Skydive, JSON": {"skydive", "", `{"Network":{"A":"{src}","B":"{dst}"},"Transport":{"Protocol":"UDP","A":{sport},"B":{dport}},` +
		`"Metric":{"ABPackets":{out},"BAPackets":{back}},"LastUpdateMetric":{"ABPackets":1},"Start":{start}000,"Last":{end}000}`},
	"NFStream": {"nfstream", "src_ip,src_port,dst_ip,dst_port,protocol,bidirectional_first_seen_ms,bidirectional_duration_ms,src2dst_packets,dst2src_packets",
		"{src},{sport},{dst},{dport},17,{start}000,{seconds}000,{out},{back}"},
	"Argus, with a plus": {"argus", "StartTime,Dur,Proto,SrcAddr,Sport,DstAddr,Dport,SrcPkts,DstPkts", "{start plus},{seconds},udp,{src},{sport},{dst},{dport},{out},{back}"},
}

// conversation is one flow and its answers.
type conversation struct {
	start, end   time.Time
	src, dst     netip.Addr
	sport, dport uint16
	out, back    int
}

// drawConversations gives each direction two packets or more, so that it does not
// matter whether the answers have a row of their own.
func drawConversations(r *rapid.T) (all []conversation) {
	number := func(name string, least, most int) int { return rapid.IntRange(least, most).Draw(r, name) }
	for range number("flows", 1, 5) {
		start := time.Unix(1_710_000_000+int64(number("start", 0, 100_000)), 0).UTC()
		src := netip.MustParseAddr(rapid.SampledFrom([]string{"192.0.2.1", "2001:db8::a"}).Draw(r, "source"))
		all = append(all, conversation{
			start, start.Add(time.Duration(number("seconds", 0, 500)) * time.Second), src, src.Next(),
			rapid.Uint16().Draw(r, "sport"), rapid.Uint16().Draw(r, "dport"), number("out", 2, 5), number("back", 2, 5),
		})
	}
	return all
}

func (c conversation) fill(row string) string {
	values := map[string]any{
		"src": c.src, "dst": c.dst, "sport": c.sport, "dport": c.dport, "out": c.out, "back": c.back, "both": c.out + c.back,
		"family": map[bool]string{true: "IPv4", false: "IPv6"}[c.src.Is4()], "seconds": c.end.Sub(c.start).Seconds(),
	}
	for name, at := range map[string]time.Time{"start": c.start, "end": c.end} {
		maps.Copy(values, map[string]any{
			name: at.Unix(), name + " iso": at.Format("2006-01-02T15:04:05.000000-0700"), name + " date": at.Format(time.DateTime),
			name + " plus": at.Format("2006-01-02+15:04:05"), name + " float": float64(at.UnixMilli()),
			name + " uptime": uint32(at.UnixMilli() - 1_710_000_100_000), // it wraps among the flows
		})
	}
	for name, value := range values {
		row = strings.ReplaceAll(row, "{"+name+"}", fmt.Sprint(value))
	}
	return row + "\n"
}

func (e export) of(all []conversation) []byte {
	text := e.header + "\n"
	for _, c := range all {
		text += c.fill(e.row)
		if !strings.Contains(e.row, "{back}") && !strings.Contains(e.row, "{both}") {
			text += conversation{c.start, c.end, c.dst, c.src, c.dport, c.sport, c.back, 0}.fill(e.row)
		}
	}
	return []byte(text)
}

func TestEveryExportGivesTheSameTraffic(t *testing.T) {
	names := slices.Sorted(maps.Keys(exports))
	rapid.Check(t, func(r *rapid.T) {
		all := drawConversations(r)
		want := mustRead(t, reference.of(all), workload.FiveTuple)
		for _, name := range rapid.SliceOfN(rapid.SampledFrom(names), 3, 3).Draw(r, "exports") {
			wantReplay(t, r, name, exports[name].of(all), want)
		}
	})
}

func TestEveryExportIsKnown(t *testing.T) {
	one := []conversation{oneConversation}
	want := mustRead(t, reference.of(one), workload.FiveTuple)
	for name, e := range exports {
		t.Run(name, func(t *testing.T) {
			got := mustRead(t, e.of(one), workload.FiveTuple)
			if !slices.Equal(got.seconds(), want.seconds()) || !slices.Equal(got.flows(), want.flows()) {
				t.Errorf("got %q at %v", got.flows(), got.seconds())
			}
			said := slices.DeleteFunc(got.Warnings(), func(s string) bool { return strings.Contains(s, "Google") || strings.Contains(s, "since 1970") })
			if got.Format != e.format || len(said) != 1 || !got.EstimatedTimes {
				t.Errorf("read as %s, with the warnings %q", got.Format, said)
			}
		})
	}
}

var oneConversation = conversation{
	time.Unix(1_710_000_000, 0).UTC(), time.Unix(1_710_000_100, 0).UTC(), netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2"), 40000, 53, 6, 6,
}

// Antrea reports a long connection again and again, each time with its first start.
func TestRepeatedReportsCountOnce(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		gap := rapid.IntRange(1, 30).Draw(r, "gap")
		var rows []string
		total := 0
		for _, delta := range rapid.SliceOfN(rapid.IntRange(1, 5), 1, 6).Draw(r, "deltas") {
			total += delta
			rows = append(rows, fmt.Sprintf("1710000000,%d,::1,::2,%d,%d,web\n", 1710000000+gap*(total-1), total, delta))
		}
		text := "flowStartSeconds,flowEndSeconds,sourceIP,destinationIP,packetTotalCount,packetDeltaCount,sourcePodName\n" +
			strings.Join(rapid.Permutation(rows).Draw(r, "order"), "")
		got := mustRead(t, []byte(text), workload.IPPair).seconds()
		for i, at := range got {
			if at != float64(i*gap) || len(got) != total {
				r.Fatalf("%s gives packets at %v", text, got)
			}
		}
	})
}

func TestAntreasLogHasNoCounts(t *testing.T) {
	const tail = ",web,shop,node1,db,shop,node2,0.0.0.0,0,,,,,,,,,,,,,\n"
	const log = "1710000000,1710000030,192.0.2.1,192.0.2.2,40000,443,TCP" + tail + "1710000005,1710000005,::1,::2,0,0,IPv6-ICMP" + tail
	for _, text := range []string{log, strings.ReplaceAll(log, ",", "\t")} {
		got := mustRead(t, []byte(text), workload.FiveTuple)
		if !slices.Equal(got.seconds(), []float64{0, 5, 30}) || !strings.Contains(strings.Join(got.Warnings(), " "), "count no packets") {
			t.Errorf("packets at %v, and the warnings %q", got.seconds(), got.Warnings())
		}
	}
	wantError(t, []byte(strings.Replace(log, "1710000000", "#DIV/0!", 1)), workload.FiveTuple, "line 1", "does not fit")
}

func TestUnknownRecordsAreNotGuessedAt(t *testing.T) {
	for _, further := range []string{
		"nPkts", "PacketCount", "pkt_cnt", "sentpkt,rcvdpkt", "Frames", "dpkts", "duration", "end_time", "SessionDuration", "BytesIn,BytesOut",
		"packets,c2s_packets,s2c_packets", "Packets,Packets Sent,Packets Received", "in_pkts,replyPackets", "tot_pkts,up_pkts,down_pkts",
		"first_seen,fwd_pkts,bwd_pkts", "packets,octets_ab,octets_ba", "count", "flows", "age", "conn_state", "start_time,bytes",
		"flowStartSeconds,packetDeltaCount,vendorReplyPackets",
	} {
		names := strings.Split("time,src,dst,"+further, ",")
		cells := append([]string{"1", "192.0.2.1", "192.0.2.2"}, slices.Repeat([]string{"6"}, len(names)-3)...)
		var members []string
		for i, name := range names {
			members = append(members, fmt.Sprintf("%q:%q", name, cells[i]))
		}
		for _, text := range []string{strings.Join(names, ",") + "\n" + strings.Join(cells, ","), "{" + strings.Join(members, ",") + "}"} {
			t.Run(further, func(t *testing.T) { wantError(t, []byte(text+"\n"), workload.IPPair, "flow records", "--columns") })
		}
	}
	const event = `{"time":1,"src":"::1","dst":"::2"}` + "\n"
	for _, text := range []string{
		event + `{"time":1,"src":"::1","dst":"::2","stats":{"pkts_up":4}}`, event + `{"time":1,"src":"::1","dst":"::2","packets":4}`,
		"time,src,dst,bytes\n1,::1,::2,3000000\n", "when,from,to\n1,::1,::2\n", "time,from,to\n1,::1,::2\n", `{"a":{"b":1}}`,
	} {
		wantError(t, []byte(text), workload.IPPair, "--columns")
	}
}

func TestPacketsAreNotTakenForRecords(t *testing.T) {
	for _, further := range []string{"packet", "Packet Number", "pkt_len", "packet_id", "flow_id", "pkt_srcaddr", "packets_per_s", "frame.len,wlan.duration"} {
		if got := mustRead(t, []byte("time,src,dst,"+further+"\n1,::1,::2,6\n"), workload.IPPair); got.Stats.Packets != 1 || got.EstimatedTimes {
			t.Errorf("with %s: %+v", further, got.Stats)
		}
	}
}

func TestOtherFilesAreRefusedByName(t *testing.T) {
	for text, want := range map[string][]string{
		strings.Replace(oneConversation.fill(awsRow), " 600 ", " n/a ", 1) + oneConversation.fill(awsRow): {"line 1", "does not fit"},
		"16:00:00.000000 IP 192.0.2.1.40000 > 192.0.2.2.443: Flags [.], length 0\n":                       {"tcpdump -w"},
		"1710000000.000000 eth0  In  IP6 ::1.7 > ::2.9: UDP, length 0\n":                                  {"tcpdump -w"},
		"2024-03-09 16:00:00.000000 IP (tos 0x0, ttl 64, id 0, proto TCP (6), length 40)\n":               {"tcpdump -w"},
		"16:00:00.000000 02:00:00:00:00:01 > 02:00:00:00:00:02, ethertype 802.1Q (0x8100), length 64\n":   {"tcpdump -w"},
		"\nIPFIX-HDR:\n  version: 10,  Message Length: 435\n":                                             {"recordFormat: JSON"},
		`{"flows":[{"time":1,"src":"::1","dst":"::2"}]}`:                                                  {"jq -c"},
		"recirc_id(0),in_port(2),eth_type(0x0800), packets:5, bytes:500, used:0.5s, actions:3\n":          {"ovs-lru-agent survey"},
		" cookie=0x0, duration=1s, table=0, n_packets=4, n_bytes=9, ip actions=drop\n":                    {"ovs-rule-cache"},
		"\x00\x0a\x01\x4e\x65\xec\x87\xee\x00\x00\x00\x00\x00\x00\x00\x01\x00\x02\x00\x2c\x01":            {"IPFIX", "collector"},
		"\xcf\x10\x01\x03\x00\x00": {"flow-export"},
		oneConversation.fill(`{"event_type":"alert",` + eveTuple + "," + eveFlow + "}"):     {"Suricata has no flow events"},
		oneConversation.fill(`{"event_type":"dns",` + eveTuple + "}"):                       {"Suricata has no flow events"},
		oneConversation.fill(`{` + observed + `,"Packets":9,"_RecordType":"heartbeat"}`):    {"logTypes"},
		oneConversation.fill(awsRow) + "3 vpc-1 192.0.2.1\n" + oneConversation.fill(awsRow): {"line 2", "not a flow record of aws"},
	} {
		wantError(t, []byte(text), workload.IPPair, want...)
	}
}

func TestWhatRecordsLeaveOpenIsSaid(t *testing.T) {
	one := []conversation{oneConversation}
	for text, want := range map[string]string{
		"start,dur,src,dst,spkts,dpkts\n1,,::1,::2,6,6\n1,9,::1,::2,,\n":                                           "blank count or duration: 2",
		"time,src,dst,tx,rx\n1,::1,::2,6,6\n":                                                                      `numbers under "tx,rx"`,
		"start,end,src,dst,packets\n0,0,::1,::2,6\n0,0,::2,::1,6\n":                                                "Every record starts at zero",
		"start,src,dst,packets,sampling_rate\n1,::1,::2,6,1000\n":                                                  "only a sample",
		strings.ReplaceAll(string(exports["pmacct"].of(one)), "2024-03-09 16:01:40", "0000-00-00 00:00:00.000000"): "blank count or duration: 2",
		strings.ReplaceAll(string(exports["pmacct"].of(one)), "2024-03-09 16:01:40", "1970-01-01 08:00:00.0"):      "blank count or duration: 2",
		string(exports["NetObserv, in seconds"].of(one)):                                                           "read as seconds since 1970",
		"start,end,src,dst,total_packets\n1,9,::1,::2,12\n":                                                        "two_way_packets",
		"flowStartSeconds,flowEndSeconds,sourceIP,destinationIP,packetTotalCount\n1,9,::1,::2,3":                   "packetDeltaCount",
		strings.ReplaceAll(string(exports["GoFlow2"].of(one)), `rate":1`, `rate":100`):                             "only a sample",
		strings.ReplaceAll(string(exports["NetObserv"].of(one)), `"Sampling":1,`, ""):                              "1 packet in 50",
	} {
		if said := strings.Join(mustRead(t, []byte(text), workload.IPPair).Warnings(), " "); !strings.Contains(said, want) {
			t.Errorf("warnings %q, want %q", said, want)
		}
	}
}

func TestClockWithoutAMOrPM(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		at := time.Date(2017, 7, 13, rapid.IntRange(0, 23).Draw(r, "hour"), 58, 0, 0, time.UTC)
		first, want := at, []float64{}
		text := "Source IP,Destination IP,Timestamp,Flow Duration,Total Fwd Packets,Total Backward Packets\n"
		for _, step := range rapid.SliceOfN(rapid.IntRange(1, 3600), 2, 12).Draw(r, "steps") {
			text, want = text+"::1,::2,"+at.Format("02/01/2006 03:04:05")+",0,1,0\n", append(want, at.Sub(first).Seconds())
			at = at.Add(time.Duration(step) * time.Second)
		}
		if got := mustRead(t, []byte(text), workload.IPPair).seconds(); !slices.Equal(got, want) {
			r.Fatalf("%s gives packets at %v, want %v", text, got, want)
		}
	})
	const unsorted = "Src IP,Dst IP,Timestamp,Total Fwd Packet\n::1,::2,4/7/2017 9:00:00,1\n::1,::2,4/7/2017 4:00:00,1\n::1,::2,4/7/2017 8:00:00,1\n"
	got := mustRead(t, []byte(unsorted), workload.IPPair)
	if !slices.Equal(got.seconds(), []float64{0, 3600, 8 * 3600}) || !strings.Contains(strings.Join(got.Warnings(), " "), "AM or PM") {
		t.Errorf("packets at %v, and the warnings %q", got.seconds(), got.Warnings())
	}
}

func TestRecordWithZeroStartIsLeftOut(t *testing.T) {
	const header, good = "ts,te,sa,da,ipkt\n", "2024-01-31 10:00:00,2024-01-31 10:00:30,::1,::2,2\n"
	for _, zero := range []string{"1970-01-01 00:00:00,2024-01-31 10:00:30,::3,::4,5\n", "1970-01-01 01:00:00,1970-01-01 01:00:00,::3,::4,5\n"} {
		for _, text := range []string{header + zero + good, header + good + zero} {
			got := mustRead(t, []byte(text), workload.IPPair)
			if !slices.Equal(got.seconds(), []float64{0, 30}) || !strings.Contains(strings.Join(got.Warnings(), " "), "start time is zero: 1") {
				t.Errorf("%s gives packets at %v, and the warnings %q", text, got.seconds(), got.Warnings())
			}
		}
	}
}

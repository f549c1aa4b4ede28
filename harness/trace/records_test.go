package trace

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

// Each holds one packet of UDP at 5 s, and from 0 to 30 s a TCP connection with
// four packets out and three back.
var recordFiles = map[string]string{
	"zeek": `#separator \x09
#fields|ts|uid|id.orig_h|id.orig_p|id.resp_h|id.resp_p|proto|duration|orig_bytes|orig_pkts|orig_ip_bytes|resp_pkts|resp_ip_bytes
#types|time|string
1706745595.000000|C1|2001:db8::1|53|2001:db8::2|54|udp|-|-|1|80|0|0
#close|2024-02-01-00-01-00
#fields|ts|id.orig_h|id.orig_p|id.resp_h|id.resp_p|proto|duration|orig_pkts|resp_pkts
1706745590.000000|192.0.2.1|40000|192.0.2.2|443|tcp|30.000000|4|3
`,
	"zeek, JSON": `{"ts":"2024-01-31T23:59:55Z","id.orig_h":"2001:db8::1","id.orig_p":53,"id.resp_h":"2001:db8::2","id.resp_p":54,"proto":"udp","orig_pkts":1}
{"ts":"2024-01-31T23:59:50Z","id":{"orig_h":"192.0.2.1","orig_p":40000,"resp_h":"192.0.2.2","resp_p":443},"proto":"tcp","duration":3e1,"orig_pkts":4,"resp_pkts":3}
`,
	"argus, over midnight": `StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,SrcPkts
00:00:00.000000,0.0,man,0,0,,0,0,0,0
00:00:03.000000,0.0,udp,2001:db8::1,0x0035,   ->,2001:db8::2,54,1,1
00:00:04.000000,0.0,arp,192.0.2.1,,  who,192.0.2.2,,2,1
23:59:58.000000,30.0,tcp,192.0.2.1,40000,   ->,192.0.2.2,443,7,4
`,
	"argus, totals only": `StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,TotBytes,SrcBytes
2024/01/31 23:59:55.0,0,udp,2001:db8::2,54,<-,2001:db8::1,53,1,80,0
2024/01/31 23:59:50.0,30,tcp,192.0.2.1,40000,->,192.0.2.2,443,7,700,400
`,
	"argus, aligned": `      StartTime     Dur   Flgs  Proto      SrcAddr  Sport   Dir      DstAddr  Dport  TotPkts State
23:59:55.000000  0.0000  e        udp  2001:db8::1.53        ->  2001:db8::2.54            1
23:59:50.000000 30.0000  e g      tcp    192.0.2.1.40000    <?>    192.0.2.2.443           7   CON
`,
	"argus, by position": `      StartTime        LastTime      Flgs  Proto      SrcAddr  Sport   Dir      DstAddr  Dport sTos  TotPkts State TotBytes
23:59:55.000000 23:59:55.000000  e           udp  2001:db8::1.53        ->  2001:db8::2.54                 1             80
23:59:56.000000 23:59:56.000000  e           arp    192.0.2.1          who    192.0.2.2                    2   CON       84
23:59:50.000000 00:00:20.000000  e g         tcp    192.0.2.1.40000     ->    192.0.2.2.443       0        7   FIN      700
`,
	"argus, in numbers": `StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,State
1706745595,0,17,2001:db8::1,53,->,2001:db8::2,54,1,INT
1706745596,0,2054,192.0.2.1,,who,192.0.2.2,,2,CON
1706745590,30,6,192.0.2.1,40000,->,192.0.2.2,443,7,FSPA_FSPA
`,
	"nfdump, with countries": `Date first seen          Duration Proto  Src IP Addr(..):Port    Dst IP Addr(..):Port  Packets
2024-01-31 23:59:55.000     0.000 UDP 2001:db8::1(..).53  -> 2001:db8::2(..).54           1
2024-01-31 23:59:50.000    30.000 TCP 192.0.2.1(CH):40000 ->   192.0.2.2(NZ):443          4
2024-01-31 23:59:50.000    30.000 TCP 192.0.2.2(NZ):443   ->   192.0.2.1(CH):40000        3
`,
	"nfdump, own format": `Date first seen         Date last seen          Proto  Src IP Addr Src Pt  Dst IP Addr Dst Pt   In Pkt  Out Pkt
2024-01-31 23:59:55.000,2024-01-31 23:59:55.000,UDP  , 2001:db8::1,    53, 2001:db8::2,    54,       1,       0
2024-01-31 23:59:50.000,2024-02-01 00:00:20.000,TCP  ,   192.0.2.1, 40000,   192.0.2.2,   443,       4,       3
`,
	"nfdump": `ts,te,sa,da,sp,dp,pr,ipkt,ibyt,opkt,obyt
2024-01-31 23:59:55,2024-01-31 23:59:55,2001:db8::1,2001:db8::2,53,54,UDP,1,80,0,0
Summary
flows,bytes,packets
1,80,1
ts,te,sa,da,sp,dp,pr,ipkt,ibyt,opkt,obyt
2024-01-31 23:59:50,2024-02-01 00:00:20,192.0.2.1,192.0.2.2,40000,443,TCP,4,400,3,300
`,
	"nfdump, aligned": `Date first seen          Duration Proto  Src IP Addr:Port    Dst IP Addr:Port   Out Pkt  In Pkt Out Byte In Byte Flows
2024-01-31 23:59:55.000 00:00:00.000 UDP 2001:db8::1.53  <-> 2001:db8::2.54           0       1        0      80     1
2024-01-31 23:59:50.000 00:00:30.000 TCP 192.0.2.1:40000 <->   192.0.2.2:443          3       4    1.2 M     400     2
Summary: total flows: 3, total bytes: 1.2 M
`,
	"nfdump, JSON": `[
{"first": "2024-01-31T23:59:55.000", "last": "2024-01-31T23:59:55.000", "in_packets": 1, "proto": 17,
 "src_port": 53, "dst_port": 54, "src6_addr": "2001:db8::1", "dst6_addr": "2001:db8::2"},
{"first": "2024-01-31T23:59:50.000", "last": "2024-02-01T00:00:20.000", "in_packets": 4, "out_packets": 3, "proto": 6,
 "src_port": 40000, "dst_port": 443, "src4_addr": "192.0.2.1", "dst4_addr": "192.0.2.2"}]
`,
	"cicflowmeter": ` Source IP, Source Port, Destination IP, Destination Port, Protocol, Timestamp, Flow Duration, Total Fwd Packets, Total Backward Packets,Flow Packets/s
2001:db8::1,53,2001:db8::2,54,17,02/03/2024 12:00:03 AM,-1,1,0,Infinity
192.0.2.1,40000,192.0.2.2,443,6,01/03/2024 11:59:58 PM,30000000,4,3,0.2333
`,
	"cicflowmeter, in seconds": `src_ip,dst_ip,src_port,dst_port,protocol,timestamp,flow_duration,flow_pkts_s,tot_fwd_pkts,tot_bwd_pkts
2001:db8::1,2001:db8::2,53,54,17,2024-01-31 23:59:55,0.0,0,1,0
192.0.2.1,192.0.2.2,40000,443,6,2024-01-31 23:59:50,30.0,0.2333,4,3
`,
	"flow-records": `srcaddr dstaddr srcport dstport protocol packets start end
2001:db8::1 2001:db8::2 53 54 17 1 1706745595 1706745595
192.0.2.1 192.0.2.2 40000 443 6 4 1706745590 1706745620
192.0.2.2 192.0.2.1 443 40000 6 3 1706745590 1706745620
`,
}

func recordFile(name string) []byte { return []byte(strings.ReplaceAll(recordFiles[name], "|", "\t")) }

func TestFlowRecords(t *testing.T) {
	times := []float64{0, 0, 5, 10, 15, 20, 30, 30}
	flows := []string{"6 192.0.2.1:40000 192.0.2.2:443", "6 192.0.2.2:443 192.0.2.1:40000", "17 [2001:db8::1]:53 [2001:db8::2]:54"}
	for name := range recordFiles {
		t.Run(name, func(t *testing.T) {
			got := mustRead(t, recordFile(name), workload.FiveTuple)
			if format, _, _ := strings.Cut(name, ","); !slices.Equal(got.seconds(), times) || !slices.Equal(got.flows(), flows) || got.Format != format {
				t.Errorf("%s has %q at %v", got.Format, got.flows(), got.seconds())
			}
			said := got.Warnings()
			if name == "flow-records" { // only a known tool says that its count is of one direction
				said = slices.DeleteFunc(said, func(s string) bool { return strings.Contains(s, "two_way_packets") })
			}
			if len(said) != 1 || !strings.Contains(said[0], "estimated") || !got.EstimatedTimes {
				t.Errorf("warnings %q", said)
			}
		})
	}
}

func TestFlowRecordWarnings(t *testing.T) {
	edited := func(name string, pairs ...string) string {
		return strings.NewReplacer(pairs...).Replace(string(recordFile(name)))
	}
	for text, want := range map[string]string{
		edited("argus, totals only", "Dur", "x"):                      "no duration",
		edited("zeek", "_pkts", "_x"):                                 "count no packets",
		edited("cicflowmeter", ":03 AM", " AM", ":58 PM", " PM"):      "no seconds",
		edited("nfdump, aligned", "2001:db8::1", "2001:db..8:abcd:1"): "1 IPv6 addresses are cut short",
		"# conn.log\n```json\n" + edited("zeek, JSON") + "```\n":      "from record 3 on",
		edited("zeek, JSON") + `{"ts":"2024`:                          "cut off at record 3",
	} {
		if said := strings.Join(mustRead(t, []byte(text), workload.FiveTuple).Warnings(), " "); !strings.Contains(said, want) {
			t.Errorf("warnings %q, want %q", said, want)
		}
	}
}

func TestFlowRecordErrors(t *testing.T) {
	const header = "start,dur,src,dst,proto,sport,dport,packets\n"
	const object = `{"start":1,"src":"::1","dst":"::2","proto":1,"sport":0,"dport":0,"packets":1}` + "\n"
	for text, want := range map[string][]string{
		header + "1,soon,::1,::2,6,1,2,3\n":                                         {"line 2", "not a duration"},
		header + "1,1e9,::1,::2,6,1,2,3\n":                                          {"line 2", "limit of a year"},
		header + "1,1,::1,::2,6,1,2,-3\n":                                           {"line 2", "count of packets"},
		header + "1,1,::1,::2,6,1,2,2.5 G\n":                                        {"line 2", "limit of 500000000", "--duration"},
		header + "1,1,::1,::2,6,1,https,3\n":                                        {"line 2", "in ra, -n"},
		"#fields\tts\tid.orig_h\tid.resp_h\tquery\n":                                {"line 1", "use conn.log"},
		object + "{oops}\n":                                                         {"record 2", "invalid character"},
		object + `{"a":"` + strings.Repeat("a", 2<<20):                              {"record 2", "limit"},
		object + `{"a":` + strings.Repeat("[", 20_000):                              {"record 2", "depth"},
		`{"name": "not traffic"}`:                                                   {"record 1", "lacks a time"},
		"\x0c\xa5\x02\x00\x00\x00":                                                  {"nfdump -o csv"},
		"\x83\x10\x00\x20\x00\x00":                                                  {"ra -n"},
		"Event time Event XEvent Proto Src IP Addr:Port Dst IP Addr:Port In Byte\n": {"line 1", "add -o csv"},
		recordFiles["argus, aligned"] + "1 tcp a -> b\n":                            {"line 4", "does not fit"},
	} {
		wantError(t, []byte(text), workload.FiveTuple, want...)
	}
}

func TestFlowsOfRecords(t *testing.T) {
	const argus = "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,State\n"
	for text, want := range map[string]int{
		argus + "1,9,tcp,::1,7,->,::2,80,3,REQ\n1,9,tcp,::1,8,->,::2,80,3,S_\n":                                          2, // nobody answered
		argus + "1,0,udp,::1,7,->,::2,domain,1,INT\n2,0,udp,::1,7,->,::2,domain,1,INT\n3,0,udp,::1,7,->,::2,ntp,1,INT\n": 2,
		`{"first":1,"in_packets":1,"proto":1,"src4_addr":"192.0.2.1","dst4_addr":"192.0.2.2","icmp_type":8}`:             1,
	} {
		if got := mustRead(t, []byte(text), workload.FiveTuple); got.Stats.Flows != want || len(got.Skipped) > 0 {
			t.Errorf("%s: got %q and skipped %v, want %d flows", text, got.flows(), got.Skipped, want)
		}
	}
}

func TestStartOfHugeRecords(t *testing.T) {
	got, err := tryRead(t, []byte("start,dur,src,dst,packets\n1,1000000,::1,::2,1000000001\n"), Options{Match: workload.IPPair, Duration: time.Second})
	if err != nil || got.Stats.Packets != 1000 {
		t.Errorf("%+v and %v, want 1000 packets", got.Stats, err)
	}
}

// In whatever order records come, each flow has its packets at even distances.
func TestRecordsAreSpreadEvenly(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		text, want, first := []byte("start (s),dur,src,dst,proto,sport,dport,packets\n"), map[uint16][]float64{}, 1000
		for port := range uint16(rapid.IntRange(1, 30).Draw(r, "records")) {
			start, gap, packets := rapid.IntRange(0, 100).Draw(r, "start"), rapid.IntRange(0, 30).Draw(r, "gap"), rapid.IntRange(1, 9).Draw(r, "packets")
			text, first = fmt.Appendf(text, "%d,%d,::1,::2,17,%d,9,%d\n", start, gap*(packets-1), port, packets), min(first, start)
			for i := range packets {
				want[port] = append(want[port], float64(start+i*gap))
			}
		}
		got, times := mustRead(t, text, workload.FiveTuple), map[uint16][]float64{}
		for _, p := range got.Memory.Packets {
			port := got.Memory.Flows[p.Flow].Key.SrcPort
			times[port] = append(times[port], p.At.Seconds()+float64(first))
		}
		if fmt.Sprint(times) != fmt.Sprint(want) || got.TimeFaults != (TimeFaults{}) {
			r.Fatalf("got %v and %+v, want %v", times, got.TimeFaults, want)
		}
	})
}

func TestMoreRecordsThanAreSortedInMemory(t *testing.T) {
	const records = 70_000
	text := []byte("start (s),src,dst,packets\n")
	for i := range records {
		text = fmt.Appendf(text, "%d,::1,::2,1\n", i*7919%records)
	}
	times := mustRead(t, text, workload.IPPair).seconds()
	for i, at := range times {
		if at != float64(i) || len(times) != records {
			t.Fatalf("packet %d of %d is at %v", i, len(times), at)
		}
	}
}

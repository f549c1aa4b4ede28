package trace

import (
	"encoding/binary"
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

// wantReplay reads input, and compares its packets with those of the reference.
func wantReplay(t *testing.T, r *rapid.T, name string, input []byte, want replay) {
	got, err := tryRead(t, input, Options{Match: workload.FiveTuple})
	if err != nil || !slices.Equal(got.seconds(), want.seconds()) || !slices.Equal(got.flows(), want.flows()) {
		r.Fatalf("%s: %v in %q: got %+v, want %+v", name, err, input, got.Memory, want.Memory)
	}
}

func TestLinksAndERFKeepTheTraffic(t *testing.T) {
	names := slices.Sorted(maps.Keys(linkHeaders))
	rapid.Check(t, func(r *rapid.T) {
		name := rapid.SampledFrom(names).Draw(r, "link")
		link := linkHeaders[name]
		plain, linked := ethernetPcap(), newPcap(binary.LittleEndian, pcapMicro, uint32(link.link))
		var erf, legacy []byte
		var at time.Duration
		for range rapid.IntRange(3, 20).Draw(r, "packets") {
			at += time.Duration(rapid.IntRange(1, 40).Draw(r, "gap")) * time.Second / 8 // exact in every format
			frame := udpFrame(rapid.Uint16().Draw(r, "port"))
			plain.add(at, frame)
			linked.add(at, append(fromHex(link.header), frame[14:]...))
			erf = append(erf, erfRecord(at.Seconds(), 2, "0000", frame)...)
			legacy = append(legacy, slices.Concat(erfTimestamp(at.Seconds()), fromHex("00000000 00a00670"+snap), frame[14:])[:64]...)
		}
		want := mustRead(t, plain.bytes, workload.FiveTuple)
		wantReplay(t, r, name, linked.bytes, want)
		wantReplay(t, r, "ERF", erf, want)
		wantReplay(t, r, "legacy ERF", legacy, want)
	})
}

// dialects has a header and a row for each tool. A row's fields are in braces.
var dialects = [][2]string{
	{"start,dur,src,sport,dst,dport,proto,spkts,dpkts", "{epoch},{s},{src},{sport},{dst},{dport},17,{out},{back}"}, // the reference
	{
		"#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tduration\torig_pkts\tresp_pkts",
		"{epoch}\t{src}\t{sport}\t{dst}\t{dport}\tudp\t{s}\t{out}\t{back}",
	},
	{"", `{"ts":{epoch},"id.orig_h":"{src}","id.orig_p":{sport},"id.resp_h":"{dst}","id.resp_p":{dport},` +
		`"proto":"udp","duration":{s},"orig_pkts":{out},"resp_pkts":{back}}`},
	{"StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,SrcPkts,DstPkts", "{date},{s},udp,{src},{sport},  <->,{dst},{dport},{out},{back}"},
	{"StartTime Dur Flgs Proto SrcAddr Sport Dir DstAddr Dport SrcPkts DstPkts", "{date} {s} e g udp {src}.{sport} <-> {dst}.{dport} {out} {back}"},
	{"ts,td,sa,da,sp,dp,pr,ipkt,opkt", "{date},{s},{src},{dst},{sport},{dport},UDP,{out},{back}"},
	{"Date first seen Duration Proto Src IP Addr:Port Dst IP Addr:Port Out Pkt In Pkt", "{date} {s} UDP {src}.{sport} <-> {dst}.{dport} {back} {out}"},
	{
		"Src IP,Src Port,Dst IP,Dst Port,Protocol,Timestamp,Flow Duration,Total Fwd Packet,Total Bwd packets",
		"{src},{sport},{dst},{dport},17,{day first},{us},{out},{back}",
	},
}

func TestToolsAgreeOnTheSameRecords(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		number := func(name string, least, most int) int { return rapid.IntRange(least, most).Draw(r, name) }
		var records []*strings.Replacer
		for range number("records", 1, 8) {
			start := epoch.Add(time.Duration(number("start", 0, 200_000)) * time.Second)
			length := time.Duration(number("ms", 0, 500_000)) * time.Millisecond
			src := netip.MustParseAddr(rapid.SampledFrom([]string{"192.0.2.1", "2001:db8::a"}).Draw(r, "source"))
			records = append(records, strings.NewReplacer(
				"{epoch}", fmt.Sprint(start.Unix()), "{date}", start.Format(time.DateTime), "{day first}", start.Format("02/01/2006 03:04:05 PM"),
				"{s}", fmt.Sprintf("%.3f", length.Seconds()), "{us}", fmt.Sprint(length.Microseconds()),
				"{src}", src.String(), "{dst}", src.Next().String(),
				"{sport}", fmt.Sprint(number("sport", 0, 65535)), "{dport}", fmt.Sprint(number("dport", 0, 65535)),
				"{out}", fmt.Sprint(number("out", 1, 5)), "{back}", fmt.Sprint(number("back", 0, 5)),
			))
		}
		var want replay
		for i, dialect := range dialects {
			text := dialect[0] + "\n"
			for _, record := range records {
				text += record.Replace(dialect[1]) + "\n"
			}
			if i == 0 {
				want = mustRead(t, []byte(text), workload.FiveTuple)
			}
			wantReplay(t, r, dialect[0], []byte(text), want)
		}
	})
}

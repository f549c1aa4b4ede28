package trace

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ovs-lru/harness/workload"
)

func TestColumnsReadAnyTable(t *testing.T) {
	const tuple = "{src};{dst};{sport};{dport};udp"
	tables := []struct {
		columns string
		export
	}{
		{
			"start=Beginn,end=Ende,src=Von,dst=Nach,src_port=P1,dst_port=P2,proto=Art,packets=Hin,reverse_packets=Zurück",
			export{header: "Bericht\nVon;Nach;P1;P2;Art;Beginn;Ende;Hin;Zurück", row: tuple + ";{start date};{end date};{out};{back}"},
		},
		{
			"Peer=dst, t0=start, took:ms=duration, Packets Sent=packets, both=Two-Way-Packets", // the other way round, and only what is unusual
			export{header: "src_ip;Peer;sport;dport;proto;time;t0;took;Packets Sent;both", row: tuple + ";0;{start};{seconds}000;{out};{both}"},
		},
		{
			"src=1,dst=2,src_port=3,dst_port=4,proto=5,start=6:ms,end=7,packets=8",
			export{row: tuple + ";{start}000;{end}000;{out}"},
		},
		{
			"start=t.a,end=t.b,src=c.ip,dst=s.ip,src_port=c.port,dst_port=s.port,packets=c.n,reverse_packets=s.n",
			export{row: `{"t":{"a":{start}},"c":{"ip":"{src}"},"s":{"ip":"{dst}"},"proto":17}` + "\n" + // an event
				`{"t":{"a":{start},"b":{end}},"c":{"ip":"{src}","port":{sport},"n":{out}},"s":{"ip":"{dst}","port":{dport},"n":{back}},"proto":17}`},
		},
	}
	rapid.Check(t, func(r *rapid.T) {
		all := drawConversations(r)
		want := mustRead(t, reference.of(all), workload.FiveTuple)
		for _, table := range tables {
			got, err := tryRead(t, table.of(all), Options{Match: workload.FiveTuple, Columns: table.columns})
			if err != nil || !slices.Equal(got.seconds(), want.seconds()) || !slices.Equal(got.flows(), want.flows()) {
				r.Fatalf("%s: %v in %s: got %+v, want %+v", table.columns, err, table.of(all), got.Memory, want.Memory)
			}
		}
	})
}

func TestColumnsSayWhatIsCounted(t *testing.T) {
	const table = "time,src,dst,duration,nPkts\n1,::1,::2,30,7\n"
	for columns, want := range map[string][2]int{
		"packets=nPkts": {7, 1}, "two_way_packets=nPkts": {7, 2}, "packets=5": {7, 1}, "packets=none": {1, 1}, "packets=none,duration=duration": {2, 1},
	} {
		got, err := tryRead(t, []byte(table), Options{Match: workload.IPPair, Columns: columns})
		if err != nil || [2]int{int(got.Stats.Packets), got.Stats.Flows} != want {
			t.Errorf("%s: %+v and %v, want %v packets and flows", columns, got.Stats, err, want)
		}
	}
}

func TestBadColumns(t *testing.T) {
	const table, object = "time,src,dst,nPkts\n1,::1,::2,7\n", `{"time":1,"src":"::1","dst":"::2","n":7}`
	for _, c := range [][3]string{
		{table, "count=nPkts", "the fields are time,"},
		{table, "packets", "FIELD=COLUMN"},
		{table, "src=a,src=b", "two columns"},
		{table, "packets=nPackets", `"nPackets", which is not in the header "time,src,dst,nPkts"`},
		{table, "time=time", `"nPkts"`},
		{table, "time=0,src=1,dst=2", "the first column is 1"},
		{object, "packets=m", `"m", which is not`},
		{object, "packets=n,end=e", `"e", which is not`},
	} {
		if _, err := tryRead(t, []byte(c[0]), Options{Match: workload.IPPair, Columns: c[1]}); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("--columns %s: %v, want %q", c[1], err, c[2])
		}
	}
}

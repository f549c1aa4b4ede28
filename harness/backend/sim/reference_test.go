package sim

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ovs-lru/harness/trace"
	"ovs-lru/harness/workload"
)

// reference holds the misses of an independent exact simulation of the UNI1
// trace. Stock is its range between idle timeouts of 5.5 s and 5 s. That
// simulation evicts in exact order of use, so stock-long, and stock in the two
// rows where active entries fill the table, are the real switch's within 2%.
var reference = []struct {
	match                                        workload.Match
	size                                         int
	stockLow, stockHigh, stockLong, lru, optimal int64
}{
	{workload.IPPair, 300, 15877, 16525, 16193, 14820, 6882},
	{workload.IPPair, 600, 5317, 5671, 5215, 5063, 3096},
	{workload.IPPair, 1500, 5215, 5627, 2561, 2545, 2241},
	{workload.FiveTuple, 1500, 38472, 40042, 39225, 38625, 32408},
	{workload.FiveTuple, 4000, 36277, 37252, 34874, 34842, 32408},
}

// The files of the recorded networks.
const (
	uni1   = "univ1-120s.pcap.gz"
	uplink = "uplink.csv.gz"
	dns    = "dns.csv.gz"
)

var traces = map[string]*workload.Memory{}

// recorded returns the UNI1 trace.
func recorded(t testing.TB, match workload.Match) *workload.Memory {
	t.Helper()
	return recordedAt(t, uni1, match)
}

// recordedAt returns a trace, or skips the test. It drops UNI1's few IPv6
// packets, which the reference leaves out.
func recordedAt(t testing.TB, file string, match workload.Match) *workload.Memory {
	t.Helper()
	data := os.Getenv("OVS_LRU_DATA")
	if data == "" {
		t.Skip("OVS_LRU_DATA is unset, so there is no recorded trace")
	}
	key := file + " " + string(match)
	if traces[key] == nil {
		tr, err := trace.Load(t.Context(), filepath.Join(data, "traces", file), trace.Options{Match: match})
		if err != nil {
			t.Fatal(err)
		}
		defer tr.Close()
		w := must(workload.Load(tr))
		w.Packets = slices.DeleteFunc(w.Packets, func(p workload.Packet) bool { return file == uni1 && w.Flows[p.Flow].Key.SrcIP.Is6() })
		traces[key] = w
	}
	return traces[key]
}

func TestReferenceTable(t *testing.T) {
	for _, row := range reference {
		for scheme, want := range map[string][2]int64{
			"stock":      {row.stockLow, row.stockHigh},
			"stock-long": {row.stockLong * 98 / 100, row.stockLong * 102 / 100},
			"lru":        {row.lru, row.lru},
			"optimal":    {row.optimal, row.optimal},
		} {
			got := run(t, recorded(t, row.match), settings(scheme, row.size)).Misses
			t.Logf("%s %d %s: %d", row.match, row.size, scheme, got)
			if got < want[0] || got > want[1] {
				t.Errorf("%s, %d entries, %s: %d misses, want %d to %d", row.match, row.size, scheme, got, want[0], want[1])
			}
		}
	}
}

// The counts are libCacheSim's.
func TestBaselinesAgreeWithAnotherSimulator(t *testing.T) {
	schemes := []string{"lru", "optimal", "arc", "s3-fifo", "sieve"}
	for _, row := range []struct {
		file   string
		match  workload.Match
		size   int
		misses []int64 // by scheme
	}{
		{uplink, workload.IPPair, 51, []int64{7468, 3516, 6596, 6489, 6569}},
		{uplink, workload.IPPair, 204, []int64{1715, 1147, 1790, 1840, 1812}},
		{uplink, workload.FiveTuple, 129, []int64{5145, 3199, 5399, 5987, 5967}},
		{uplink, workload.FiveTuple, 516, []int64{2970, 2580, 3130, 3181, 3149}},
		{dns, workload.IPPair, 252, []int64{13649, 8846, 12055, 11734, 11995}},
		{dns, workload.IPPair, 1008, []int64{8714, 5609, 7746, 7726, 8031}},
		{dns, workload.FiveTuple, 921, []int64{19932, 18421, 19265, 19374, 19319}},
		{dns, workload.FiveTuple, 3684, []int64{18961, 18421, 18715, 18791, 18717}},
	} {
		for i, scheme := range schemes {
			var slack int64
			if scheme == "s3-fifo" {
				slack = row.misses[i] / 200 // libCacheSim fills an empty table differently from the paper
			}
			got := run(t, recordedAt(t, row.file, row.match), settings(scheme, row.size)).Misses
			if got < row.misses[i]-slack || got > row.misses[i]+slack {
				t.Errorf("%s, %s, %d entries, %s: %d misses, want %d", row.file, row.match, row.size, scheme, got, row.misses[i])
			}
		}
	}
}

func TestDensityClosesTheGap(t *testing.T) {
	var gained, gap int64
	for _, row := range reference {
		got := run(t, recorded(t, row.match), settings("density", row.size)).Misses
		t.Logf("%s %d: %d", row.match, row.size, got)
		if got > row.lru {
			t.Errorf("%s, %d entries: %d misses, more than lru's %d", row.match, row.size, got, row.lru)
		}
		gained += row.lru - got
		gap += row.lru - row.optimal
	}
	if t.Logf("closed %d of %d", gained, gap); 100*gained < 50*gap {
		t.Error("density closes less than half of the gap between lru and optimal")
	}
}

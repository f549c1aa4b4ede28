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
// trace. Stock is the range between idle timeouts of 5.5 s and 5 s.
var reference = []struct {
	match                             workload.Match
	size                              int
	stockLow, stockHigh, lru, optimal int64
}{
	{workload.IPPair, 300, 14820, 14820, 14820, 6882},
	{workload.IPPair, 600, 5317, 5671, 5063, 3096},
	{workload.IPPair, 1500, 5215, 5627, 2545, 2241},
	{workload.FiveTuple, 1500, 38625, 38634, 38625, 32408},
	{workload.FiveTuple, 4000, 36277, 37252, 34842, 32408},
}

var traces = map[workload.Match]*workload.Memory{}

// recorded returns the UNI1 trace without its few IPv6 packets, which the
// reference leaves out, or skips the test.
func recorded(t testing.TB, match workload.Match) *workload.Memory {
	t.Helper()
	data := os.Getenv("OVS_LRU_DATA")
	if data == "" {
		t.Skip("OVS_LRU_DATA is unset, so there is no recorded trace")
	}
	if traces[match] == nil {
		tr, err := trace.Load(t.Context(), filepath.Join(data, "traces", "univ1-120s.pcap.gz"), trace.Options{Match: match})
		if err != nil {
			t.Fatal(err)
		}
		defer tr.Close()
		w := must(workload.Load(tr))
		w.Packets = slices.DeleteFunc(w.Packets, func(p workload.Packet) bool { return w.Flows[p.Flow].Key.SrcIP.Is6() })
		traces[match] = w
	}
	return traces[match]
}

func TestReferenceTable(t *testing.T) {
	for _, row := range reference {
		for scheme, want := range map[string][2]int64{
			"stock":      {row.stockLow, row.stockHigh},
			"stock-long": {row.lru, row.lru},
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

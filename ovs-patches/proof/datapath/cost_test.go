package datapath

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox"
)

var flowCount = flag.Int("flows", 120000, "datapath flows in the benchmarks of cost and of changes")

const burst = lanes * laneFrames

// memory returns the bytes of the switch's heap and stacks that are resident.
func (s *subject) memory() float64 {
	rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", s.PID(sandbox.Switch)))
	must(s.t, err)
	_, line, _ := strings.Cut(string(rollup), "Anonymous:")
	var kibibytes float64
	_, err = fmt.Sscan(line, &kibibytes)
	must(s.t, err)
	return kibibytes * 1024
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// BenchmarkCost sets a switch with many retained flows beside three others,
// which take turns with it: stock with as many live flows, that with retention
// on, and stock as it would be, with the idle flows gone.
func BenchmarkCost(b *testing.B) {
	const forever = "max-idle=100000000"
	n := *flowCount / burst * burst
	start := func(policy string, keys ...string) *subject {
		return newLaneSubject(b, policy, 0, longPipeline(), keys...)
	}
	names := []string{"retained", "stock-live", "patched-live", "stock-empty"}
	subjects := []*subject{start(ours), start(stock, forever), start(ours, forever), start(stock)}
	filled := subjects[:3]
	empty := make([]float64, len(filled))
	for i, s := range filled {
		empty[i] = s.memory()
	}
	// The flows return, which shows them to be worth keeping.
	for range 3 {
		// The switches take turns, so that all get the same kind of pages from the kernel.
		for first := 0; first < n; first += burst {
			for _, s := range filled {
				s.send(onePacketEach(first, burst))
			}
		}
		for _, s := range filled {
			s.idleOut()
		}
	}
	for i, s := range filled {
		if got := s.counts().Flows; got != n {
			b.Fatalf("%s has %d flows, want %d", names[i], got, n)
		}
		b.ReportMetric((s.memory()-empty[i])/float64(n), "B/flow-"+names[i])
	}
	if got := subjects[0].stats().RetainedFlows; got != n {
		b.Fatalf("%d flows are retained, want %d", got, n)
	}

	// measure gives each switch's median, over turns, of the CPU time of threads during work.
	measure := func(threads string, turns int, work func(*subject)) []float64 {
		seconds := make([][]float64, len(subjects))
		for range turns {
			for i, s := range subjects {
				before := s.cpu(threads)
				work(s)
				seconds[i] = append(seconds[i], (s.cpu(threads) - before).Seconds())
			}
		}
		medians := make([]float64, len(subjects))
		for i := range medians {
			medians[i] = quantile(seconds[i], 0.5)
		}
		return medians
	}

	// With retention, one round in eight does more than the others.
	const rounds = 8
	for i, seconds := range measure("revalidator", 7, func(s *subject) {
		for range rounds {
			s.advance(period)
			s.round()
		}
	}) {
		b.ReportMetric(1000*seconds/rounds, "ms/round-"+names[i])
	}

	for i, seconds := range measure("ovs-vswitchd", 101, func(s *subject) { s.send(onePacketEach(0, burst)) }) {
		b.ReportMetric(burst/seconds, "packets/s-"+names[i])
	}

	// Adding a bridge's first controller empties the datapath, and no upcall is
	// handled meanwhile.
	for i, seconds := range measure("ovs-vswitchd", 1, func(s *subject) {
		must(b, s.HoldSweeps(b.Context(), false))
		s.vsctl("set-controller", bridge, "unix:"+filepath.Join(s.Dir(), "nobody"))
	}) {
		b.ReportMetric(1000*seconds, "ms/flush-"+names[i])
	}
	b.ReportMetric(0, "ns/op")
}

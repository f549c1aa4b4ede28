package sim

import (
	"fmt"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

func benchmark(b *testing.B, w *workload.Memory, scheme string, tableSize int) {
	b.Helper()
	s := settings(scheme, tableSize)
	for b.Loop() {
		run(b, w, s)
	}
	b.ReportMetric(float64(b.N*len(w.Packets))/b.Elapsed().Seconds()/1e6, "Mpackets/s")
}

func BenchmarkTrace(b *testing.B) {
	for _, row := range reference {
		for _, scheme := range []string{"lru", "density", "optimal"} {
			b.Run(fmt.Sprintf("%s/%s-%d", scheme, row.match, row.size), func(b *testing.B) {
				benchmark(b, recorded(b, row.match), scheme, row.size)
			})
		}
	}
}

// Time is linear if the rate is the same at both lengths.
func BenchmarkLength(b *testing.B) {
	for _, length := range []time.Duration{time.Hour, 10 * time.Hour} {
		b.Run(length.String(), func(b *testing.B) {
			benchmark(b, generate(workload.Spec{Name: workload.Zipf, Duration: length, Seed: 1}), "lru", 1500)
		})
	}
}

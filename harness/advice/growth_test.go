package advice

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

// scattered has flows that each send from one to five packets, at random in two minutes.
func scattered(flows int) workload.Workload {
	const length = 2 * time.Minute
	random := rand.New(rand.NewPCG(1, 1))
	m := &workload.Memory{About: workload.Info{Match: workload.IPPair, Duration: length}}
	for flow := range flows {
		for range 1 + random.IntN(5) {
			m.Packets = append(m.Packets, workload.Packet{At: time.Duration(random.Int64N(int64(length))), Flow: uint32(flow), Size: 64})
		}
	}
	slices.SortFunc(m.Packets, func(a, b workload.Packet) int { return int(a.At - b.At) })
	numbers := map[uint32]uint32{}
	for i, p := range m.Packets {
		if _, seen := numbers[p.Flow]; !seen {
			numbers[p.Flow] = uint32(len(numbers))
			src, dst := [4]byte{10, byte(p.Flow >> 16), byte(p.Flow >> 8), byte(p.Flow)}, [4]byte{192, 0, 2, byte(p.Flow % 200)}
			m.Flows = append(m.Flows, workload.Flow{Key: workload.Key{SrcIP: netip.AddrFrom4(src), DstIP: netip.AddrFrom4(dst)}})
		}
		m.Packets[i].Flow = numbers[p.Flow]
	}
	return m
}

// BenchmarkGrowth gives the CPU time of the advice, and its growth over ten times fewer flows.
func BenchmarkGrowth(b *testing.B) {
	cpu := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			b.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	var previous time.Duration
	for _, flows := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(flows), func(b *testing.B) {
			w, start := scattered(flows), cpu()
			for b.Loop() {
				give(b, w, DefaultHost())
			}
			took := (cpu() - start) / time.Duration(b.N)
			if b.ReportMetric(took.Seconds(), "CPU-s"); previous > 0 {
				b.ReportMetric(float64(took)/float64(previous), "growth")
			}
			previous = took
		})
	}
}

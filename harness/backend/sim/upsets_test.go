package sim

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

// recorder collects generated packets in any order, with any flow numbers.
type recorder struct {
	*rand.Rand
	packets []workload.Packet
}

func newRecorder(seed uint64) *recorder { return &recorder{Rand: rand.New(rand.NewPCG(seed, 0))} }

func (r *recorder) send(seconds float64, flow int) {
	r.packets = append(r.packets, workload.Packet{At: time.Duration(seconds * 1e9), Flow: uint32(flow), Size: 100})
}

// zipf draws one of n flows, with a skew of about 1.
func (r *recorder) zipf(n int) int { return int(math.Pow(float64(n), r.Float64())) - 1 }

func (r *recorder) workload() *workload.Memory {
	slices.SortStableFunc(r.packets, func(a, b workload.Packet) int { return cmp.Compare(a.At, b.At) })
	numbers := map[uint32]uint32{}
	for i, p := range r.packets {
		if _, seen := numbers[p.Flow]; !seen {
			numbers[p.Flow] = uint32(len(numbers))
		}
		r.packets[i].Flow = numbers[p.Flow]
	}
	return script(r.packets...)
}

// scans is steady traffic that is hit every few seconds by a scan so fast that
// it takes next to no time.
func scans(seed uint64) *workload.Memory {
	const seconds, rate, flows, probes = 60, 500, 2000, 600
	r := newRecorder(seed)
	for at := 0.0; at < seconds; at += r.ExpFloat64() / rate {
		r.send(at, r.zipf(flows))
	}
	for at, next := 3.0, flows; at < seconds; at += 2 + 6*r.Float64() {
		for i := range probes {
			r.send(at+float64(i)*1e-5, next)
			next++
		}
	}
	return r.workload()
}

// shifts replaces all its popular flows every few seconds, so that a flow's
// past misleads.
func shifts(seed uint64) *workload.Memory {
	const seconds, rate, flows, period = 60, 600, 1000, 6
	r := newRecorder(seed)
	for at := 0.0; at < seconds; at += r.ExpFloat64() / rate {
		r.send(at, int(at/period)*flows+r.zipf(flows))
	}
	return r.workload()
}

// reversals teaches that new flows never come back and old ones do, then the
// opposite, and so on.
func reversals(seed uint64) *workload.Memory {
	const seconds, rate, flows, period = 60, 200, 1500, 10
	r := newRecorder(seed)
	for at, next := 0.0, flows; at < seconds; at, next = at+r.ExpFloat64()/rate, next+1 {
		r.send(at, next)
		if int(at/period)%2 == 0 {
			r.send(at, r.IntN(flows))
		} else {
			r.send(at+2*r.Float64(), next)
		}
	}
	return r.workload()
}

func TestDensityWithstandsUpsets(t *testing.T) {
	for name, traffic := range map[string]func(uint64) *workload.Memory{"scans": scans, "shifts": shifts, "reversals": reversals} {
		w := traffic(3)
		for _, size := range []int{100, 400, 1600} {
			got := overLRU(t, w, "density", size)
			t.Logf("%s, %d entries: %.3f of lru's misses", name, size, got)
			if got > 1.02 {
				t.Errorf("%s, %d entries: want at most 1.02 of lru's misses", name, size)
			}
		}
	}
}

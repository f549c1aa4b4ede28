package store

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"ovs-lru/internal/policy"
)

// request is one table miss that reaches the cache.
type request struct {
	at    float64
	flow  int
	class Class
}

// bursts returns the misses of flows that start one in each unit of time, 80% of
// them mice. A flow misses once for each of its bursts, which are geometric in
// number (mean 2 for a mouse, 20 for an elephant) and a mean of 250 units apart.
// A flood adds that many one-packet mice for each flow.
func bursts(seed uint64, flood int) []request {
	const flows, meanGap = 50_000, 250
	random := rand.New(rand.NewPCG(seed, 0))
	var requests []request
	for flow := range flows {
		r, mean := request{at: float64(flow), flow: flow}, 2.0
		if random.Float64() < 0.2 {
			r.class, mean = Elephant, 20
		}
		for more := true; more && r.at < flows; more = random.Float64() > 1/mean {
			requests = append(requests, r)
			r.at += random.ExpFloat64() * meanGap
		}
		for i := 1; i <= flood; i++ {
			requests = append(requests, request{at: float64(flow), flow: i*flows + flow})
		}
	}
	slices.SortStableFunc(requests, func(a, b request) int { return cmp.Compare(a.at, b.at) })
	return requests
}

// hitRate plays requests to a cache, which reports whether each is a hit.
func hitRate(requests []request, hit func(request) bool) float64 {
	hits := 0
	for _, r := range requests {
		if hit(r) {
			hits++
		}
	}
	return 100 * float64(hits) / float64(len(requests))
}

// tables returns a cache with a table for each class, which may be the same one.
func tables(byClass ...policy.Policy) func(request) bool {
	return func(r request) bool {
		table, id := byClass[r.class], uint32(r.flow)
		if table.Contains(id) {
			table.Hit(id)
			return true
		}
		table.Insert(id)
		return false
	}
}

// BenchmarkHitRate is the paper's figure 6. FIFO and random have as many places
// for each class as the cache ends up with. The linear table has them all in
// one; the paper does not say how it replaces, so it gets exact LRU.
func BenchmarkHitRate(b *testing.B) {
	for _, flood := range []int{0, 10} {
		for _, kib := range []int64{384, 768, 1536} {
			b.Run(fmt.Sprintf("flood=%d/memory=%dKiB", flood, kib), func(b *testing.B) {
				requests := bursts(1, flood)
				for b.Loop() {
					s := newTestStore(kib<<10, bucketSize, false)
					b.ReportMetric(hitRate(requests, func(r request) bool {
						packet := pair(1, r.flow)
						if s.hit(&packet) {
							return true
						}
						if e := s.put(packet, Cached, 0); e != nil && r.class == Elephant {
							s.Promote(&e.Item)
						}
						return false
					}), "%cache")
					mice, elephants := s.index[Mouse].len, s.index[Elephant].len
					linear := policy.NewLRU(mice + elephants)
					b.ReportMetric(hitRate(requests, tables(policy.NewFIFO(mice), policy.NewFIFO(elephants))), "%fifo")
					b.ReportMetric(hitRate(requests, tables(policy.NewRandom(mice, 1), policy.NewRandom(elephants, 2))), "%random")
					b.ReportMetric(hitRate(requests, tables(linear, linear)), "%linear")
					b.ReportMetric(float64(mice+elephants), "entries")
				}
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

package store

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"
)

// filledStore returns a store with n entries, which match MAC pairs.
func filledStore(b *testing.B, n int, bucketSize int, sha1 bool) testStore {
	s := newTestStore(4<<30, bucketSize, sha1)
	for dst := range n {
		if s.put(pair(1, dst), Cached, 0) == nil {
			b.Fatal("no room")
		}
	}
	runtime.GC()
	return s
}

// timeLookups returns the mean time in nanoseconds that find takes for the packet
// of a random one of n flows.
func timeLookups(b *testing.B, n, lookups int, find func(*Pattern) bool) float64 {
	packet, random := pair(1, 0), rand.NewPCG(1, 2)
	start := time.Now()
	for range lookups {
		binary.BigEndian.PutUint32(packet.Value[14:], uint32(random.Uint64()>>32*uint64(n)>>32))
		if !find(&packet) {
			b.Fatal("not found")
		}
	}
	return float64(time.Since(start).Nanoseconds()) / float64(lookups)
}

func (s testStore) has(packet *Pattern) bool { return s.lookupHash(packet) != nil }

// hit also does what an answer needs next: it reads the entry and marks it used.
func (s testStore) hit(packet *Pattern) bool {
	e := s.Lookup(packet)
	if e != nil {
		s.Touch(&e.Item)
	}
	return e != nil
}

// linearTable is the paper's baseline: a wildcard-aware table that is walked from
// the top. Its rows lie end to end, and a comparison ends at the first difference.
type linearTable []struct{ value, mask Key }

func newLinearTable(n int) linearTable {
	t := make(linearTable, n)
	for dst := range t {
		p := pair(1, dst)
		t[dst].value, t[dst].mask = p.Value, p.Mask
	}
	return t
}

func (t linearTable) hit(packet *Pattern) bool {
	for i := range t {
		if packet.Value.Agrees(&t[i].value, &t[i].mask) {
			return true
		}
	}
	return false
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkLookup compares the cache with the linear table, and with itself at a
// million entries. The cases take turns, and the figures are medians. A fetch is a
// lookup that goes on to read the entry.
func BenchmarkLookup(b *testing.B) {
	const few, many = 8000, 1_000_000
	linear, small, large := newLinearTable(few), filledStore(b, few, bucketSize, false), filledStore(b, many, bucketSize, false)
	ns := map[string][]float64{}
	for b.Loop() {
		ns["linear-8k"] = append(ns["linear-8k"], timeLookups(b, few, 5000, linear.hit))
		ns["lookup-8k"] = append(ns["lookup-8k"], timeLookups(b, few, many, small.has))
		ns["lookup-1M"] = append(ns["lookup-1M"], timeLookups(b, many, many, large.has))
		ns["fetch-8k"] = append(ns["fetch-8k"], timeLookups(b, few, many, small.hit))
		ns["fetch-1M"] = append(ns["fetch-1M"], timeLookups(b, many, many/4, large.hit))
	}
	b.ReportMetric(0, "ns/op")
	for name, times := range ns {
		b.ReportMetric(median(times), "ns-"+name)
	}
	b.ReportMetric(median(ns["linear-8k"])/median(ns["lookup-8k"]), "x-faster-than-linear")
	b.ReportMetric(median(ns["lookup-1M"])/median(ns["lookup-8k"]), "x-slower-at-1M")
}

// BenchmarkBucketSize is the paper's figure 7, at 8,000 entries.
func BenchmarkBucketSize(b *testing.B) {
	const n = 8000
	for _, hash := range []string{"keyed", "sha1"} {
		for _, size := range []int{8, 32, 128, 1024, 2048, 4096, 8192} {
			b.Run(fmt.Sprintf("hash=%s/size=%d", hash, size), func(b *testing.B) {
				s := filledStore(b, n, size, hash == "sha1")
				b.ReportMetric(timeLookups(b, n, b.N, s.has), "ns/op")
				b.ReportMetric(float64(s.index[Mouse].bytesFor(s.index[Mouse].count))/n, "index-B/entry")
			})
		}
	}
}

// BenchmarkExpansion is the paper's figure 11: the time that goes into expansion
// while a cache fills, in all and at the longest.
func BenchmarkExpansion(b *testing.B) {
	for _, size := range []int{bucketSize, 1024} {
		for _, n := range []int{1500, 3000, 5000, 1_000_000} {
			b.Run(fmt.Sprintf("size=%d/entries=%d", size, n), func(b *testing.B) {
				entries := filledStore(b, n, bucketSize, false).all()
				var totals, longests []float64
				for b.Loop() {
					var total, longest float64
					index := buckets[*record]{size: size}
					for _, e := range entries {
						for index.full(e.hash) {
							start := time.Now()
							index.resize(max(1, 2*index.count))
							took := time.Since(start).Seconds() * 1e6
							total, longest = total+took, max(longest, took)
						}
						index.insert(&e.Item)
					}
					totals, longests = append(totals, total), append(longests, longest)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(median(totals), "us-in-all")
				b.ReportMetric(median(longests), "us-longest")
			})
		}
	}
}

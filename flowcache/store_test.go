package flowcache

import (
	"flag"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"

	of "ovs-lru/internal/openflow"
)

func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

type fataler interface{ Fatalf(string, ...any) }

// checkStore compares the store's structures with each other, and checks by brute
// force that no cached entries overlap.
func checkStore(t fataler, s *store) {
	all, linked := s.all(), 0
	for _, subtables := range s.tables {
		for _, sub := range subtables {
			linked += sub.len
		}
	}
	if indexed := s.index[mouse].len + s.index[elephant].len; indexed != len(all) || linked != len(all) || s.budget.used.Load() > s.budget.limit {
		t.Fatalf("%d entries, %d indexed, %d linked, in %d bytes", len(all), indexed, linked, s.budget.used.Load())
	}
	for i, e := range all {
		p := e.pattern()
		if s.find(&p, e.priority) != e || e.inactive && e.role != cached {
			t.Fatalf("entry %+v is lost, doubled or wrongly inactive", e)
		}
		for _, other := range all[:i] {
			if q := other.pattern(); e.role == cached && other.role == cached && overlap(&p, &q) {
				t.Fatalf("cached entries overlap: %+v and %+v", e, other)
			}
		}
	}
}

func overlap(p, q *pattern) bool {
	for i := range p.value {
		if (p.value[i]^q.value[i])&p.mask[i]&q.mask[i] != 0 {
			return false
		}
	}
	return p.table == q.table
}

func testStore(t testing.TB, edits ...func(*Config)) *store {
	p := newProxy(t, edits...)
	return newStore(&p.config, p.budget, p.metrics, func(*entry) {})
}

func (s *store) put(match of.Match, r role) *entry {
	p, e := newPattern(0, match), &entry{role: r}
	if s.find(&p, 0) != nil || !s.insert(e, &p, true) {
		return nil
	}
	return e
}

func TestOverlappingAgainstAScan(t *testing.T) {
	matches := rapid.Custom(func(t *rapid.T) of.Match {
		mask := rapid.SampledFrom([]uint64{0xff, 0xff, 0xff, 0xf0, 0x0f, 0})
		return of.Match{
			of.Masked(of.EthSrc, rapid.Uint64Range(0, 255).Draw(t, "src"), mask.Draw(t, "src mask")),
			of.Masked(of.EthDst, rapid.Uint64Range(0, 255).Draw(t, "dst"), mask.Draw(t, "dst mask")),
		}
	})
	projected := false
	rapid.Check(t, func(r *rapid.T) {
		s := testStore(t, memory(rapid.SampledFrom([]int64{64 << 10, 1 << 20}).Draw(r, "memory")), func(c *Config) {
			c.BucketSize, c.Hash = minBucketSize, rapid.SampledFrom([]Hash{HashKeyed, HashSHA1}).Draw(r, "hash")
		})
		for range 10 {
			for _, match := range rapid.SliceOfN(matches, 30, 40).Draw(r, "adds") {
				if e := s.put(match, guard); e != nil && e.value[atEthSrc+5]%4 == 0 {
					s.promote(e)
				}
			}
			s.remove(s.active[rapid.IntRange(0, len(s.active)-1).Draw(r, "removal")])
			p := newPattern(0, matches.Draw(r, "query"))
			want := slices.DeleteFunc(s.all(), func(e *entry) bool { q := e.pattern(); return !overlap(&p, &q) })
			got := s.overlapping(&p, nil)
			slices.SortFunc(got, func(a, b *entry) int { return a.position - b.position })
			if !slices.Equal(got, want) {
				r.Fatalf("found %d overlapping entries, want %d", len(got), len(want))
			}
		}
		projected = projected || slices.ContainsFunc(s.tables[0], func(sub *subtable) bool { return len(sub.projections) > 0 })
		checkStore(r, s)
		if s.clear(); s.budget.used.Load() != 0 {
			r.Fatalf("%d bytes still in use", s.budget.used.Load())
		}
	})
	if !projected {
		t.Error("no case built a projection")
	}
}

func TestBucketsExpandAndShrink(t *testing.T) {
	const n = 5000
	s := testStore(t)
	for dst := range n {
		s.put(pair(1, dst), cached)
	}
	mice := &s.index[mouse]
	if mice.len != n || len(mice.slots) > 2*minLoad*n || s.index[elephant].count != 0 {
		t.Fatalf("%d entries in %d slots, and %d buckets for elephants", mice.len, len(mice.slots), s.index[elephant].count)
	}
	for _, e := range s.all()[3:] {
		s.remove(e)
	}
	if checkStore(t, s); mice.count != 1 {
		t.Errorf("%d buckets for 3 entries", mice.count)
	}
}

func TestBucketEvictsItsLeastRecentlyUsed(t *testing.T) {
	b := buckets{size: 4}
	b.resize(1)
	entries := []*entry{{used: 3}, {used: 1, owed: true}, {used: 2}, {used: 4}}
	for _, e := range entries {
		b.insert(e)
	}
	if !b.full(0) || b.victim(0) != entries[2] {
		t.Errorf("the victim is %+v", b.victim(0))
	}
}

func TestElephantsKeepToTheirShare(t *testing.T) {
	s := testStore(t, memory(128<<10))
	for dst := range 2000 {
		s.promote(s.put(pair(1, dst), cached))
	}
	held := s.metrics.class[elephant].bytes.Load()
	if held > 64<<10 || held < 60<<10 || s.put(pair(2, 1), cached) == nil {
		t.Errorf("elephants hold %d bytes", held)
	}
}

func TestLookupAllocatesNothing(t *testing.T) {
	for _, hash := range []Hash{HashKeyed, HashSHA1} {
		s := testStore(t, func(c *Config) { c.Hash = hash })
		want, in := s.put(pair(1, 2), cached), miss(frame(1, 2))
		s.put(subnet(9, 0), guard)
		allocations := testing.AllocsPerRun(100, func() {
			var packet pattern
			if packet.readPacket(&in); s.owner(&packet) != want {
				t.Fatal("not found")
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", hash, allocations)
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The budget must hold for what the heap really has, not just in the books.
func TestHeapStaysWithinTheBudget(t *testing.T) {
	const budget = 2 << 20
	for name, flood := range map[string]func(i int) of.Body{
		"new flows": func(i int) of.Body { return add(pair(1, i)) },
		"permanent": func(i int) of.Body { return add(pair(1, i), timeouts(0, 0)) },
		"two masks": func(i int) of.Body { return add(append(pair(i, i), of.Exact(of.InPort, 1))[:2+i%2]) },
		"bundle":    func(i int) of.Body { return of.BundleAdd{Body: add(pair(1, i))} },
		"deletes": func(i int) of.Body {
			return flowMod(of.FlowDeleteStrict*of.Command(i%2), pair(1, i/2), to(2), timeouts(5, 0), reported)
		},
	} {
		before := liveHeap()
		s := newScript(t, of.Version13, memory(budget))
		for i := range 12_000 {
			s.down(flood(i))
		}
		if grown := liveHeap() - before; grown > budget || grown < budget/2 {
			t.Errorf("%s: the heap grew by %d bytes on a budget of %d", name, grown, budget)
		}
		runtime.KeepAlive(s)
	}
}

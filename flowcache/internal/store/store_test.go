package store

import (
	"cmp"
	"encoding/binary"
	"flag"
	"slices"
	"testing"
	"unsafe"

	"pgregory.net/rapid"
)

func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

// record is an Owner that is pinned or not.
type record struct {
	Item[*record]
	pinned bool
}

func (r *record) Pinned() bool { return r.pinned }

type testStore struct{ *Store[*record] }

const (
	bucketSize = 128
	recordSize = 400
	other      = Cached + 1
)

func newTestStore(memory int64, bucketSize int, sha1 bool) testStore {
	return testStore{New(Options{NewBudget(memory, 0.5), bucketSize, sha1}, func(*record) {})}
}

// pair returns the pattern of two 32-bit addresses under masks.
func pair(src, dst int, masks ...uint32) (p Pattern) {
	masks = append(masks, 1<<32-1, 1<<32-1)
	for i, value := range []int{src, dst} {
		binary.BigEndian.PutUint32(p.Mask[8+6*i:], masks[i])
		binary.BigEndian.PutUint32(p.Value[8+6*i:], uint32(value)&masks[i])
	}
	return p
}

func (s testStore) put(p Pattern, kind Kind, priority uint16) *record {
	r := new(record)
	r.Owner, r.Priority = r, priority
	if s.Find(&p, priority) != nil || !s.Insert(&r.Item, &p, kind, recordSize, true) {
		return nil
	}
	return r
}

// all returns the items in the buckets, oldest first.
func (s testStore) all() (all []*record) {
	for c := range s.index {
		for _, slot := range s.index[c].slots {
			if slot.entry != nil {
				all = append(all, slot.entry.Owner)
			}
		}
	}
	slices.SortFunc(all, byAge)
	return all
}

func byAge(a, b *record) int { return cmp.Compare(a.used, b.used) }

// related is Relation by brute force.
func related(r Relation, item, p *Pattern) bool {
	for i := range p.Value {
		if (p.Value[i]^item.Value[i])&p.Mask[i]&item.Mask[i] != 0 || r == Within && p.Mask[i]&^item.Mask[i] != 0 || r == Covering && item.Mask[i]&^p.Mask[i] != 0 {
			return false
		}
	}
	return true
}

func TestSearchAgainstAScan(t *testing.T) {
	patterns := rapid.Custom(func(t *rapid.T) Pattern {
		address, mask := rapid.IntRange(0, 255), rapid.SampledFrom([]uint32{0xff, 0xff, 0xff, 0xf0, 0x0f, 0})
		return pair(address.Draw(t, "src"), address.Draw(t, "dst"), mask.Draw(t, "src mask"), mask.Draw(t, "dst mask"))
	})
	projected := false
	rapid.Check(t, func(r *rapid.T) {
		s := newTestStore(rapid.SampledFrom([]int64{64 << 10, 1 << 20}).Draw(r, "memory"), 8, rapid.Bool().Draw(r, "sha1"))
		for range 10 {
			for i, p := range rapid.SliceOfN(patterns, 30, 40).Draw(r, "adds") {
				if e := s.put(p, other+Kind(i%2), uint16(i%3)); e != nil && i%4 == 0 {
					s.Promote(&e.Item)
				}
			}
			anyItem := func(why string) *Item[*record] { return &s.all()[rapid.IntRange(0, len(s.all())-1).Draw(r, why)].Item }
			s.Remove(anyItem("removal"))
			s.SetKind(anyItem("new kind"), other)
			p, relation := patterns.Draw(r, "query"), Relation(rapid.IntRange(0, 2).Draw(r, "relation"))
			lowest := rapid.Uint16Max(2).Draw(r, "lowest")
			want := slices.DeleteFunc(s.all(), func(e *record) bool {
				q := e.Pattern()
				return !related(relation, &q, &p) || e.kind != other || e.Priority < lowest || e.Priority > lowest+1
			})
			if got := slices.SortedFunc(s.Search(&p, relation.Of(other).From(lowest).UpTo(lowest+1)), byAge); !slices.Equal(got, want) {
				r.Fatalf("found %d items, want %d", len(got), len(want))
			}
		}
		projected = projected || slices.ContainsFunc(s.tables[0], func(sub *subtable[*record]) bool { return len(sub.projections) > 0 })
		for _, e := range s.all() {
			if p := e.Pattern(); s.Find(&p, e.Priority) != e || s.budget.Used() > s.budget.limit {
				r.Fatalf("%+v is lost, or %d bytes are too many", p, s.budget.Used())
			}
		}
		if s.Close(); s.budget.Used() != 0 || s.budget.elephants.Load() != 0 {
			r.Fatalf("%d bytes still in use", s.budget.Used())
		}
	})
	if !projected {
		t.Error("no case built a projection")
	}
}

func TestBucketsExpandAndShrink(t *testing.T) {
	const n = 5000
	s := newTestStore(1<<30, bucketSize, false)
	for dst := range n {
		s.put(pair(1, dst), Cached, 0)
	}
	mice := &s.index[Mouse]
	if mice.len != n || len(mice.slots) > 2*minLoad*n || s.index[Elephant].count != 0 {
		t.Fatalf("%d entries in %d slots, and %d buckets for elephants", mice.len, len(mice.slots), s.index[Elephant].count)
	}
	for _, e := range s.all()[3:] {
		s.Remove(&e.Item)
	}
	if p := pair(1, 2); mice.count != 1 || s.Lookup(&p) == nil {
		t.Errorf("%d buckets for 3 entries", mice.count)
	}
}

func TestBucketEvictsItsLeastRecentlyUsed(t *testing.T) {
	b := buckets[*record]{size: 4}
	b.resize(1)
	for _, used := range []uint64{3, 1, 2, 4} {
		b.insert(&Item[*record]{used: used, Owner: &record{pinned: used == 1}})
	}
	if !b.full(0) || b.victim(0).used != 2 {
		t.Errorf("the victim is %+v", b.victim(0))
	}
}

func TestElephantsKeepToTheirShare(t *testing.T) {
	s := newTestStore(128<<10, bucketSize, false)
	for dst := range 2000 {
		s.Promote(&s.put(pair(1, dst), Cached, 0).Item)
	}
	held := s.budget.Class[Elephant].Bytes.Load()
	if held > 64<<10 || held < 60<<10 || s.put(pair(2, 1), Cached, 0) == nil {
		t.Errorf("elephants hold %d bytes", held)
	}
}

func TestLookupAllocatesNothing(t *testing.T) {
	for _, sha1 := range []bool{false, true} {
		s, packet := newTestStore(1<<20, bucketSize, sha1), pair(1, 2)
		want := s.put(packet, Cached, 0)
		s.put(pair(9, 0, 0xff, 0), other, 0)
		allocations := testing.AllocsPerRun(100, func() {
			if s.Lookup(&packet) != want {
				t.Fatal("not found")
			}
		})
		if allocations != 0 {
			t.Errorf("SHA-1 %v: %v allocations", sha1, allocations)
		}
	}
}

func TestSubtableSizeIsNoUnderestimate(t *testing.T) {
	if size := unsafe.Sizeof(subtable[*record]{}); size > subtableSize {
		t.Errorf("a subtable takes %d bytes", size)
	}
}

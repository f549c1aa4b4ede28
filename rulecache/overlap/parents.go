package overlap

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"
	"sort"

	"ovs-lru/rulecache/match"
)

// A Finder finds the parents of entries. It is not safe for concurrent use.
type Finder struct {
	*Index
	byPrefix [match.Fields][]prefixed
	nested   [][]nest // by entry; filled when the entry first becomes a parent
	// barren holds, by entry, a bit of a cube that belongs to an empty nest, plus
	// one. It spares most parents the cache misses of looking at their nests.
	barren []uint16

	candidates []uint64 // the entries that may yet become parents
	rest       cube     // holds the packets of the entry that no parent so far takes
	scratch    []*set
}

// A prefixed is an entry with the leading bits that it fixes in one field.
type prefixed struct {
	prefix uint64
	entry  int32
}

// A nest lists the entries above an entry that overlap it and lie within it in
// one field.
type nest struct {
	word      int
	mask      uint64 // the bits of that word which the entry fixes in the field
	entries   []int32
	unchecked []prefixed // what entries is drawn from, until it is first needed
}

// NewFinder prepares to find parents among x's entries.
func (x *Index) NewFinder() *Finder {
	f := &Finder{
		Index: x, nested: make([][]nest, len(x.entries)), barren: make([]uint16, len(x.entries)),
		candidates: make([]uint64, (len(x.entries)+63)/64),
	}
	for i, m := range x.entries {
		for _, t := range m {
			f.byPrefix[t.Field] = append(f.byPrefix[t.Field], prefixed{t.Value &^ afterPrefix(t), int32(i)})
		}
	}
	for _, list := range f.byPrefix {
		slices.SortFunc(list, func(a, b prefixed) int { return cmp.Compare(a.prefix, b.prefix) })
	}
	return f
}

// afterPrefix returns the bits of t's field from its first wildcard on.
func afterPrefix(t match.Term) uint64 {
	return 1<<bits.Len64(t.Field.Full()&^t.Mask) - 1
}

// Parents yields entries above the given one, such that every packet that it
// shares with any entry above it matches one of them. It takes the nearest
// first and leaves out those that a nearer one hides. Deciding that exactly is
// NP-hard, so an entry that only several others hide together may stay, which
// costs room and never correctness.
func (f *Finder) Parents(entry int) iter.Seq[int] {
	return func(yield func(int) bool) {
		f.rest = append(f.rest[:0], f.cube(entry)...)
		f.scratch = f.sets(f.scratch[:0], f.rest)
		candidates := f.candidates[:entry/64+1]
		intersect(candidates, 0, f.scratch)
		candidates[entry/64] &= 1<<(entry%64) - 1

		for i := len(candidates) - 1; i >= 0; i-- {
			for candidates[i] != 0 {
				bit := bits.Len64(candidates[i]) - 1
				candidates[i] &^= 1 << bit
				parent := i*64 + bit
				if f.cube(parent).overlaps(f.rest) && (!yield(parent) || !f.subtract(parent)) {
					return
				}
			}
		}
	}
}

// subtract accounts for the packets that parent takes, and reports whether any are left.
func (f *Finder) subtract(parent int) bool {
	switch c := f.cube(parent); f.narrowerBy(c) {
	case 0:
		return false
	case 1:
		f.keepOtherHalf(c)
	default:
		f.dropHidden(parent)
	}
	return true
}

// narrowerBy counts the bits that c fixes and f.rest leaves open.
func (f *Finder) narrowerBy(c cube) int {
	n := 0
	for i, w := range c {
		n += bits.OnesCount64(w.mask &^ f.rest[i].mask)
	}
	return n
}

// keepOtherHalf takes out of f.rest the half of it that c covers.
func (f *Finder) keepOtherHalf(c cube) {
	for i, w := range c {
		bit := w.mask &^ f.rest[i].mask
		f.rest[i].mask |= bit
		f.rest[i].value |= bit &^ w.value
	}
}

// dropHidden removes the candidates whose part of f.rest lies within parent.
func (f *Finder) dropHidden(parent int) {
	c := f.cube(parent)
	for _, candidate := range f.suspects(parent) {
		if f.candidates[candidate/64]>>(candidate%64)&1 != 0 && f.hides(c, f.cube(int(candidate))) {
			f.candidates[candidate/64] &^= 1 << (candidate % 64)
		}
	}
}

// hides reports whether parent holds what other, which overlaps it, shares with f.rest.
func (f *Finder) hides(parent, other cube) bool {
	for i, w := range parent {
		if w.mask&^(f.rest[i].mask|other[i].mask) != 0 {
			return false
		}
	}
	return true
}

// suspects returns a short list with the entries that parent may hide. Such an
// entry lies within parent in every field where f.rest does not.
func (f *Finder) suspects(parent int) []int32 {
	if bit := int(f.barren[parent]) - 1; bit >= 0 && f.rest[bit/64].mask>>(bit%64)&1 == 0 {
		return nil
	}
	if f.nested[parent] == nil {
		f.nested[parent] = f.nests(parent)
	}
	for i := range f.nested[parent] {
		n := &f.nested[parent][i]
		if n.mask&^f.rest[n.word].mask == 0 {
			continue
		}
		if n.unchecked != nil {
			f.check(n, parent)
		}
		if len(n.entries) == 0 {
			f.barren[parent] = uint16(n.word*64 + bits.TrailingZeros64(n.mask) + 1)
		}
		return n.entries
	}
	return nil
}

// nests returns a nest for each field of entry, the shortest first.
func (f *Finder) nests(entry int) []nest {
	nests := make([]nest, 0, len(f.entries[entry]))
	for _, t := range f.entries[entry] {
		list, open := f.byPrefix[t.Field], afterPrefix(t)
		list = list[sort.Search(len(list), func(i int) bool { return list[i].prefix >= t.Value&^open }):]
		list = list[:sort.Search(len(list), func(i int) bool { return list[i].prefix > t.Value|open })]
		p := f.places[t.Field]
		nests = append(nests, nest{word: p.word, mask: t.Mask << p.shift, unchecked: list})
	}
	slices.SortFunc(nests, func(a, b nest) int { return len(a.unchecked) - len(b.unchecked) })
	return nests
}

func (f *Finder) check(n *nest, entry int) {
	c := f.cube(entry)
	for _, other := range n.unchecked {
		if int(other.entry) < entry && c.overlaps(f.cube(int(other.entry))) {
			n.entries = append(n.entries, other.entry)
		}
	}
	n.unchecked = nil
}

// Package overlap answers questions about a long list of matches in order of
// precedence: which one a packet hits, which overlap, and which of those stand
// directly above an entry.
package overlap

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"

	"ovs-lru/rulecache/match"
)

// A word is 64 bits of a match.
type word struct{ value, mask uint64 }

// A cube is a match, with only the fields in use packed into words.
type cube []word

func (c cube) overlaps(other cube) bool {
	for i, w := range c {
		if (w.value^other[i].value)&w.mask&other[i].mask != 0 {
			return false
		}
	}
	return true
}

// A place says where a field lies in a cube.
type place struct {
	used        bool
	word, shift int
}

const (
	nibble         = 4
	nibblesPerWord = 64 / nibble
	nibbleMask     = 1<<nibble - 1
	patterns       = 1 << (2 * nibble)
)

// A pattern is the mask and then the value of four bits of a cube.
type pattern uint8

func (c cube) pattern(position int) pattern {
	w, shift := c[position/nibblesPerWord], position%nibblesPerWord*nibble
	return pattern(w.mask>>shift&nibbleMask<<nibble | w.value>>shift&nibbleMask)
}

func (p pattern) overlaps(other pattern) bool { return (p^other)&(p&other>>nibble) == 0 }

// A set holds entries as one bit each.
type set struct {
	bits []uint64
	size int
}

// An Index is a bit-vector classifier (Lakshman and Stiliadis, 1998). It keeps,
// for every four bits of the header and every pattern of those, the set of
// entries that agree with the pattern. It is safe for concurrent use.
type Index struct {
	entries []match.Match
	places  [match.Fields]place
	words   int
	cubes   []word
	agree   [][patterns]*set
}

// New indexes entries. An earlier entry takes precedence over a later one.
func New(entries []match.Match) *Index {
	x := &Index{entries: entries}
	x.layOut()
	x.cubes = make([]word, len(entries)*x.words)
	for i, m := range entries {
		x.pack(x.cube(i), m)
	}
	x.agree = make([][patterns]*set, x.words*nibblesPerWord)
	for position := range x.agree {
		x.buildSets(position)
	}
	return x
}

func (x *Index) cube(entry int) cube { return x.cubes[entry*x.words : (entry+1)*x.words] }

// layOut gives each field in use a place in the first word that has room.
func (x *Index) layOut() {
	var filled []int
	for _, m := range x.entries {
		for _, t := range m {
			if x.places[t.Field].used {
				continue
			}
			width := (t.Field.Bits() + nibble - 1) / nibble * nibble
			w := slices.IndexFunc(filled, func(n int) bool { return n+width <= 64 })
			if w < 0 {
				w, filled = len(filled), append(filled, 0)
			}
			x.places[t.Field] = place{true, w, filled[w]}
			filled[w] += width
		}
	}
	x.words = len(filled)
}

func (x *Index) pack(c cube, m match.Match) {
	for _, t := range m {
		if p := x.places[t.Field]; p.used {
			c[p.word].value |= t.Value << p.shift
			c[p.word].mask |= t.Mask << p.shift
		}
	}
}

// buildSets makes the sets of the patterns that entries and packets have at one
// position. A set that would hold every entry stays nil.
func (x *Index) buildSets(position int) {
	length := (len(x.entries) + 63) / 64
	var having [patterns]set
	for i := range x.entries {
		s := &having[x.cube(i).pattern(position)]
		if s.bits == nil {
			s.bits = make([]uint64, length)
		}
		s.bits[i/64] |= 1 << (i % 64)
		s.size++
	}
	for p := range patterns {
		if having[p].size == 0 && p>>nibble != nibbleMask {
			continue
		}
		s := &set{bits: make([]uint64, length)}
		for other, h := range &having {
			if pattern(p).overlaps(pattern(other)) {
				s.size += h.size
				for i, b := range h.bits {
					s.bits[i] |= b
				}
			}
		}
		if s.size < len(x.entries) {
			x.agree[position][p] = s
		}
	}
}

// sets appends the sets whose intersection is the entries that overlap c, the
// smallest first.
func (x *Index) sets(sets []*set, c cube) []*set {
	for position := range x.agree {
		if s := x.agree[position][c.pattern(position)]; s != nil {
			sets = append(sets, s)
		}
	}
	slices.SortFunc(sets, func(a, b *set) int { return cmp.Compare(a.size, b.size) })
	return sets
}

// intersect writes into dst the words of the intersection of sets from word
// first on.
func intersect(dst []uint64, first int, sets []*set) {
	const eager = 4 // after so many sets, most words are empty
	if len(sets) == 0 {
		for i := range dst {
			dst[i] = ^uint64(0)
		}
		return
	}
	at := func(i int) []uint64 { return sets[min(i, len(sets)-1)].bits[first:][:len(dst)] }
	a, b, c, d := at(0), at(1), at(2), at(3)
	rest := sets[min(eager, len(sets)):]
	for i := range dst {
		w := a[i] & b[i] & c[i] & d[i]
		for k := 0; w != 0 && k < len(rest); k++ {
			w &= rest[k].bits[first+i]
		}
		dst[i] = w
	}
}

// overlapping yields the entries in [from, to) that overlap c, in order.
func (x *Index) overlapping(c cube, from, to int) iter.Seq[int] {
	return func(yield func(int) bool) {
		sets := x.sets(make([]*set, 0, 64), c)
		var buffer [64]uint64
		for first := from / 64; first*64 < to; first += len(buffer) {
			words := buffer[:min(len(buffer), (to+63)/64-first)]
			intersect(words, first, sets)
			for i, w := range words {
				for ; w != 0; w &= w - 1 {
					if entry := (first+i)*64 + bits.TrailingZeros64(w); entry >= from && entry < to && !yield(entry) {
						return
					}
				}
			}
		}
	}
}

// Above yields the entries from number from up to the given entry that overlap
// it, in order.
func (x *Index) Above(entry, from int) iter.Seq[int] {
	return x.Between(entry, from, entry)
}

// Between yields the entries in [from, to) that overlap the given one, in order.
func (x *Index) Between(entry, from, to int) iter.Seq[int] {
	return x.overlapping(x.cube(entry), from, to)
}

// Matching yields the entries that match a packet, in order.
func (x *Index) Matching(header match.Match) iter.Seq[int] {
	c := make(cube, x.words)
	x.pack(c, header)
	for i := range c {
		c[i].mask = ^uint64(0)
	}
	return x.overlapping(c, 0, len(x.entries))
}

// Lookup returns the first entry that matches a packet.
func (x *Index) Lookup(header match.Match) (entry int, ok bool) {
	for entry := range x.Matching(header) {
		return entry, true
	}
	return 0, false
}

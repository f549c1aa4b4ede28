package overlap

import (
	"cmp"
	"math/bits"
	"slices"
)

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

// A sieve scans entries 64 at a time, as a bit-vector classifier does (Lakshman
// and Stiliadis, 1998). It keeps, for every four bits of the header and every
// pattern of those, the set of entries that agree with the pattern. It leaves
// out the sets that rule out few, so some entries pass that do not overlap.
type sieve struct {
	agree [][patterns]*set
	sets  []*set // of the present scan
}

func newSieve(x *Index) *sieve {
	s := &sieve{agree: make([][patterns]*set, x.words*nibblesPerWord)}
	length := (x.size + 63) / 64
	var having [patterns]set
	for position := range s.agree {
		for i := range x.size {
			h := &having[x.cube(i).pattern(position)]
			if h.bits == nil {
				h.bits = make([]uint64, length)
			}
			h.bits[i/64] |= 1 << (i % 64)
			h.size++
		}
		for p := range having {
			if having[p].size > 0 {
				s.agree[position][p] = agreeing(pattern(p), &having, x.size*7/8)
			}
		}
		for p := range having {
			clear(having[p].bits)
			having[p].size = 0
		}
	}
	return s
}

// agreeing joins the sets of the patterns that overlap p, unless they hold more than limit.
func agreeing(p pattern, having *[patterns]set, limit int) *set {
	var parts []*set
	size := 0
	for other := range having {
		if h := &having[other]; h.size > 0 && p.overlaps(pattern(other)) {
			parts, size = append(parts, h), size+h.size
		}
	}
	if size > limit {
		return nil
	}
	s := &set{slices.Clone(parts[0].bits), size}
	for _, h := range parts[1:] {
		for i, b := range h.bits {
			s.bits[i] |= b
		}
	}
	return s
}

// scan calls visit, from the entry before end upwards, for each entry that may
// overlap c, until that returns false. c is the cube of an entry.
func (s *sieve) scan(c cube, end int, visit func(int) bool) {
	s.sets = s.sets[:0]
	for position := range s.agree {
		if agreeing := s.agree[position][c.pattern(position)]; agreeing != nil {
			s.sets = append(s.sets, agreeing)
		}
	}
	slices.SortFunc(s.sets, func(a, b *set) int { return cmp.Compare(a.size, b.size) })
	var buffer [64]uint64
	for last := (end + 63) / 64; last > 0; last -= len(buffer) {
		first := max(0, last-len(buffer))
		words := buffer[:last-first]
		intersect(words, first, s.sets)
		for i, w := range slices.Backward(words) {
			for w != 0 {
				bit := bits.Len64(w) - 1
				w &^= 1 << bit
				if entry := (first+i)*64 + bit; entry < end && !visit(entry) {
					return
				}
			}
		}
	}
}

// intersect writes into dst the words of the intersection of sets from word
// first on.
func intersect(dst []uint64, first int, sets []*set) {
	for i := range dst {
		dst[i] = ^uint64(0)
	}
	for _, s := range sets {
		var left uint64
		for i, w := range s.bits[first:][:len(dst)] {
			dst[i] &= w
			left |= dst[i]
		}
		if left == 0 {
			return
		}
	}
}

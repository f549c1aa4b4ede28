// Package overlap answers questions about a long list of matches in order of
// precedence: which one a packet hits, which overlap, and which of those stand
// directly above an entry.
//
// A tree finds the few entries that overlap a narrow one without looking at the
// others. Where an entry overlaps a large share of the list, a scan is cheaper,
// and costs little for each overlap that it finds. Either way the time follows
// the number of overlaps, not the length of the list.
package overlap

import (
	"iter"
	"math"
	"slices"

	"ovs-lru/rulecache/match"
)

// An Index holds the entries. It is safe for concurrent use.
type Index struct {
	*layout
	size  int
	cubes []word
	tree  *tree
}

// New indexes entries. An earlier entry takes precedence over a later one.
func New(entries []match.Match) *Index {
	x := &Index{layout: newLayout(entries), size: len(entries)}
	x.cubes = make([]word, len(entries)*x.words)
	for i, m := range entries {
		x.pack(x.cube(i), m)
	}
	x.tree = newTree(x)
	return x
}

func (x *Index) cube(entry int) cube { return x.cubes[entry*x.words : (entry+1)*x.words] }

// Above yields the entries from number from up to the given entry that overlap
// it, in order.
func (x *Index) Above(entry, from int) iter.Seq[int] {
	return x.Between(entry, from, entry)
}

// Between yields the entries in [from, to) that overlap the given one, in order.
func (x *Index) Between(entry, from, to int) iter.Seq[int] {
	const stepCost = 4 // a step in the tree takes as long as scanning so many entries
	return x.overlapping(x.cube(entry), from, to, (to-from)/stepCost)
}

// overlapping scans [from, to) if the tree takes more than the given steps.
func (x *Index) overlapping(c cube, from, to, steps int) iter.Seq[int] {
	return func(yield func(int) bool) {
		if found, ok := x.tree.search(nil, c, from, to, steps); ok {
			for _, entry := range found {
				if !yield(int(entry)) {
					return
				}
			}
			return
		}
		for entry := from; entry < to; entry++ {
			if c.overlaps(x.cube(entry)) && !yield(entry) {
				return
			}
		}
	}
}

// Matching yields the entries that match a packet, in order.
func (x *Index) Matching(header match.Match) iter.Seq[int] {
	c := slices.Repeat(cube{{mask: math.MaxUint64}}, x.words)
	x.pack(c, header)
	return x.overlapping(c, 0, x.size, x.size)
}

// Lookup returns the first entry that matches a packet.
func (x *Index) Lookup(header match.Match) (entry int, ok bool) {
	for entry := range x.Matching(header) {
		return entry, true
	}
	return 0, false
}

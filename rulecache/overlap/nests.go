package overlap

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"

	"ovs-lru/rulecache/match"
)

// nests finds the entries that a parent may hide from a child. Such an entry
// lies within the parent in every field where the child does not, so it is
// enough to look at those that do in one field: the parent's nest there.
type nests struct {
	*Index
	byPrefix [match.Fields][]int32 // the entries that use a field, sorted by the leading bits that they fix
	start    []int32               // by entry: where its nests start in all
	all      []nest                // one for each field of each entry, the shortest first
	members  []int32
	// barren is a shortcut, by entry. If it is n > 0, the entry has an empty nest in
	// the field of bit n-1 of a cube, and so hides nothing from a child that leaves
	// that bit open.
	barren []uint16
}

// A nest is at first a part of byPrefix. Once needed, it becomes a part of
// members: those of that part which stand above its entry and overlap it.
type nest struct {
	from, to int32
	field    match.Field
	sifted   bool
}

// longNest is the length from which sifting a nest may cost more than it saves.
const longNest = 256

func newNests(x *Index) *nests {
	n := &nests{Index: x, start: make([]int32, x.size+1), barren: make([]uint16, x.size)}
	for entry := range x.size {
		n.start[entry+1] = n.start[entry]
		for _, field := range x.fields {
			if n.fixed(entry, field) != 0 {
				n.start[entry+1]++
			}
		}
	}
	n.all = make([]nest, n.start[x.size])
	next, list := slices.Clone(n.start), make([]prefixed, 0, x.size)
	for _, field := range x.fields {
		n.addField(field, next, list)
	}
	for entry := range x.size {
		slices.SortFunc(n.of(entry), func(a, b nest) int { return cmp.Compare(a.to-a.from, b.to-b.from) })
	}
	return n
}

// A prefixed is an entry with the leading bits that it fixes in one field.
type prefixed struct {
	prefix uint64
	entry  int32
}

// addField gives each entry that uses a field its nest there, at next[entry].
func (n *nests) addField(field match.Field, next []int32, list []prefixed) {
	for entry := range n.size {
		if n.fixed(entry, field) != 0 {
			low, _ := n.span(entry, field)
			list = append(list, prefixed{low, int32(entry)})
		}
	}
	slices.SortFunc(list, func(a, b prefixed) int { return cmp.Compare(a.prefix, b.prefix) })
	n.byPrefix[field] = make([]int32, len(list))
	from := 0
	for i, p := range list {
		if p.prefix != list[from].prefix {
			from = i
		}
		_, high := n.span(int(p.entry), field)
		to := i + sort.Search(len(list)-i, func(k int) bool { return list[i+k].prefix > high })
		n.byPrefix[field][i], n.all[next[p.entry]] = p.entry, nest{from: int32(from), to: int32(to), field: field}
		next[p.entry]++
	}
}

// fixed returns the bits of a field's word that an entry fixes in the field.
func (n *nests) fixed(entry int, field match.Field) uint64 {
	p := &n.places[field]
	return n.cube(entry)[p.word].mask & p.mask
}

// span returns the lowest and highest value of a field that have the leading
// bits which an entry fixes.
func (n *nests) span(entry int, field match.Field) (low, high uint64) {
	p := &n.places[field]
	w := n.cube(entry)[p.word]
	open := (1<<bits.Len64(p.mask&^w.mask) - 1) & p.mask
	return w.value & p.mask &^ open, w.value&p.mask | open
}

// suspects returns a list with the entries that parent may hide from child. If
// that would take long, it makes none unless told to.
func (n *nests) suspects(parent int, child cube, evenIfLong bool) (entries []int32, listed bool) {
	if bit := int(n.barren[parent]) - 1; bit >= 0 && child[bit/64].mask>>(bit%64)&1 == 0 {
		return nil, true
	}
	own := n.of(parent)
	for i := range own {
		s := &own[i]
		p := &n.places[s.field]
		fixed := n.fixed(parent, s.field)
		switch {
		case fixed&^child[p.word].mask == 0:
			continue
		case s.to-s.from >= longNest && !evenIfLong:
			return nil, false
		case !s.sifted:
			n.sift(s, parent)
		}
		if s.from == s.to {
			n.barren[parent] = uint16(p.word*64 + bits.TrailingZeros64(fixed) + 1)
		}
		return n.members[s.from:s.to], true
	}
	return nil, true
}

func (n *nests) of(entry int) []nest { return n.all[n.start[entry]:n.start[entry+1]] }

func (n *nests) sift(s *nest, entry int) {
	c, from := n.cube(entry), len(n.members)
	for _, other := range n.byPrefix[s.field][s.from:s.to] {
		if int(other) < entry && c.overlaps(n.cube(int(other))) {
			n.members = append(n.members, other)
		}
	}
	s.from, s.to, s.sifted = int32(from), int32(len(n.members)), true
}

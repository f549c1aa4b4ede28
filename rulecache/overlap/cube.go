package overlap

import (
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

// holds reports whether every packet of other is in c.
func (c cube) holds(other cube) bool {
	for i, w := range c {
		if w.mask&(^other[i].mask|(w.value^other[i].value)) != 0 {
			return false
		}
	}
	return true
}

// widen makes c the smallest cube that holds both c and other.
func (c cube) widen(other cube) {
	for i, w := range other {
		c[i].mask &= w.mask &^ (w.value ^ c[i].value)
		c[i].value &= c[i].mask
	}
}

// A place says where a field lies in a cube.
type place struct {
	word, shift int
	mask        uint64 // of its bits in that word; 0 for a field that is not in use
}

// A layout says how matches are packed into cubes.
type layout struct {
	places [match.Fields]place
	fields []match.Field // those in use, in order
	words  int
}

// newLayout gives each field in use a place in the first word that has room.
func newLayout(entries []match.Match) *layout {
	l := &layout{}
	var filled []int
	for _, m := range entries {
		for _, t := range m {
			if l.places[t.Field].mask != 0 {
				continue
			}
			width := (t.Field.Bits() + nibble - 1) / nibble * nibble
			w := slices.IndexFunc(filled, func(n int) bool { return n+width <= 64 })
			if w < 0 {
				w, filled = len(filled), append(filled, 0)
			}
			l.places[t.Field] = place{w, filled[w], t.Field.Full() << filled[w]}
			l.fields = append(l.fields, t.Field)
			filled[w] += width
		}
	}
	slices.Sort(l.fields)
	l.words = len(filled)
	return l
}

func (l *layout) pack(c cube, m match.Match) {
	for _, t := range m {
		p := l.places[t.Field]
		if p.mask != 0 {
			c[p.word].value |= t.Value << p.shift
			c[p.word].mask |= t.Mask << p.shift
		}
	}
}

package overlap

import (
	"iter"
	"math/bits"
	"slices"
)

// A Finder finds the parents of entries. It is not safe for concurrent use.
type Finder struct {
	*Index
	nests *nests
	sieve *sieve // made when the tree first gives up
	steps int    // baseSteps, except in tests

	// These describe the present search.
	search int32   // its number
	rest   cube    // holds the packets of the entry that no parent so far takes
	hidden []int32 // by entry: the last search in which a parent hid it
	broad  []word  // the shadows of parents that may hide too many entries to mark
	found  []int32
}

const (
	// A search of the tree gives up after baseSteps, plus one for every
	// entriesPerStep entries above. The sieve would take about as long.
	baseSteps      = 400
	entriesPerStep = 512
)

// NewFinder prepares to find parents among x's entries.
func (x *Index) NewFinder() *Finder {
	return &Finder{Index: x, nests: newNests(x), steps: baseSteps, hidden: make([]int32, x.size)}
}

// Parents yields entries above the given one, such that every packet that it
// shares with any entry above it matches one of them. It takes the nearest
// first and leaves out those that a nearer one hides. Deciding that exactly is
// NP-hard, so an entry that only several others hide together may stay, which
// costs room and never correctness.
func (f *Finder) Parents(entry int) iter.Seq[int] {
	return func(yield func(int) bool) {
		f.search++
		f.rest, f.broad = append(f.rest[:0], f.cube(entry)...), f.broad[:0]
		visit := func(candidate int) bool {
			return !f.exposed(candidate) || yield(candidate) && f.subtract(candidate)
		}
		var complete bool
		if f.found, complete = f.tree.search(f.found, f.rest, 0, entry, f.steps+entry/entriesPerStep); !complete {
			if f.sieve == nil {
				f.sieve = newSieve(f.Index)
			}
			f.sieve.scan(f.cube(entry), entry, visit)
			return
		}
		for _, candidate := range slices.Backward(f.found) {
			if !visit(int(candidate)) {
				return
			}
		}
	}
}

// exposed reports whether a candidate may have packets of f.rest that no parent takes.
func (f *Finder) exposed(candidate int) bool {
	c := f.cube(candidate)
	if f.hidden[candidate] == f.search || !c.overlaps(f.rest) {
		return false
	}
	for at := 0; at < len(f.broad); at += f.words {
		if cube(f.broad[at : at+f.words]).holds(c) {
			return false
		}
	}
	return true
}

// subtract accounts for the packets that parent takes, and reports whether any are left.
func (f *Finder) subtract(parent int) bool {
	switch c := f.cube(parent); f.narrowerBy(c) {
	case 0:
		return false
	case 1:
		f.keepOtherHalf(c)
	default:
		f.markHidden(parent)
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

// markHidden notes the entries whose part of f.rest lies within parent. Those
// are the ones within its shadow: the bits that it fixes and f.rest does not.
func (f *Finder) markHidden(parent int) {
	const mostBroad = 32 // each costs a test for every later candidate
	end := len(f.broad)
	for i, w := range f.cube(parent) {
		f.broad = append(f.broad, word{w.value &^ f.rest[i].mask, w.mask &^ f.rest[i].mask})
	}
	suspects, listed := f.nests.suspects(parent, f.rest, end == mostBroad*f.words)
	if !listed {
		return
	}
	shadow := cube(f.broad[end:])
	for _, suspect := range suspects {
		if f.hidden[suspect] != f.search && shadow.holds(f.cube(int(suspect))) {
			f.hidden[suspect] = f.search
		}
	}
	f.broad = f.broad[:end]
}

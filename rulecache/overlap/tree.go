package overlap

import (
	"math/bits"
	"slices"
)

// A tree sorts entries by one bit at each node: into those that fix it to 0,
// those that fix it to 1 and those that leave it open. Each entry is in one
// leaf. A search passes over a node whose entries all differ from the sought
// cube in some bit.
type tree struct {
	*Index
	nodes []node  // each before its descendants
	hulls []word  // by node: the smallest cube that holds its entries
	order []int32 // the entries, leaf by leaf, in order within each
}

type node struct {
	after       int32 // the next node that is not a descendant
	from, to    int32 // its part of order, if it is a leaf
	first, last int32 // its lowest and highest entry
}

const leafSize = 12

func newTree(x *Index) *tree {
	t := &tree{Index: x, order: make([]int32, x.size)}
	for i := range t.order {
		t.order[i] = int32(i)
	}
	if x.size > 0 {
		t.grow(0, x.size, make([]int32, x.size))
	}
	return t
}

func (t *tree) hull(n int) cube { return t.hulls[n*t.words : (n+1)*t.words] }

// grow adds the node for order[from:to], which is sorted, and its descendants.
func (t *tree) grow(from, to int, scratch []int32) {
	n, entries := len(t.nodes), t.order[from:to]
	t.nodes = append(t.nodes, node{first: entries[0], last: entries[len(entries)-1]})
	t.hulls = append(t.hulls, t.cube(int(entries[0]))...)
	if w, bit := t.bestSplit(entries); bit == 0 {
		t.nodes[n].from, t.nodes[n].to = int32(from), int32(to)
		for _, entry := range entries {
			t.hull(n).widen(t.cube(int(entry)))
		}
	} else {
		for _, size := range t.partition(entries, w, bit, scratch) {
			if child := len(t.nodes); size > 0 {
				t.grow(from, from+size, scratch)
				t.hull(n).widen(t.hull(child))
				from += size
			}
		}
	}
	t.nodes[n].after = int32(len(t.nodes))
}

// bestSplit returns the bit that best tells entries apart, judged by a
// sample if that has such a bit. It is 0 for a leaf.
func (t *tree) bestSplit(entries []int32) (w int, bit uint64) {
	const sample = 24
	if len(entries) <= leafSize {
		return 0, 0
	}
	if w, bit = t.splitAmong(entries, len(entries)/sample+1); bit == 0 {
		return t.splitAmong(entries, 1)
	}
	return w, bit
}

func (t *tree) splitAmong(entries []int32, stride int) (w int, bit uint64) {
	best := 0.0
	for i := range t.words {
		var someZero, someOne uint64
		for k := 0; k < len(entries); k += stride {
			e := t.cube(int(entries[k]))[i]
			someZero, someOne = someZero|e.mask&^e.value, someOne|e.value
		}
		var counts [64][2]int // by bit and its value
		for k := 0; k < len(entries) && someZero&someOne != 0; k += stride {
			e := t.cube(int(entries[k]))[i]
			for rest := e.mask & someZero & someOne; rest != 0; rest &= rest - 1 {
				at := bits.TrailingZeros64(rest)
				counts[at][e.value>>at&1]++
			}
		}
		for at, count := range counts {
			// An entry that leaves the bit open costs twice: every search visits
			// it, and its own search visits every child.
			zeros, ones := float64(count[0]), float64(count[1])
			if score := zeros * ones / (1 + float64((len(entries)+stride-1)/stride) - zeros - ones); score > best {
				best, w, bit = score, i, 1<<at
			}
		}
	}
	return w, bit
}

// partition sorts entries, stably, into those with bit 0, 1 and open, and
// returns how many each are.
func (t *tree) partition(entries []int32, w int, bit uint64, scratch []int32) [3]int {
	// Ones fill scratch from the front, and the open ones from the back.
	var zeros, ones, open int
	for _, entry := range entries {
		switch e := t.cube(int(entry))[w]; {
		case e.mask&bit == 0:
			open++
			scratch[len(entries)-open] = entry
		case e.value&bit != 0:
			scratch[ones] = entry
			ones++
		default:
			entries[zeros] = entry
			zeros++
		}
	}
	copy(entries[zeros:], scratch[:ones])
	copy(entries[zeros+ones:], scratch[len(entries)-open:len(entries)])
	slices.Reverse(entries[zeros+ones:])
	return [3]int{zeros, ones, open}
}

// search fills found with the entries in [from, to) that overlap c, in order. It
// gives up after looking at the given number of nodes and entries.
func (t *tree) search(found []int32, c cube, from, to, steps int) (_ []int32, ok bool) {
	found = found[:0]
	for i := 0; i < len(t.nodes); {
		if steps--; steps < 0 {
			return found, false
		}
		n := &t.nodes[i]
		if int(n.first) >= to || int(n.last) < from || !c.overlaps(t.hull(i)) {
			i = int(n.after)
			continue
		}
		if steps -= int(n.to - n.from); steps < 0 {
			return found, false
		}
		for _, entry := range t.order[n.from:n.to] {
			if int(entry) >= from && int(entry) < to && c.overlaps(t.cube(int(entry))) {
				found = append(found, entry)
			}
		}
		i++
	}
	slices.Sort(found)
	return found, true
}

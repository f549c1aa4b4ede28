package policy

import "slices"

// ways is the associativity of the caches that Pan et al. compare.
const ways = 8

// A way holds an ID plus one, or is a hole.
type way uint32

const hole way = 0

func (w way) id() uint32 { return uint32(w - 1) }

// set is an order of up to eight ways, from its head to the next to be evicted.
type set []way

// sets is the storage of a set-associative policy: an ID has only one set in
// which it can be.
type sets struct {
	ways  []way
	count int // of sets
	used  int // ways
	turn  int // the set that Evict took from last
}

func newSets(capacity int) sets {
	return sets{ways: make([]way, capacity), count: (capacity + ways - 1) / ways}
}

// at returns set i. Sets differ by at most one way.
func (s *sets) at(i int) set {
	return s.ways[i*len(s.ways)/s.count : (i+1)*len(s.ways)/s.count]
}

// find returns id's set, and its place there or -1.
func (s *sets) find(id uint32) (set, int) {
	// IDs are consecutive. Mixed, they load the sets as unevenly as the hash
	// of a header does.
	h := (uint64(id) + 1) * 0x9e3779b97f4a7c15
	h = (h ^ h>>32) * 0xd6e8feb86659fd93
	row := s.at(int(h >> 32 * uint64(s.count) >> 32))
	return row, slices.Index(row, way(id+1))
}

func (s *sets) Len() int { return s.used }

func (s *sets) Contains(id uint32) bool {
	_, place := s.find(id)
	return place >= 0
}

func (s *sets) Remove(id uint32) {
	row, place := s.find(id)
	row[place] = hole
	s.used--
}

// Evict takes the last entry of each set in turn.
func (s *sets) Evict() uint32 {
	for {
		s.turn = (s.turn + 1) % s.count
		for _, w := range slices.Backward(s.at(s.turn)) {
			if w != hole {
				s.Remove(w.id())
				return w.id()
			}
		}
	}
}

// insert puts id at a place in its set. The entries behind it move back as far
// as the first hole; if there is none, the last is evicted.
func (s *sets) insert(row set, place int, id uint32) (victim uint32, evicted bool) {
	end := len(row) - 1
	if i := slices.Index(row[place:], hole); i >= 0 {
		end = place + i
		s.used++
	} else {
		victim, evicted = row[end].id(), true
	}
	row[end] = way(id + 1)
	row.move(end, place)
	return victim, evicted
}

// move brings the entry at one place forward to another, past those between.
func (row set) move(from, to int) {
	w := row[from]
	copy(row[to+1:from+1], row[to:from])
	row[to] = w
}

// holeOr returns the last hole from first up to place, or else place.
func (row set) holeOr(first, place int) int {
	for i := place; i >= first; i-- {
		if row[i] == hole {
			return i
		}
	}
	return place
}

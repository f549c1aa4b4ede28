package store

import "time"

// Threshold is the paper's test for an elephant: so many bytes in one interval.
type Threshold struct {
	Bytes    int64
	Interval time.Duration
}

// ReachedBy reports whether a flow that carried bytes in the time measured is an
// elephant. Bytes that took longer than one interval count in proportion.
func (t Threshold) ReachedBy(bytes uint64, measured time.Duration) bool {
	return float64(bytes)*float64(t.Interval)/float64(max(measured, t.Interval)) >= float64(t.Bytes)
}

// Promote moves a mouse among the elephants, where no mouse can evict it. If they
// have their whole share of the budget, it takes the place of another elephant.
// It reports whether there was room.
func (s *Store[T]) Promote(e *Item[T]) bool {
	for !take(&s.budget.elephants, e.Size(), s.budget.elephantLimit) {
		if !s.evict(s.index[Elephant].victimNear(e.hash)) {
			return false
		}
	}
	// Other mice may be evicted to pay for the elephants' buckets, but not this one.
	used := e.used
	e.used = neverEvicted
	room := s.freeSlot(Elephant, e.hash, true)
	e.used = used
	if !room {
		s.budget.elephants.Add(-e.Size())
		return false
	}
	s.unindex(e)
	s.account(e, -e.Size())
	e.class = Elephant
	s.account(e, e.Size())
	s.index[Elephant].insert(e)
	return true
}

package store

import "slices"

// subtable groups the items of one table that share a mask. A packet is hashed
// once for each.
type subtable[T Owner] struct {
	mask  Key
	salt  uint64 // sets its hashes apart from those of other subtables
	table uint8
	len   int
	kinds [Kinds]itemList[T]

	// Every item that it ever held agrees with sample on the bits of common.
	sample, common Key
	projections    []*projection
}

// itemList links the items of one kind in a subtable.
type itemList[T Owner] struct {
	first *Item[T]
	// The priorities of all its items are within these, which lets most searches
	// for higher or lower ones skip it.
	lowest, highest uint16
}

func (l *itemList[T]) add(e *Item[T]) {
	if l.first == nil {
		l.lowest, l.highest = e.Priority, e.Priority
	} else {
		l.lowest, l.highest, l.first.prev = min(l.lowest, e.Priority), max(l.highest, e.Priority), e
	}
	e.prev, e.next, l.first = nil, l.first, e
}

func (l *itemList[T]) remove(e *Item[T]) {
	if e.prev != nil {
		e.prev.next = e.next
	} else {
		l.first = e.next
	}
	if e.next != nil {
		e.next.prev = e.prev
	}
	e.prev, e.next = nil, nil
}

// projection counts a subtable's items by their value under a narrower mask.
// It shows without a scan that a wider match overlaps none of them.
type projection struct {
	mask   Key
	counts map[uint64]int32 // by hash
	paid   int              // keys that the budget has been charged for
}

const (
	subtableSize = 352 // as allocated

	maxProjections = 4
	// minProjected is the size below which a scan is as good as a projection.
	minProjected       = 64
	projectionKeyBytes = 40
)

func (s *Store[T]) subtable(p *Pattern) *subtable[T] {
	for _, sub := range s.tables[p.Table] {
		if sub.mask == p.Mask {
			return sub
		}
	}
	return nil
}

// saltFor depends only on the table and mask, so that a match keeps its hash when
// its subtable is dropped and made again.
func (s *Store[T]) saltFor(p *Pattern) uint64 {
	const odd = 0x9e3779b97f4a7c15
	return (s.hash(&p.Mask) + uint64(p.Table)) * odd
}

// addSubtable makes the subtable for p. Its size must have been reserved.
func (s *Store[T]) addSubtable(p *Pattern) *subtable[T] {
	sub := &subtable[T]{table: p.Table, mask: p.Mask, salt: s.saltFor(p), sample: p.Value, common: p.Mask}
	s.tables[p.Table] = append(s.tables[p.Table], sub)
	return sub
}

// link adds e to its subtable.
func (s *Store[T]) link(e *Item[T]) {
	sub := e.sub
	sub.kinds[e.kind].add(e)
	sub.len++
	for i := 0; i < len(Key{}); i += 8 {
		sub.common.setWord(i, sub.common.word(i)&^(sub.sample.word(i)^e.value.word(i)))
	}
	sub.projections = slices.DeleteFunc(sub.projections, func(p *projection) bool { return !s.project(p, e) })
}

// unlink takes e out of its subtable, and drops that if it is then empty.
func (s *Store[T]) unlink(e *Item[T]) {
	sub := e.sub
	sub.kinds[e.kind].remove(e)
	sub.len--
	e.sub = nil
	for _, p := range sub.projections {
		hash := s.projectedHash(p, &e.value)
		if p.counts[hash]--; p.counts[hash] == 0 {
			delete(p.counts, hash)
		}
	}
	if sub.len < minProjected/2 {
		for _, p := range sub.projections {
			s.budget.Release(int64(p.paid) * projectionKeyBytes)
		}
		sub.projections = nil
	}
	if sub.len == 0 {
		s.tables[sub.table] = slices.DeleteFunc(s.tables[sub.table], func(other *subtable[T]) bool { return other == sub })
		s.budget.Release(subtableSize)
	}
}

func (s *Store[T]) projectedHash(p *projection, value *Key) uint64 {
	masked := value.and(&p.mask)
	return s.hash(&masked)
}

// project counts e in p. If the budget cannot pay for that, p is given up.
func (s *Store[T]) project(p *projection, e *Item[T]) bool {
	p.counts[s.projectedHash(p, &e.value)]++
	if len(p.counts) <= p.paid {
		return true
	}
	if !s.budget.Take(projectionKeyBytes) {
		s.budget.Release(int64(p.paid) * projectionKeyBytes)
		return false
	}
	p.paid++
	return true
}

// projection returns sub's projection on mask, which it builds if that is worth
// while and affordable, or nil.
func (s *Store[T]) projection(sub *subtable[T], mask *Key) *projection {
	for _, p := range sub.projections {
		if p.mask == *mask {
			return p
		}
	}
	if sub.len < minProjected || len(sub.projections) == maxProjections || !s.budget.Take(int64(sub.len)*projectionKeyBytes) {
		return nil
	}
	p := &projection{mask: *mask, counts: map[uint64]int32{}, paid: sub.len}
	for kind := range sub.kinds {
		for e := sub.kinds[kind].first; e != nil; e = e.next {
			p.counts[s.projectedHash(p, &e.value)]++
		}
	}
	sub.projections = append(sub.projections, p)
	return p
}

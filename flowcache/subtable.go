package flowcache

import (
	"slices"
	"unsafe"
)

// subtable groups the entries of one table that share a mask. A packet is
// hashed once for each.
type subtable struct {
	mask  key
	salt  uint64 // sets its hashes apart from those of other subtables
	roles [roles]int
	table uint8
	first *entry
	len   int

	// Every entry that it ever held agrees with sample on the bits of common.
	sample, common key
	projections    []*projection
}

// projection counts a subtable's entries by their value under a narrower mask.
// It shows without a scan that a wider match overlaps none of them.
type projection struct {
	mask   key
	counts map[uint64]int32 // by hash
	paid   int              // keys that the budget has been charged for
}

const (
	subtableSize = int64(unsafe.Sizeof(subtable{})+31) &^ 31

	maxProjections = 4
	// minProjected is the size below which a scan is as good as a projection.
	minProjected       = 64
	projectionKeyBytes = 40
)

func (s *store) subtable(p *pattern) *subtable {
	for _, sub := range s.tables[p.table] {
		if sub.mask == p.mask {
			return sub
		}
	}
	return nil
}

// saltFor depends only on the table and mask, so that a match keeps its hash when
// its subtable is dropped and made again.
func (s *store) saltFor(p *pattern) uint64 {
	const odd = 0x9e3779b97f4a7c15
	return (s.hash(&p.mask) + uint64(p.table)) * odd
}

// addSubtable makes the subtable for p. Its size must have been reserved.
func (s *store) addSubtable(p *pattern) *subtable {
	sub := &subtable{table: p.table, mask: p.mask, salt: s.saltFor(p), sample: p.value, common: p.mask}
	s.tables[p.table] = append(s.tables[p.table], sub)
	return sub
}

// link adds e to its subtable.
func (s *store) link(e *entry) {
	sub := e.sub
	e.prev, e.next = nil, sub.first
	if e.next != nil {
		e.next.prev = e
	}
	sub.first = e
	sub.len++
	for i := 0; i < len(key{}); i += 8 {
		sub.common.setWord(i, sub.common.word(i)&^(sub.sample.word(i)^e.value.word(i)))
	}
	sub.projections = slices.DeleteFunc(sub.projections, func(p *projection) bool { return !s.project(p, e) })
}

// unlink takes e out of its subtable, and drops that if it is then empty.
func (s *store) unlink(e *entry) {
	sub := e.sub
	if e.prev != nil {
		e.prev.next = e.next
	} else {
		sub.first = e.next
	}
	if e.next != nil {
		e.next.prev = e.prev
	}
	e.prev, e.next = nil, nil
	sub.len--
	for _, p := range sub.projections {
		hash := s.projectedHash(p, &e.value)
		if p.counts[hash]--; p.counts[hash] == 0 {
			delete(p.counts, hash)
		}
	}
	if sub.len < minProjected/2 {
		for _, p := range sub.projections {
			s.budget.release(int64(p.paid) * projectionKeyBytes)
		}
		sub.projections = nil
	}
	if sub.len == 0 {
		s.tables[sub.table] = slices.DeleteFunc(s.tables[sub.table], func(other *subtable) bool { return other == sub })
		s.budget.release(subtableSize)
	}
}

func (s *store) projectedHash(p *projection, value *key) uint64 {
	masked := value.and(&p.mask)
	return s.hash(&masked)
}

// project counts e in p. If the budget cannot pay for that, p is given up.
func (s *store) project(p *projection, e *entry) bool {
	p.counts[s.projectedHash(p, &e.value)]++
	if len(p.counts) <= p.paid {
		return true
	}
	if !take(&s.budget.used, projectionKeyBytes, s.budget.limit) {
		s.budget.release(int64(p.paid) * projectionKeyBytes)
		return false
	}
	p.paid++
	return true
}

// projection returns sub's projection on mask, which it builds if that is worth
// while and affordable, or nil.
func (s *store) projection(sub *subtable, mask *key) *projection {
	for _, p := range sub.projections {
		if p.mask == *mask {
			return p
		}
	}
	if sub.len < minProjected || len(sub.projections) == maxProjections ||
		!take(&s.budget.used, int64(sub.len)*projectionKeyBytes, s.budget.limit) {
		return nil
	}
	p := &projection{mask: *mask, counts: map[uint64]int32{}, paid: sub.len}
	for e := sub.first; e != nil; e = e.next {
		p.counts[s.projectedHash(p, &e.value)]++
	}
	sub.projections = append(sub.projections, p)
	return p
}

// overlapping returns the entries of p's table that some packet may match along
// with p, in the subtables that pass the filter.
func (s *store) overlapping(p *pattern, filter func(*subtable) bool) []*entry {
	var found []*entry
	for _, sub := range s.tables[p.table] {
		shared, common := p.mask.and(&sub.mask), p.mask.and(&sub.common)
		if filter != nil && !filter(sub) || !p.value.agrees(&sub.sample, &common) {
			continue
		}
		if shared == sub.mask {
			value := p.value.and(&shared)
			s.probe(sub, &value, func(e *entry) bool {
				found = append(found, e)
				return false
			})
			continue
		}
		// If the shared bits are all common, every entry overlaps.
		if shared != common {
			if proj := s.projection(sub, &shared); proj != nil && proj.counts[s.projectedHash(proj, &p.value)] == 0 {
				continue
			}
		}
		for e := sub.first; e != nil; e = e.next {
			if e.value.agrees(&p.value, &shared) {
				found = append(found, e)
			}
		}
	}
	return found
}

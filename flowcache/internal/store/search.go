package store

import "iter"

// Lookup returns the Cached item that a packet matches, or the zero T.
func (s *Store[T]) Lookup(packet *Pattern) (owner T) {
	e := s.lookupHash(packet)
	if e != nil && e.sub.table == packet.Table && packet.Mask.Covers(&e.sub.mask) && packet.Value.Agrees(&e.value, &e.sub.mask) {
		return e.Owner
	}
	return owner
}

// lookupHash is the paper's lookup, which compares hashes and reads no item.
func (s *Store[T]) lookupHash(packet *Pattern) *Item[T] {
	for _, sub := range s.tables[packet.Table] {
		if sub.kinds[Cached].first == nil || !packet.Mask.Covers(&sub.mask) {
			continue
		}
		value := packet.Value.and(&sub.mask)
		hash := s.hash(&value) ^ sub.salt
		for c := range s.index {
			if slot := s.index[c].search(hash, tagOf(hash, Cached)); slot != nil && slot.tag != 0 {
				return slot.entry
			}
		}
	}
	return nil
}

// Find returns the item with exactly this pattern and priority, or the zero T.
func (s *Store[T]) Find(p *Pattern, priority uint16) (owner T) {
	if sub := s.subtable(p); sub != nil {
		s.probe(s.hash(&p.Value)^sub.salt, func(e *Item[T]) bool {
			if e.sub == sub && e.value == p.Value && e.Priority == priority && e.opaque == p.Opaque {
				owner = e.Owner
			}
			return true
		})
	}
	return owner
}

// WithHash returns the items with a hash.
func (s *Store[T]) WithHash(hash uint64) (owners []T) {
	s.probe(hash, func(e *Item[T]) bool {
		owners = append(owners, e.Owner)
		return true
	})
	return owners
}

// probe visits the items with a hash until visit returns false, as it then does.
func (s *Store[T]) probe(hash uint64, visit func(*Item[T]) bool) bool {
	for c := range s.index {
		for slot := range s.index[c].holding(hash) {
			if !visit(slot.entry) {
				return false
			}
		}
	}
	return true
}

// Relation is how the items of a search stand to its pattern. Opaque is ignored.
type Relation uint8

// Relations.
const (
	Overlapping Relation = iota // some packet matches both
	Within                      // the pattern has every packet of the item
	Covering                    // the item has every packet of the pattern
)

// Filter selects items. Start from Of.
type Filter struct {
	relation        Relation
	kinds           uint8
	lowest, highest uint16
}

// Of selects the items of some kinds, or with none given of every kind.
func (r Relation) Of(kinds ...Kind) Filter {
	f := Filter{relation: r, highest: 1<<16 - 1}
	for _, k := range kinds {
		f.kinds |= 1 << k
	}
	if len(kinds) == 0 {
		f.kinds = 1<<Kinds - 1
	}
	return f
}

// From leaves out the items below a priority.
func (f Filter) From(priority uint16) Filter {
	f.lowest = priority
	return f
}

// UpTo leaves out the items above a priority.
func (f Filter) UpTo(priority uint16) Filter {
	f.highest = priority
	return f
}

func (f Filter) passes(kind Kind, lowest, highest uint16) bool {
	return f.kinds&(1<<kind) != 0 && highest >= f.lowest && lowest <= f.highest
}

// Search yields the items of p's table that pass the filter. The store must not
// change meanwhile.
func (s *Store[T]) Search(p *Pattern, f Filter) iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, sub := range s.tables[p.Table] {
			if !s.searchSubtable(sub, p, f, yield) {
				return
			}
		}
	}
}

func (s *Store[T]) searchSubtable(sub *subtable[T], p *Pattern, f Filter, yield func(T) bool) bool {
	var firsts [Kinds]*Item[T]
	for kind := range Kinds {
		if l := &sub.kinds[kind]; f.passes(kind, l.lowest, l.highest) {
			firsts[kind] = l.first
		}
	}
	if firsts == [Kinds]*Item[T]{} {
		return true
	}
	shared, common := p.Mask.and(&sub.mask), p.Mask.and(&sub.common)
	if f.relation == Within && shared != p.Mask || f.relation == Covering && shared != sub.mask || !p.Value.Agrees(&sub.sample, &common) {
		return true
	}
	visit := func(e *Item[T]) bool {
		return e.sub != sub || !f.passes(e.kind, e.Priority, e.Priority) || !e.value.Agrees(&p.Value, &shared) || yield(e.Owner)
	}
	if shared == sub.mask {
		value := p.Value.and(&shared)
		return s.probe(s.hash(&value)^sub.salt, visit)
	}
	// If the shared bits are all common, every item overlaps.
	if shared != common {
		if proj := s.projection(sub, &shared); proj != nil && proj.counts[s.projectedHash(proj, &p.Value)] == 0 {
			return true
		}
	}
	for _, e := range firsts {
		for ; e != nil; e = e.next {
			if !visit(e) {
				return false
			}
		}
	}
	return true
}

// First returns one item that Search would yield, or the zero T.
func (s *Store[T]) First(p *Pattern, f Filter) (owner T) {
	for owner = range s.Search(p, f) {
		break
	}
	return owner
}

// Tables returns the tables that hold an item.
func (s *Store[T]) Tables() (tables []uint8) {
	for table := range s.tables {
		if len(s.tables[table]) > 0 {
			tables = append(tables, uint8(table))
		}
	}
	return tables
}

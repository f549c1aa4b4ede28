package flowcache

import (
	"container/heap"
	"crypto/sha1"
	"hash/maphash"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// maxSubtables bounds the masks in one table, and so the time of a lookup.
const maxSubtables = 128

// store holds the entries of one switch within the budget. It knows nothing of
// messages. Only mice may be read without the session's lock.
type store struct {
	budget  *budget
	metrics *metrics
	// evicted is told of each entry that is removed to make room.
	evicted func(*entry)

	sha1 bool
	seed maphash.Seed
	salt uint64

	index    [classes]buckets
	tables   [256][]*subtable
	active   entryList // entries that the switch may have
	inactive entryList // the others, as a heap by time of expiry
	clock    uint64    // for the LRU order
	mice     atomic.Int64
}

func newStore(c *Config, b *budget, m *metrics, evicted func(*entry)) *store {
	return &store{
		budget: b, metrics: m, evicted: evicted,
		sha1: c.Hash == HashSHA1, seed: maphash.MakeSeed(), salt: rand.Uint64(),
		index: [classes]buckets{{size: c.BucketSize}, {size: c.BucketSize}},
	}
}

func (s *store) hash(k *key) uint64 {
	if !s.sha1 {
		return maphash.Bytes(s.seed, k[:])
	}
	var salted [8 + len(k)]byte
	be.PutUint64(salted[:], s.salt)
	copy(salted[8:], k[:])
	sum := sha1.Sum(salted[:])
	return be.Uint64(sum[:])
}

// probe returns the first entry of sub that has the given value and passes
// accept, or nil.
func (s *store) probe(sub *subtable, value *key, accept func(*entry) bool) *entry {
	hash := s.hash(value) ^ sub.salt
	for c := range s.index {
		for slot := range s.index[c].holding(hash) {
			if e := slot.entry; e.sub == sub && e.value == *value && accept(e) {
				return e
			}
		}
	}
	return nil
}

// lookup returns the cached entry whose hash a packet has, or nil. As in the
// paper, it compares hashes and reads no entry.
func (s *store) lookup(packet *pattern) *entry {
	for _, sub := range s.tables[packet.table] {
		if sub.roles[cached] == 0 || !packet.mask.covers(&sub.mask) {
			continue
		}
		value := packet.value.and(&sub.mask)
		hash := s.hash(&value) ^ sub.salt
		for c := range s.index {
			if slot := s.index[c].search(hash, tagOf(hash, cached)); slot != nil && slot.tag != 0 {
				return slot.entry
			}
		}
	}
	return nil
}

// owner returns the cached entry that a packet belongs to, or nil. It checks the
// result of lookup field by field, and that no guard matches the packet too.
func (s *store) owner(packet *pattern) *entry {
	e := s.lookup(packet)
	if e == nil || e.sub.table != packet.table || !packet.mask.covers(&e.sub.mask) || !packet.value.agrees(&e.value, &e.sub.mask) {
		return nil
	}
	for _, sub := range s.tables[packet.table] {
		if sub.roles[guard] == 0 || !packet.mask.covers(&sub.mask) {
			continue
		}
		value := packet.value.and(&sub.mask)
		if s.probe(sub, &value, func(g *entry) bool { return g.role == guard && g.opaque == "" }) != nil {
			return nil
		}
	}
	return e
}

// find returns the entry with exactly this match and priority, or nil.
func (s *store) find(p *pattern, priority uint16) *entry {
	sub := s.subtable(p)
	if sub == nil {
		return nil
	}
	return s.probe(sub, &p.value, func(e *entry) bool { return e.priority == priority && e.opaque == p.opaque })
}

// findHash returns the entry with this hash and priority, or nil.
func (s *store) findHash(hash uint64, priority uint16) *entry {
	for c := range s.index {
		for slot := range s.index[c].holding(hash) {
			if e := slot.entry; e.priority == priority {
				return e
			}
		}
	}
	return nil
}

// touch makes e the most recently used.
func (s *store) touch(e *entry) {
	s.clock++
	e.used = s.clock
}

// all returns every entry, in a slice that survives changes to the store.
func (s *store) all() []*entry { return slices.Concat(s.active, s.inactive) }

func (s *store) reserve(n int64) bool { return s.budget.reserve(n, s.mice.Load()) }

// reserveEvicting is reserve, at the cost of mice in or near a hash's bucket.
func (s *store) reserveEvicting(n int64, hash uint64) bool {
	const mostVictims = 16
	for victims := 0; !s.reserve(n); victims++ {
		if victims == mostVictims || !s.evict(s.index[mouse].victimNear(hash)) {
			return false
		}
	}
	return true
}

func (s *store) evict(e *entry) bool {
	if e == nil {
		return false
	}
	s.remove(e)
	s.evicted(e)
	return true
}

// insert adds e, with the match p, as a mouse. It reports false if there is no
// room, which it makes by evicting other mice only if mayEvict is set.
func (s *store) insert(e *entry, p *pattern, mayEvict bool) bool {
	e.value, e.opaque, e.class = p.value, p.opaque, mouse
	e.sub = s.subtable(p)
	if e.sub == nil {
		if len(s.tables[p.table]) >= maxSubtables ||
			!s.reserve(subtableSize) && (!mayEvict || !s.reserveEvicting(subtableSize, rand.Uint64())) {
			return false
		}
		e.sub = s.addSubtable(p)
	}
	e.hash = s.hash(&e.value) ^ e.sub.salt
	s.link(e) // first, so that no eviction can take the subtable away
	if s.reserve(e.size()) || mayEvict && s.reserveEvicting(e.size(), e.hash) {
		if s.freeSlot(mouse, e.hash, mayEvict) {
			s.index[mouse].insert(e)
			s.list(e)
			s.account(e, 1)
			s.touch(e)
			return true
		}
		s.budget.release(e.size())
	}
	s.unlink(e)
	return false
}

// freeSlot makes sure that a hash's bucket is not full: by expansion while the
// budget allows, and then by evicting its least recently used entry.
func (s *store) freeSlot(c class, hash uint64, mayEvict bool) bool {
	b := &s.index[c]
	for b.full(hash) {
		count := max(1, 2*b.count)
		growth := b.bytesFor(count) - b.bytesFor(b.count)
		// Evictions can shrink the buckets of mice, so those pay only for elephants.
		if b.mayExpand() && (s.reserve(growth) || c == elephant && s.reserveEvicting(growth, hash)) {
			s.resize(c, count)
		} else if !mayEvict || !s.evict(b.victim(hash)) {
			return false
		}
	}
	return true
}

// resize changes the number of buckets. Growth must have been reserved.
func (s *store) resize(c class, count int) {
	b, m := &s.index[c], &s.metrics.class[c]
	if count < b.count {
		s.budget.release(b.bytesFor(b.count - count))
	}
	if count > b.count && b.count > 0 {
		m.expansions.Add(1)
	} else if count < b.count && count > 0 {
		m.shrinks.Add(1)
	}
	m.buckets.Add(int64(count - b.count))
	b.resize(count)
}

func (s *store) remove(e *entry) {
	s.unindex(e)
	s.unlist(e)
	s.unlink(e)
	s.account(e, -1)
	s.budget.release(e.size())
	if e.class == elephant {
		s.budget.elephants.Add(-e.size())
	}
}

func (s *store) unindex(e *entry) {
	b := &s.index[e.class]
	b.remove(e)
	if b.mayShrink() {
		s.resize(e.class, b.count/2)
	}
}

// clear gives all memory back. The store must not be used again.
func (s *store) clear() {
	for _, e := range s.all() {
		s.remove(e)
	}
	for c := range classes {
		s.resize(c, 0)
	}
}

// promote moves a mouse among the elephants. If they have their whole share of
// the budget, it takes the place of another elephant.
func (s *store) promote(e *entry) {
	for !take(&s.budget.elephants, e.size(), s.budget.elephantLimit) {
		if !s.evict(s.index[elephant].victimNear(e.hash)) {
			return
		}
	}
	e.moving = true
	room := s.freeSlot(elephant, e.hash, true)
	e.moving = false
	if !room {
		s.budget.elephants.Add(-e.size())
		return
	}
	s.unindex(e)
	s.account(e, -1)
	e.class = elephant
	s.account(e, 1)
	s.index[elephant].insert(e)
}

// setMessage replaces the flow-mod of e, unless the budget has no room for it.
func (s *store) setMessage(e *entry, message []byte) bool {
	growth := int64(cap(message) - cap(e.message))
	if growth > 0 && !take(&s.budget.used, growth, s.budget.limit) {
		return false
	}
	s.budget.release(max(-growth, 0))
	if e.class == elephant {
		s.budget.elephants.Add(growth)
	}
	s.account(e, -1)
	e.message = message
	s.account(e, 1)
	return true
}

func (s *store) setRole(e *entry, r role) {
	s.account(e, -1)
	s.index[e.class].remove(e)
	e.role = r
	s.index[e.class].insert(e)
	s.account(e, 1)
}

// setInactive moves e between the two lists. If inactive, e.expires must be set.
func (s *store) setInactive(e *entry, inactive bool) {
	s.unlist(e)
	s.account(e, -1)
	e.inactive = inactive
	s.account(e, 1)
	s.list(e)
}

// account adds e to the sums that describe the store, or with -1 takes it out.
func (s *store) account(e *entry, sign int64) {
	e.sub.roles[e.role] += int(sign)
	m := &s.metrics.class[e.class]
	m.bytes.Add(sign * e.size())
	switch {
	case e.role != cached:
		s.metrics.guards.Add(sign)
	case e.inactive:
		m.inactive.Add(sign)
	default:
		m.active.Add(sign)
	}
	if e.class == mouse {
		s.mice.Add(sign * e.size())
	}
}

func (s *store) list(e *entry) {
	if e.inactive {
		heap.Push(&s.inactive, e)
	} else {
		s.active.Push(e)
	}
}

func (s *store) unlist(e *entry) {
	if e.inactive {
		heap.Remove(&s.inactive, e.position)
	} else {
		s.active.Swap(e.position, len(s.active)-1)
		s.active.Pop()
	}
}

// entryList is a heap.Interface whose entries know their position.
type entryList []*entry

func (l entryList) Len() int           { return len(l) }
func (l entryList) Less(i, j int) bool { return l[i].expires < l[j].expires }

func (l entryList) Swap(i, j int) {
	l[i], l[j] = l[j], l[i]
	l[i].position, l[j].position = i, j
}

func (l *entryList) Push(x any) {
	e := x.(*entry)
	e.position = len(*l)
	*l = append(*l, e)
}

func (l *entryList) Pop() any {
	n := len(*l) - 1
	e := (*l)[n]
	(*l)[n] = nil
	*l = (*l)[:n]
	if cap(*l) > 64 && n < cap(*l)/3 {
		*l = append(entryList(nil), *l...)
	}
	return e
}

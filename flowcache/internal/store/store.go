// Package store is the cache of Lee, Kanagavelu and Aung, "An Efficient Flow
// Cache algorithm with Improved Fairness in Software-Defined Data Center
// Networks" (2013). It knows nothing of OpenFlow.
//
// The paper's dynamic-index hashing is in buckets.go, and its separation of
// elephants from mice in elephant.go. The paper has only exact matches and no
// bound on memory: subtable.go and search.go add masks, and budget.go the bound.
package store

import (
	"crypto/sha1"
	"encoding/binary"
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
)

// maxSubtables bounds the masks in one table, and so the time of a lookup.
const maxSubtables = 128

// Options are the settings of a Store.
type Options struct {
	Budget     *Budget
	BucketSize int
	SHA1       bool // hash as the paper does, instead of with hash/maphash
}

// Store holds the entries of one switch. Only MiceBytes is safe for concurrent use.
type Store[T Owner] struct {
	budget  *Budget
	evicted func(T)

	sha1 bool
	seed maphash.Seed
	salt uint64

	index  [Classes]buckets[T]
	tables [256][]*subtable[T]
	clock  uint64 // for the LRU order
	mice   atomic.Int64
}

// New returns an empty store. It calls evicted for each item that it has removed
// to make room; that function must not change the store.
func New[T Owner](o Options, evicted func(T)) *Store[T] {
	o.Budget.stores.Add(1)
	return &Store[T]{
		budget: o.Budget, evicted: evicted,
		sha1: o.SHA1, seed: maphash.MakeSeed(), salt: rand.Uint64(),
		index: [Classes]buckets[T]{{size: o.BucketSize}, {size: o.BucketSize}},
	}
}

// Clear removes every item and gives all memory back.
func (s *Store[T]) Clear() {
	for table := range s.tables {
		for len(s.tables[table]) > 0 {
			sub := s.tables[table][0]
			for kind := range sub.kinds {
				for sub.kinds[kind].first != nil {
					s.Remove(sub.kinds[kind].first)
				}
			}
		}
	}
	for c := range Classes {
		s.resize(c, 0)
	}
}

// Close clears the store and gives up its share of the budget.
func (s *Store[T]) Close() {
	s.Clear()
	s.budget.stores.Add(-1)
}

func (s *Store[T]) hash(k *Key) uint64 {
	if !s.sha1 {
		return maphash.Bytes(s.seed, k[:])
	}
	var salted [8 + len(Key{})]byte
	binary.BigEndian.PutUint64(salted[:], s.salt)
	copy(salted[8:], k[:])
	sum := sha1.Sum(salted[:])
	return binary.BigEndian.Uint64(sum[:])
}

// Hash returns the hash that an item with the pattern p has.
func (s *Store[T]) Hash(p *Pattern) uint64 { return s.hash(&p.Value) ^ s.saltFor(p) }

// Touch makes e the most recently used.
func (s *Store[T]) Touch(e *Item[T]) {
	s.clock++
	e.used = s.clock
}

// MiceBytes returns the memory that the store's mice take.
func (s *Store[T]) MiceBytes() int64 { return s.mice.Load() }

func (s *Store[T]) reserve(n int64) bool { return s.budget.reserve(n, s.mice.Load()) }

// reserveEvicting is reserve, at the cost of mice in or near a hash's bucket.
func (s *Store[T]) reserveEvicting(n int64, hash uint64) bool {
	const mostVictims = 16
	for victims := 0; !s.reserve(n); victims++ {
		if victims == mostVictims || !s.evict(s.index[Mouse].victimNear(hash)) {
			return false
		}
	}
	return true
}

// Reserve takes n bytes from the budget for the caller, if need be by evicting mice.
func (s *Store[T]) Reserve(n int64) bool { return s.reserveEvicting(n, rand.Uint64()) }

// EvictMouse evicts one of the least recently used mice, and reports whether it could.
func (s *Store[T]) EvictMouse() bool { return s.evict(s.index[Mouse].victimNear(rand.Uint64())) }

func (s *Store[T]) evict(e *Item[T]) bool {
	if e == nil {
		return false
	}
	s.Remove(e)
	s.evicted(e.Owner)
	return true
}

// Insert adds e, whose Owner and Priority are set, as a mouse of size bytes. It
// reports false if there is no room, which it makes by evicting other mice only
// if mayEvict is set.
func (s *Store[T]) Insert(e *Item[T], p *Pattern, kind Kind, size int64, mayEvict bool) bool {
	e.value, e.opaque, e.class, e.kind, e.size = p.Value, p.Opaque, Mouse, kind, int32(size)
	e.hash = s.Hash(p)
	if e.sub = s.subtable(p); e.sub == nil {
		if len(s.tables[p.Table]) >= maxSubtables || !s.reserve(subtableSize) && (!mayEvict || !s.Reserve(subtableSize)) {
			return false
		}
		e.sub = s.addSubtable(p)
	}
	s.link(e) // first, so that no eviction can take the subtable away
	if s.reserve(size) || mayEvict && s.reserveEvicting(size, e.hash) {
		if s.freeSlot(Mouse, e.hash, mayEvict) {
			s.index[Mouse].insert(e)
			s.account(e, size)
			s.Touch(e)
			return true
		}
		s.budget.Release(size)
	}
	s.unlink(e)
	return false
}

// freeSlot makes sure that a hash's bucket is not full: by expansion while the
// budget allows, and then by evicting its least recently used item.
func (s *Store[T]) freeSlot(c Class, hash uint64, mayEvict bool) bool {
	b := &s.index[c]
	for b.full(hash) {
		count := max(1, 2*b.count)
		growth := b.bytesFor(count) - b.bytesFor(b.count)
		// Evicting mice may shrink their buckets, so it pays only for those of elephants.
		if b.mayExpand() && (s.reserve(growth) || c == Elephant && s.reserveEvicting(growth, hash)) {
			s.resize(c, count)
		} else if !mayEvict || !s.evict(b.victim(hash)) {
			return false
		}
	}
	return true
}

// resize changes the number of buckets. Growth must have been reserved.
func (s *Store[T]) resize(c Class, count int) {
	b, sums := &s.index[c], &s.budget.Class[c]
	if count < b.count {
		s.budget.Release(b.bytesFor(b.count - count))
	}
	if count > b.count && b.count > 0 {
		sums.Expansions.Add(1)
	} else if count < b.count && count > 0 {
		sums.Shrinks.Add(1)
	}
	sums.Buckets.Add(int64(count - b.count))
	b.resize(count)
}

// Remove takes e out of the store.
func (s *Store[T]) Remove(e *Item[T]) {
	s.unindex(e)
	s.unlink(e)
	s.account(e, -e.Size())
	s.budget.Release(e.Size())
	if e.class == Elephant {
		s.budget.elephants.Add(-e.Size())
	}
}

func (s *Store[T]) unindex(e *Item[T]) {
	b := &s.index[e.class]
	b.remove(e)
	if b.mayShrink() {
		s.resize(e.class, b.count/2)
	}
}

// SetSize changes what e costs, unless the budget has no room for that.
func (s *Store[T]) SetSize(e *Item[T], size int64) bool {
	growth := size - e.Size()
	if growth > 0 && !s.budget.Take(growth) {
		return false
	}
	s.budget.Release(max(-growth, 0))
	if e.class == Elephant {
		s.budget.elephants.Add(growth)
	}
	s.account(e, growth)
	e.size = int32(size)
	return true
}

// SetKind changes the kind of e.
func (s *Store[T]) SetKind(e *Item[T], kind Kind) {
	if kind == e.kind {
		return
	}
	s.index[e.class].remove(e)
	e.sub.kinds[e.kind].remove(e)
	e.kind = kind
	e.sub.kinds[e.kind].add(e)
	s.index[e.class].insert(e)
}

// account adds bytes to the sums for the class of e.
func (s *Store[T]) account(e *Item[T], bytes int64) {
	s.budget.Class[e.class].Bytes.Add(bytes)
	if e.class == Mouse {
		s.mice.Add(bytes)
	}
}

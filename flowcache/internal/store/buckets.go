package store

import "iter"

// buckets is the paper's dynamic-index hash table, for one class of one switch.
// The low bits of an entry's hash index a bucket of fixed size. The index gains
// a bit when a bucket overflows, and loses one when most slots are free.
//
// Two things keep a search to about one cache line. The buckets lie end to end,
// which makes the paper's directory plain arithmetic. And further bits of the hash
// give an entry a home slot in its bucket: it takes the first free one from there.
type buckets[T Owner] struct {
	size  int // slots in a bucket
	count int // buckets: a power of two, or 0 while empty
	len   int // entries
	slots []slot[T]
}

type slot[T Owner] struct {
	tag   uint64 // the hash with the flags below, or 0 if free
	entry *Item[T]
}

const (
	tagUsed   = 1 << 63
	tagCached = 1 << 62

	// neverEvicted is a rank in the LRU order that protects an item.
	neverEvicted = 1<<64 - 1

	slotBytes = 16
	// Below one entry in minLoad slots, an overflow is bad luck or an attack,
	// and does not earn more memory. The index shrinks at half that load.
	minLoad = 8
)

func tagOf(hash uint64, k Kind) uint64 {
	if k == Cached {
		return hash | tagUsed | tagCached
	}
	return hash&^tagCached | tagUsed
}

// bytesFor returns the memory taken by count buckets.
func (b *buckets[T]) bytesFor(count int) int64 { return int64(count * b.size * slotBytes) }

// bucket returns the slots for a hash or tag, and its home among them.
func (b *buckets[T]) bucket(hash uint64) (slots []slot[T], home int) {
	if b.count == 0 {
		return nil, 0
	}
	start := int(hash&uint64(b.count-1)) * b.size
	return b.slots[start : start+b.size], b.home(hash)
}

func (b *buckets[T]) home(hash uint64) int { return int(hash>>32&0xffffff) * b.size >> 24 }

// search returns the first slot from a hash's home on that has the given tag, or
// else the first that is free. It returns nil if the bucket has neither.
func (b *buckets[T]) search(hash, tag uint64) *slot[T] {
	slots, i := b.bucket(hash)
	for range slots {
		if s := &slots[i]; s.tag == tag || s.tag == 0 {
			return s
		}
		if i++; i == len(slots) {
			i = 0
		}
	}
	return nil
}

// holding yields the slots of the entries with a hash, whatever their Kind.
func (b *buckets[T]) holding(hash uint64) iter.Seq[*slot[T]] {
	return func(yield func(*slot[T]) bool) {
		slots, i := b.bucket(hash)
		for range slots {
			if s := &slots[i]; s.tag == 0 || s.tag|tagCached == tagOf(hash, Cached) && !yield(s) {
				return
			}
			if i++; i == len(slots) {
				i = 0
			}
		}
	}
}

// full reports whether the bucket for a hash has no free slot.
func (b *buckets[T]) full(hash uint64) bool { return b.search(hash, 0) == nil }

// insert puts e in its bucket, which must not be full.
func (b *buckets[T]) insert(e *Item[T]) {
	*b.search(e.hash, 0) = slot[T]{tagOf(e.hash, e.kind), e}
	b.len++
}

func (b *buckets[T]) remove(e *Item[T]) {
	slots, gap := b.bucket(e.hash)
	n := len(slots)
	for slots[gap].entry != e {
		gap = (gap + 1) % n
	}
	slots[gap] = slot[T]{}
	b.len--
	// Move up each later entry that the gap would cut off from its home.
	for i := (gap + 1) % n; slots[i].tag != 0; i = (i + 1) % n {
		if (i-b.home(slots[i].tag)+n)%n >= (i-gap+n)%n {
			slots[gap], slots[i], gap = slots[i], slot[T]{}, i
		}
	}
}

// victim returns the least recently used entry of a hash's bucket that is not
// pinned, or nil.
func (b *buckets[T]) victim(hash uint64) *Item[T] {
	var oldest *Item[T]
	slots, _ := b.bucket(hash)
	for _, s := range slots {
		if e := s.entry; e != nil && (oldest == nil || e.used < oldest.used) && e.used != neverEvicted && !e.Owner.Pinned() {
			oldest = e
		}
	}
	return oldest
}

// victimNear returns the oldest of the victims of a hash's bucket and the next
// few, or nil. It serves when memory is short rather than slots. Always taking
// from the new entry's own bucket would keep a nearly empty bucket so for ever,
// and give its flows no time in the cache.
func (b *buckets[T]) victimNear(hash uint64) *Item[T] {
	const enoughSlots, mostBuckets = 128, 16
	enough := max(2, enoughSlots/b.size)
	var oldest *Item[T]
	for i := 0; i < min(b.count, mostBuckets) && (i < enough || oldest == nil); i++ {
		if e := b.victim(hash + uint64(i)); e != nil && (oldest == nil || e.used < oldest.used) {
			oldest = e
		}
	}
	return oldest
}

func (b *buckets[T]) mayExpand() bool { return b.len*minLoad >= len(b.slots) }

// mayShrink reports whether few slots are in use, and each pair of buckets that
// would merge fits into one.
func (b *buckets[T]) mayShrink() bool {
	if b.count < 2 || b.len*2*minLoad >= len(b.slots) {
		return false
	}
	half := len(b.slots) / 2
	for start := 0; start < half; start += b.size {
		used := 0
		for i := start; i < start+b.size; i++ {
			used += int(b.slots[i].tag/tagUsed + b.slots[half+i].tag/tagUsed)
		}
		if used > b.size {
			return false
		}
	}
	return true
}

// resize spreads the entries over count buckets.
func (b *buckets[T]) resize(count int) {
	old := b.slots
	b.count, b.slots = count, make([]slot[T], count*b.size)
	preferHugePages(b.slots)
	for _, s := range old {
		if s.tag != 0 {
			*b.search(s.tag, 0) = s
		}
	}
}

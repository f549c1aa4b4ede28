package flowcache

import (
	"bytes"
	"iter"
	"slices"
)

// buckets is the paper's dynamic-index hash table, for one class of one switch.
// The low bits of an entry's hash index a bucket of fixed size. The index gains
// a bit when a bucket overflows, and loses one when most slots are free.
//
// The buckets lie end to end in one array, which makes the paper's directory
// plain arithmetic and saves a lookup one memory access.
type buckets struct {
	size    int      // slots in a bucket
	count   int      // buckets: a power of two, or 0 while empty
	len     int      // entries
	tags    []byte   // by slot: the top of the entry's hash, or 0 if free
	entries []*entry // by slot
}

const (
	slotBytes = 1 + 8
	// Below one entry in minLoad slots, an overflow is bad luck or an attack,
	// and does not earn more memory. The index shrinks at half that load.
	minLoad = 8
)

func tagOf(hash uint64) byte { return max(byte(hash>>56), 1) }

// bytesFor returns the memory taken by count buckets.
func (b *buckets) bytesFor(count int) int64 { return int64(count * b.size * slotBytes) }

// bucket returns the range of slots for a hash.
func (b *buckets) bucket(hash uint64) (start, end int) {
	if b.count == 0 {
		return 0, 0
	}
	start = int(hash&uint64(b.count-1)) * b.size
	return start, start + b.size
}

// candidates yields the entries that may have the given hash.
func (b *buckets) candidates(hash uint64) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		slot, end := b.bucket(hash)
		for {
			i := bytes.IndexByte(b.tags[slot:end], tagOf(hash))
			if i < 0 || !yield(b.entries[slot+i]) {
				return
			}
			slot += i + 1
		}
	}
}

// full reports whether the bucket for a hash has no free slot.
func (b *buckets) full(hash uint64) bool {
	start, end := b.bucket(hash)
	return bytes.IndexByte(b.tags[start:end], 0) < 0
}

// insert puts e in its bucket, which must not be full.
func (b *buckets) insert(e *entry) {
	start, end := b.bucket(e.hash)
	slot := start + bytes.IndexByte(b.tags[start:end], 0)
	b.tags[slot], b.entries[slot] = tagOf(e.hash), e
	b.len++
}

func (b *buckets) remove(e *entry) {
	start, end := b.bucket(e.hash)
	slot := start + slices.Index(b.entries[start:end], e)
	b.tags[slot], b.entries[slot] = 0, nil
	b.len--
}

// victim returns the least recently used entry of a hash's bucket that is not
// pinned, or nil.
func (b *buckets) victim(hash uint64) *entry {
	var oldest *entry
	start, end := b.bucket(hash)
	for _, e := range b.entries[start:end] {
		if e != nil && !e.pinned() && (oldest == nil || e.used < oldest.used) {
			oldest = e
		}
	}
	return oldest
}

// victimNear is victim, but goes on to the next few buckets if need be.
func (b *buckets) victimNear(hash uint64) *entry {
	const reach = 16
	for i := range min(b.count, reach) {
		if e := b.victim(hash + uint64(i)); e != nil {
			return e
		}
	}
	return nil
}

func (b *buckets) mayExpand() bool { return b.len*minLoad >= len(b.tags) }

// mayShrink reports whether few slots are in use, and each pair of buckets that
// would merge fits into one.
func (b *buckets) mayShrink() bool {
	if b.count < 2 || b.len*2*minLoad >= len(b.tags) {
		return false
	}
	free := func(start int) int { return bytes.Count(b.tags[start:start+b.size], []byte{0}) }
	half := len(b.tags) / 2
	for start := 0; start < half; start += b.size {
		if free(start)+free(half+start) < b.size {
			return false
		}
	}
	return true
}

// resize spreads the entries over count buckets.
func (b *buckets) resize(count int) {
	old := b.entries
	*b = buckets{size: b.size, count: count, tags: make([]byte, count*b.size), entries: make([]*entry, count*b.size)}
	for _, e := range old {
		if e != nil {
			b.insert(e)
		}
	}
}

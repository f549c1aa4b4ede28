package store

import "sync/atomic"

// Budget is the memory that the stores of all switches share, with sums over
// them. It is safe for concurrent use.
type Budget struct {
	limit, elephantLimit int64

	used      atomic.Int64
	elephants atomic.Int64 // the part of used that their entries take
	stores    atomic.Int64

	// Class describes the entries and buckets of each class.
	Class [Classes]struct{ Bytes, Buckets, Expansions, Shrinks atomic.Int64 }
}

// NewBudget returns a budget of limit bytes, of which elephants may take a share.
func NewBudget(limit int64, elephantShare float64) *Budget {
	return &Budget{limit: limit, elephantLimit: int64(float64(limit) * elephantShare)}
}

// Limit returns the size of the budget in bytes.
func (b *Budget) Limit() int64 { return b.limit }

// Used returns the bytes that are taken.
func (b *Budget) Used() int64 { return b.used.Load() }

// Share returns an equal part of the budget for each store.
func (b *Budget) Share() int64 { return b.limit / max(b.stores.Load(), 1) }

// Take takes n bytes if they are free, headroom included. It evicts nothing.
func (b *Budget) Take(n int64) bool { return take(&b.used, n, b.limit) }

// Release gives n bytes back.
func (b *Budget) Release(n int64) { b.used.Add(-n) }

// take adds n to a counter unless that would bring it past limit.
func take(counter *atomic.Int64, n, limit int64) bool {
	for {
		old := counter.Load()
		if old+n > limit {
			return false
		}
		if counter.CompareAndSwap(old, old+n) {
			return true
		}
	}
}

// headroom is kept free for stores that hold less than their share, so that
// what they reclaim is not at once taken back.
func (b *Budget) headroom() int64 { return b.limit / 32 }

// Tight reports whether the headroom is in use.
func (b *Budget) Tight() bool { return b.used.Load() > b.limit-b.headroom() }

// BelowShare reports whether a store whose mice take so many bytes has less than
// an equal part of what the elephants leave.
func (b *Budget) BelowShare(mice int64) bool {
	n := b.stores.Load()
	return n > 1 && mice*n < b.limit-b.headroom()-b.elephants.Load()
}

// reserve takes n bytes for a store whose mice take the given amount.
func (b *Budget) reserve(n, mice int64) bool {
	if b.BelowShare(mice) {
		return b.Take(n)
	}
	return take(&b.used, n, b.limit-b.headroom())
}

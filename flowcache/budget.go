package flowcache

import "sync/atomic"

// budget is the memory that all switches share.
type budget struct {
	limit, elephantLimit int64

	used      atomic.Int64
	elephants atomic.Int64 // the part of used that their entries take
	switches  atomic.Int64
}

func newBudget(c *Config) *budget {
	return &budget{limit: c.Memory, elephantLimit: int64(float64(c.Memory) * c.ElephantShare)}
}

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

// headroom is kept free for switches that hold less than their share, so that
// what they reclaim is not at once taken back.
func (b *budget) headroom() int64 { return b.limit / 32 }

// tight reports whether the headroom is in use.
func (b *budget) tight() bool { return b.used.Load() > b.limit-b.headroom() }

// belowShare reports whether a switch's mice take less than an equal part of
// what the elephants leave.
func (b *budget) belowShare(mice int64) bool {
	n := b.switches.Load()
	return n > 1 && mice*n < b.limit-b.headroom()-b.elephants.Load()
}

// reserve takes n bytes for a switch whose mice take the given amount.
func (b *budget) reserve(n, mice int64) bool {
	if b.belowShare(mice) {
		return take(&b.used, n, b.limit)
	}
	return take(&b.used, n, b.limit-b.headroom())
}

func (b *budget) release(n int64) { b.used.Add(-n) }

package table

import (
	"slices"
	"time"

	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// departure is a deleted entry whose FLOW_REMOVED the switch should send. If it
// had evicted the entry in silence none will come, and we send one instead.
type departure struct {
	entry  *entry // nil once settled
	size   int64
	reason openflow.RemovedReason
	quote  openflow.Quote // of the delete
	due    time.Duration
}

// departureOverhead is the size of a departure with its places in departures.
const departureOverhead = 160

// departures holds them oldest first. They stay apart from the store because
// the controller may add the same match again at once.
type departures struct {
	budget     *store.Budget
	queue      []*departure
	byID       map[uint64][]*departure
	confirming time.Duration // when a barrier for some of them was sent, or 0
}

func departureID(hash uint64, priority uint16) uint64 { return hash ^ uint64(priority) }

// named is like entries.named.
func (all *departures) named(hash uint64, priority uint16, raw openflow.RawMatch) *departure {
	waiting := all.byID[departureID(hash, priority)]
	if len(waiting) == 0 && raw.Exact() {
		waiting = all.byID[departureID(hash, openflow.ExactPriority10)]
	}
	if len(waiting) == 0 {
		return nil
	}
	return waiting[0]
}

// await waits for the report on e, which has just left the store.
func (all *departures) await(e *entry, reason openflow.RemovedReason, q openflow.Quote) {
	if !all.budget.Take(e.Size()) {
		return // another switch was quicker; the report will pass as it is
	}
	if all.byID == nil {
		all.byID = map[uint64][]*departure{}
	}
	d, id := &departure{entry: e, size: e.Size(), reason: reason, quote: q, due: never}, departureID(e.Hash(), e.Priority)
	all.byID[id], all.queue = append(all.byID[id], d), append(all.queue, d)
}

// settle stops waiting for d.
func (all *departures) settle(d *departure) {
	id := departureID(d.entry.Hash(), d.entry.Priority)
	if all.byID[id] = slices.DeleteFunc(all.byID[id], func(other *departure) bool { return other == d }); len(all.byID[id]) == 0 {
		delete(all.byID, id)
	}
	all.budget.Release(d.size)
	d.entry = nil
}

// take settles and returns the departures that pass a test.
func (all *departures) take(test func(*departure) bool) (taken []departure) {
	all.queue = slices.DeleteFunc(all.queue, func(d *departure) bool {
		if d.entry != nil && test(d) {
			taken = append(taken, *d)
			all.settle(d)
		}
		return d.entry == nil
	})
	if len(all.queue) == 0 {
		all.queue, all.byID = nil, nil
	}
	return taken
}

func (all *departures) overdue(now time.Duration) []departure {
	return all.take(func(d *departure) bool { return d.due <= now })
}

func (all *departures) clear() { all.take(func(*departure) bool { return true }) }

// unconfirmed reports whether it is time for a barrier, which shows that the switch
// has handled the deletes. One whose connection has closed is never answered.
func (all *departures) unconfirmed(now time.Duration) bool {
	const patience = 10 * time.Second
	return len(all.queue) > 0 && all.queue[len(all.queue)-1].due == never && (all.confirming == 0 || now-all.confirming > patience)
}

// confirmAll returns what to do at that barrier's reply.
func (all *departures) confirmAll(now time.Duration) (confirm func(due time.Duration)) {
	all.confirming = now
	sent := slices.Clone(all.queue)
	return func(due time.Duration) {
		all.confirming = 0
		for _, d := range sent {
			d.due = min(d.due, due)
		}
	}
}

package session

import (
	"hash/maphash"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/table"
	"ovs-lru/internal/openflow"
)

// A switch sends each packet-in and FLOW_REMOVED to all controllers that want it.
// The model must see one event, and all controllers the same thing. So the copy
// that arrives first decides whether the message goes on, and the others follow it.

const (
	// A decision waits for its copy between one and two of these generations.
	generationTime = 5 * time.Second
	generationSize = 1 << 14
)

// copies holds the decisions for which a channel's copy is still to come: whether
// to hold it back, oldest first for each message.
type copies struct {
	recent, older map[uint64][]bool
	size          int // of recent
	began         time.Duration
}

func (all *copies) empty() bool { return len(all.recent) == 0 && len(all.older) == 0 }

func (all *copies) age(now time.Duration) {
	if age := now - all.began; age >= 2*generationTime {
		*all = copies{began: now}
	} else if age >= generationTime || all.size >= generationSize {
		*all = copies{older: all.recent, began: now}
	}
}

func (all *copies) expect(id uint64, handled bool, now time.Duration) {
	if all.age(now); all.recent == nil {
		all.recent = map[uint64][]bool{}
	}
	all.recent[id] = append(all.recent[id], handled)
	all.size++
}

func (all *copies) take(id uint64, now time.Duration) (handled, expected bool) {
	all.age(now)
	for _, generation := range []map[uint64][]bool{all.older, all.recent} {
		if decisions := generation[id]; len(decisions) > 0 {
			if generation[id] = decisions[1:]; len(decisions) == 1 {
				delete(generation, id)
			}
			return decisions[0], true
		}
	}
	return false, false
}

// once returns what decide does, which it calls only for the first copy of a message.
func (c *Channel) once(id uint64, wanted func(openflow.Reasons) bool, decide func() bool) (handled bool) {
	if handled, expected := c.copies.take(id, c.sw.now); expected {
		return handled
	}
	handled = decide()
	for _, other := range c.sw.channels {
		if other != c && wanted(other.wants()) {
			other.copies.expect(id, handled, c.sw.now)
		}
	}
	return handled
}

var seed = maphash.MakeSeed()

// messageID is what the copies of one message share, whatever their versions.
type messageID struct {
	pattern store.Pattern
	numbers [4]uint64
}

// packetInID is also the same for packets of one flow and length. They get the
// same decisions in the same order, so that does no harm.
func packetInID(in *table.Arrival) uint64 {
	return maphash.Comparable(seed, messageID{in.Packet, [4]uint64{uint64(in.TotalLen)}})
}

func flowRemovedID(r *openflow.FlowRemoved) uint64 {
	return maphash.Comparable(seed, messageID{header.OfMatch(r.Table, r.Match), [4]uint64{uint64(r.Priority), r.Cookie, r.Bytes, uint64(r.Duration) + 1}})
}

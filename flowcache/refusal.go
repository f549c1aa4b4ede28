package flowcache

import (
	"hash/crc32"
	"slices"

	"ovs-lru/internal/openflow"
)

// quoteLen is how much of a refused message an error is sure to quote.
const quoteLen = 64

// quote identifies a message by what an error about it would hold. Many
// controllers give all their flow-mods the same transaction id.
type quote struct{ xid, sum uint32 }

func quoteOf(m openflow.Message) quote {
	return quote{m.XID(), crc32.ChecksumIEEE(m[:min(len(m), quoteLen)])}
}

// blame returns the test for the message that an error refuses, and that
// message's type, which is TypeUnknown if the error does not tell.
func blame(xid uint32, refusal openflow.Error) (func(quote) bool, openflow.Type) {
	byXID := func(q quote) bool { return q.xid == xid }
	m := openflow.Message(refusal.Data)
	if len(m) < openflow.HeaderLen || m.Version() != refusal.Version || m.XID() != xid {
		return byXID, openflow.TypeUnknown
	}
	if len(m) < min(int(be.Uint16(m[2:])), quoteLen) {
		return byXID, m.Type()
	}
	want := quoteOf(m[:min(len(m), max(int(be.Uint16(m[2:])), openflow.HeaderLen))])
	return func(q quote) bool { return q == want }, m.Type()
}

// recentAdds remembers which entries the latest adds were for. An add takes
// effect in the cache at once, and is undone if the switch refuses it.
type recentAdds struct {
	ring []recentAdd
	next int
}

type recentAdd struct {
	quote    quote
	hash     uint64
	priority uint16
}

const maxRecentAdds = 1024

func (r *recentAdds) note(m openflow.Message, e *entry) {
	add := recentAdd{quoteOf(m), e.hash, e.priority}
	if len(r.ring) < maxRecentAdds {
		r.ring = append(r.ring, add)
		return
	}
	r.ring[r.next] = add
	r.next = (r.next + 1) % maxRecentAdds
}

// undoAdds calls undo for each entry that a refused add may have been for, and
// reports whether the add was recent enough to tell.
func (s *session) undoAdds(blamed func(quote) bool, undo func(*entry)) (known bool) {
	for _, add := range s.recent.ring {
		if blamed(add.quote) {
			known = true
			if e := s.store.findHash(add.hash, add.priority); e != nil {
				undo(e)
			}
		}
	}
	return known
}

// refusal follows an error about a message of the controller.
func (s *session) refusal(m openflow.Message) error {
	refusal, err := openflow.ParseError(m)
	if err != nil {
		return err
	}
	blamed, kind := blame(m.XID(), refusal)
	s.dumps.queries = slices.DeleteFunc(s.dumps.queries, func(q *query) bool { return blamed(q.quote) })
	held, err := s.bundleRefusal(m.XID(), blamed, kind)
	if err != nil {
		return err
	}
	s.cancelDepartures(blamed)
	known := s.undoAdds(blamed, func(e *entry) {
		switch {
		case e.role == tableMiss:
			s.forget(e)
		case e.predecessors > 0: // the controller may still count on an earlier entry
			e.predecessors--
			s.demote(e, causeRefused)
		default:
			s.store.remove(e)
			s.count(e, causeRefused)
		}
	})
	flowModFailed := kind == openflow.TypeFlowMod || kind == openflow.TypeUnknown && refusal.Type != openflow.ErrorBadRequest
	if !known && !held && flowModFailed {
		s.flush(causeRefused)
	}
	return nil
}

// ownRefusal follows an error about a message of ours.
func (s *session) ownRefusal(xid uint32, refusal openflow.Error) {
	s.metrics.refusals.Add(1)
	s.log.Debug("the switch refused a message of the proxy", "error", refusal)
	blamed, kind := blame(xid, refusal)
	if poll := s.dumps.poll; poll != nil && poll.xid == xid {
		s.dumps.poll = nil
		return
	}
	if kind == openflow.TypeBarrierRequest {
		s.barrierAnswered()
		return
	}
	known := s.undoAdds(blamed, func(e *entry) {
		_, direct := instructions(e.flowMod().Instructions).direct()
		switch {
		case e.role != cached:
		case refusal.TableFull() && direct:
			s.left(e) // and we go on releasing its packets
		case e.marked && !refusal.TableFull():
			if !s.markRefused {
				s.log.Warn("the switch cannot mark elephants", "error", refusal)
			}
			e.marked, s.markRefused = false, true
		default:
			s.demote(e, causeRefused)
		}
	})
	if !known && kind == openflow.TypeFlowMod && !refusal.TableFull() {
		s.flush(causeRefused)
	}
}

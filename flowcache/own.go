package flowcache

import (
	"math/rand/v2"

	"ovs-lru/internal/openflow"
)

// ownRequests tells the replies to the proxy's messages from those to the
// controller's, whose transaction ids pass unchanged. The proxy's ids share a
// prefix of 16 bits, which it gives up if the controller ever uses it.
type ownRequests struct {
	prefix, last uint16
	sent, synced int // messages, and how many of them sync has confirmed

	barriers []func() // what to do at each outstanding barrier's reply; may be nil
	// fence is set while the prefix is being given up, and holds the prefixes
	// that the controller has used since then.
	fence *prefixSet
}

type prefixSet [1 << 16 / 8]byte

func (p *prefixSet) add(prefix uint16)      { p[prefix/8] |= 1 << (prefix % 8) }
func (p *prefixSet) has(prefix uint16) bool { return p[prefix/8]&(1<<(prefix%8)) != 0 }

// Controllers count up from 0 or from a random id.
func newOwnRequests() ownRequests { return ownRequests{prefix: uint16(1<<15 + rand.N(1<<14))} }

func (o *ownRequests) nextXID() uint32 {
	o.last++
	o.sent++
	return uint32(o.prefix)<<16 | uint32(o.last)
}

// owns reports whether m answers a message of the proxy.
func (o *ownRequests) owns(m openflow.Message) bool {
	t := m.Type()
	return o.sent > 0 && uint16(m.XID()>>16) == o.prefix &&
		(t == openflow.TypeError || t == openflow.TypeBarrierReply || t == openflow.TypeStatsReply)
}

// yieldXID is called before a message of the controller is passed on. If its id
// is in our range, a barrier goes ahead of it. Replies up to that barrier's are
// ours, and then we move to a range that the controller has not used meanwhile.
func (s *session) yieldXID(xid uint32) {
	o, prefix := &s.own, uint16(xid>>16)
	if o.fence == nil && prefix == o.prefix && o.sent > 0 {
		s.barrier(s.movePrefix)
		o.fence = new(prefixSet)
	}
	switch {
	case o.fence != nil:
		o.fence.add(prefix)
	case prefix == o.prefix:
		o.prefix += uint16(1 + rand.N(1<<15)) // nothing of ours is under way
	}
}

func (s *session) movePrefix() {
	o := &s.own
	start := uint16(rand.N(1 << 16))
	for i := range 1 << 16 {
		if prefix := start + uint16(i); !o.fence.has(prefix) {
			o.prefix, o.fence = prefix, nil
			return
		}
	}
	o.sent, o.fence = 0, nil
	s.stopCaching("the controller uses every range of transaction ids")
}

// barrier sends a barrier and calls then, unless that is nil, at its reply.
func (s *session) barrier(then func()) {
	s.toSwitch.encode(s.version, s.own.nextXID(), openflow.BarrierRequest{})
	s.own.barriers = append(s.own.barriers, then)
}

// sync returns a channel that is closed when the switch has handled more of our
// messages, or nil if it has handled them all.
func (s *session) sync() <-chan struct{} {
	s.lock()
	defer s.mu.Unlock()
	o := &s.own
	if s.mode != caching || o.synced == o.sent {
		return nil
	}
	done := make(chan struct{})
	if o.fence != nil {
		last := &o.barriers[len(o.barriers)-1]
		fenced := *last
		*last = func() { fenced(); close(done) }
		return done
	}
	sent := o.sent + 1
	s.barrier(func() { o.synced = sent; close(done) })
	return done
}

func (s *session) barrierAnswered() {
	if len(s.own.barriers) == 0 {
		return
	}
	then := s.own.barriers[0]
	s.own.barriers = s.own.barriers[1:]
	if then != nil {
		then()
	}
}

// ownReply handles a reply that the controller must never see.
func (s *session) ownReply(m openflow.Message) error {
	switch {
	case m.Type() == openflow.TypeBarrierReply:
		s.barrierAnswered()
	case s.mode != caching:
	case m.Type() == openflow.TypeStatsReply:
		return s.pollReply(m)
	default:
		refusal, err := openflow.ParseError(m)
		if err != nil {
			return err
		}
		s.ownRefusal(m.XID(), refusal)
	}
	return nil
}

package flowcache

import (
	"maps"
	"slices"

	"ovs-lru/internal/openflow"
)

// bundles holds back the changes in a bundle until the switch confirms its
// commit. Later changes queue behind it, so that all apply in the switch's order.
type bundles struct {
	open  map[uint32]*batch // by id
	queue []*batch
	// lost is set once there were too many open bundles to follow.
	lost bool
}

// batch is a bundle, or one later message.
type batch struct {
	messages []openflow.Message
	bytes    int64 // taken from the budget
	// opaque is set if messages is not all that the batch does. Applying it then
	// empties the cache.
	opaque  bool
	waiting bool  // for the reply to its commit
	commit  quote // if waiting
}

const (
	maxOpenBundles = 64
	maxQueued      = 4096
	heldOverhead   = 48
)

func (s *session) hold(b *batch, m openflow.Message) {
	m = slices.Clone(m)
	if size := int64(cap(m) + heldOverhead); !b.opaque && take(&s.store.budget.used, size, s.store.budget.limit) {
		b.messages, b.bytes = append(b.messages, m), b.bytes+size
	} else {
		s.drop(b)
		b.opaque = true
	}
}

// drop empties b.
func (s *session) drop(b *batch) {
	if b != nil {
		s.store.budget.release(b.bytes)
		b.messages, b.bytes = nil, 0
	}
}

// changeInOrder applies a change now, or after the commits that precede it.
func (s *session) changeInOrder(m openflow.Message) error {
	if len(s.bundles.queue) == 0 {
		return s.change(m)
	}
	b := new(batch)
	s.hold(b, m)
	s.enqueue(b)
	return nil
}

func (s *session) enqueue(b *batch) {
	s.bundles.queue = append(s.bundles.queue, b)
	if len(s.bundles.queue) > maxQueued {
		s.forgetQueue()
		s.flush(causeUnknown)
	}
}

// openBundle returns the bundle with an id, or nil. An add opens one implicitly.
func (s *session) openBundle(id uint32) *batch {
	all := &s.bundles
	if all.open[id] == nil {
		if len(all.open) == maxOpenBundles {
			all.lost = true
			return nil
		}
		if all.open == nil {
			all.open = map[uint32]*batch{}
		}
		all.open[id] = &batch{opaque: all.lost}
	}
	return all.open[id]
}

func (s *session) bundleAdd(m openflow.Message) error {
	add, err := openflow.ParseBundleAdd(m)
	if err != nil {
		return err
	}
	b := s.openBundle(add.ID)
	switch {
	case b == nil || add.Message.Type() == openflow.TypePacketOut:
	case add.Message.Version() != s.version:
		b.opaque = true
	default:
		s.hold(b, add.Message)
	}
	return nil
}

func (s *session) bundleControl(m openflow.Message) error {
	control, err := openflow.ParseBundleControl(m)
	if err != nil || control.Op != openflow.BundleCommit && control.Op != openflow.BundleDiscard {
		return err
	}
	b := s.bundles.open[control.ID]
	delete(s.bundles.open, control.ID)
	if control.Op == openflow.BundleDiscard {
		s.drop(b)
		return nil
	}
	if b == nil {
		b = &batch{opaque: s.bundles.lost}
	}
	b.waiting, b.commit = true, quoteOf(m)
	s.enqueue(b)
	return nil
}

func (s *session) bundleReply(m openflow.Message) error {
	control, err := openflow.ParseBundleControl(m)
	if err != nil || control.Op != openflow.BundleCommitted {
		return err
	}
	return s.resolve(func(q quote) bool { return q.xid == m.XID() }, true)
}

// bundleRefusal follows an error, and reports whether it is about a message that
// is still held back. The switch may commit a bundle without that message.
func (s *session) bundleRefusal(xid uint32, blamed func(quote) bool, kind openflow.Type) (held bool, err error) {
	isBlamed := func(m openflow.Message) bool {
		return blamed(quoteOf(m)) || kind == openflow.TypeBundleAdd && m.XID() == xid
	}
	batches := slices.AppendSeq(slices.Clone(s.bundles.queue), maps.Values(s.bundles.open))
	for _, b := range batches {
		if slices.ContainsFunc(b.messages, isBlamed) {
			b.opaque, held = true, true
		}
	}
	committing := slices.ContainsFunc(s.bundles.queue, func(b *batch) bool { return b.waiting && blamed(b.commit) })
	if kind == openflow.TypeBundleControl && !committing {
		// Opening a bundle twice, for one, makes the switch discard it.
		for _, b := range batches {
			b.opaque = true
		}
	}
	return held || committing, s.resolve(blamed, false)
}

// resolve ends the wait for a commit, and applies what was queued behind it.
func (s *session) resolve(isCommit func(quote) bool, succeeded bool) error {
	all := &s.bundles
	i := slices.IndexFunc(all.queue, func(b *batch) bool { return b.waiting && isCommit(b.commit) })
	if i < 0 {
		return nil
	}
	all.queue[i].waiting = false
	if !succeeded {
		s.drop(all.queue[i])
		all.queue[i].opaque = false
	}
	for len(all.queue) > 0 && !all.queue[0].waiting {
		b := all.queue[0]
		all.queue = all.queue[1:]
		if err := s.apply(b); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) apply(b *batch) error {
	messages := b.messages
	s.drop(b)
	if b.opaque {
		s.flush(causeUnknown)
		return nil
	}
	for _, m := range messages {
		if err := s.change(m); err != nil || s.mode != caching {
			return err
		}
	}
	return nil
}

func (s *session) forgetQueue() {
	for _, b := range s.bundles.queue {
		s.drop(b)
	}
	s.bundles.queue = nil
}

func (s *session) forgetBundles() {
	s.forgetQueue()
	for _, b := range s.bundles.open {
		s.drop(b)
	}
	s.bundles.open = nil
}

package session

import (
	"maps"
	"slices"

	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// backlog holds back from the model the changes whose outcome only the switch
// knows: a bundle until its commit is confirmed, and a message that does not parse
// until it is refused or not. Later changes queue behind them, so that all apply in
// the switch's order.
type backlog struct {
	channel *Channel
	open    map[uint32]*batch // bundles, by id
	queue   []*batch
	// lost is set once there were too many open bundles to follow.
	lost bool
}

// batch is a bundle, or one other message.
type batch struct {
	messages []openflow.Message
	bytes    int64 // taken from the budget
	// opaque is set if messages is not all that the batch does. Applying it then
	// empties the cache.
	opaque bool
	// awaited is the message whose success or refusal settles the batch, until it has.
	awaited openflow.Quote
}

func (b *batch) waiting() bool { return b.awaited != openflow.Quote{} }

const (
	maxOpenBundles = 64
	maxQueued      = 4096
	heldOverhead   = 48
)

func (all *backlog) waiting() bool { return len(all.queue) > 0 }

func (all *backlog) hold(b *batch, m openflow.Message) {
	m = slices.Clone(m)
	if size := int64(cap(m) + heldOverhead); !b.opaque && all.channel.sw.budget.Take(size) {
		b.messages, b.bytes = append(b.messages, m), b.bytes+size
	} else {
		all.drop(b)
		b.opaque = true
	}
}

// drop empties b.
func (all *backlog) drop(b *batch) {
	if b != nil {
		all.channel.sw.budget.Release(b.bytes)
		b.messages, b.bytes = nil, 0
	}
}

// changeInOrder applies a change now, or after the batches that precede it.
func (all *backlog) changeInOrder(m openflow.Message) error {
	if !all.waiting() {
		return all.channel.change(m)
	}
	b := new(batch)
	all.hold(b, m)
	all.enqueue(b)
	return nil
}

func (all *backlog) enqueue(b *batch) {
	if all.queue = append(all.queue, b); len(all.queue) > maxQueued {
		all.forgetQueue()
		all.channel.sw.flush(tally.CauseUnknown)
	}
}

// awaitVerdict follows a message that does not parse and has just been passed on.
// If the switch refuses it nothing has changed, and otherwise anything may have.
func (all *backlog) awaitVerdict(m openflow.Message) {
	c := all.channel
	if !c.sw.Caching() || !c.own.ready() {
		c.sw.flush(tally.CauseUnknown)
		return
	}
	b := &batch{opaque: true, awaited: openflow.QuoteOf(m)}
	all.enqueue(b)
	c.own.Barrier(func() { all.resolve(func(other *batch) bool { return other == b }, true) })
}

func (all *backlog) addToBundle(m openflow.Message) error {
	add, err := openflow.ParseBundleAdd(m)
	if err != nil {
		return err
	}
	b := all.open[add.ID]
	if b == nil { // an add opens a bundle implicitly
		if len(all.open) == maxOpenBundles {
			all.lost = true
			return nil
		}
		if all.open == nil {
			all.open = map[uint32]*batch{}
		}
		b = &batch{opaque: all.lost}
		all.open[add.ID] = b
	}
	switch {
	case add.Message.Type() == openflow.TypePacketOut:
	case add.Message.Version() != m.Version():
		b.opaque = true
	default:
		all.hold(b, add.Message)
	}
	return nil
}

func (all *backlog) control(m openflow.Message) error {
	control, err := openflow.ParseBundleControl(m)
	if err != nil || control.Op != openflow.BundleCommit && control.Op != openflow.BundleDiscard {
		return err
	}
	b := all.open[control.ID]
	delete(all.open, control.ID)
	if control.Op == openflow.BundleDiscard {
		all.drop(b)
		return nil
	}
	if b == nil {
		b = &batch{opaque: all.lost}
	}
	b.awaited = openflow.QuoteOf(m)
	all.enqueue(b)
	return nil
}

func (all *backlog) controlReply(m openflow.Message) error {
	control, err := openflow.ParseBundleControl(m)
	if err == nil && control.Op == openflow.BundleCommitted {
		all.resolve(func(b *batch) bool { return b.awaited.XID == m.XID() }, true)
	}
	return err
}

// refused follows an error, and reports whether it is about a message that is
// still held back. The switch may commit a bundle without that message.
func (all *backlog) refused(refusal *openflow.Refusal) (held bool) {
	blamed := func(m openflow.Message) bool {
		return refusal.Blames(openflow.QuoteOf(m)) || refusal.Of == openflow.TypeBundleAdd && m.XID() == refusal.XID()
	}
	awaited := func(b *batch) bool { return refusal.Blames(b.awaited) }
	settles := slices.ContainsFunc(all.queue, awaited)
	for _, b := range slices.AppendSeq(slices.Clone(all.queue), maps.Values(all.open)) {
		if slices.ContainsFunc(b.messages, blamed) {
			b.opaque, held = true, true
		}
		// Opening a bundle twice, for one, makes the switch discard it.
		b.opaque = b.opaque || refusal.Of == openflow.TypeBundleControl && !settles
	}
	all.resolve(awaited, false)
	return held || settles
}

// resolve ends the wait of a batch, and applies what was queued behind it.
func (all *backlog) resolve(is func(*batch) bool, succeeded bool) {
	i := slices.IndexFunc(all.queue, func(b *batch) bool { return b.waiting() && is(b) })
	if i < 0 {
		return
	}
	if all.queue[i].awaited = (openflow.Quote{}); !succeeded {
		all.drop(all.queue[i])
		all.queue[i].opaque = false
	}
	for len(all.queue) > 0 && !all.queue[0].waiting() {
		b := all.queue[0]
		all.queue = all.queue[1:]
		messages := b.messages
		all.drop(b)
		if b.opaque || slices.ContainsFunc(messages, func(m openflow.Message) bool { return all.channel.change(m) != nil }) {
			all.channel.sw.flush(tally.CauseUnknown)
		}
	}
}

func (all *backlog) forgetQueue() {
	for _, b := range all.queue {
		all.drop(b)
	}
	all.queue = nil
}

// forget gives all memory back, and reports whether a change goes unfollowed.
func (all *backlog) forget() (unfollowed bool) {
	unfollowed, all.lost = all.waiting(), all.lost || len(all.open) > 0
	all.forgetQueue()
	for _, b := range all.open {
		all.drop(b)
	}
	all.open = nil
	return unfollowed
}

package table

import (
	"slices"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/tally"
)

// borders finds the ports that lead to a switch of the same controller which is not
// behind this proxy. That switch forgets its part of a path, so an entry that sends
// there must be forgotten too.
//
// Such a port receives probes of the kind that the controller sends, which the proxy
// has not seen it send.
type borders struct {
	options  *Options
	entries  *entries
	withdraw func(*entry, tally.Cause)

	ownKind uint64
	// strangers has the kind of the latest probe at each port where it was not ours.
	strangers map[uint32]stranger
}

type stranger struct {
	kind  uint64
	heard time.Duration
}

const (
	// borderTime is many times the interval of any controller's probes.
	borderTime   = 2 * time.Minute
	maxStrangers = 4096
)

func (b *borders) reset() { b.ownKind, b.strangers = 0, map[uint32]stranger{} }

// crossedBy reports whether one of some ports is a border.
func (b *borders) crossedBy(outputs []uint32, now time.Duration) bool {
	return b.ownKind != 0 && slices.ContainsFunc(outputs, func(port uint32) bool {
		s := b.strangers[port]
		return s.kind == b.ownKind && now-s.heard < borderTime
	})
}

// sent follows a frame that the controller has made.
func (b *borders) sent(frame []byte, now time.Duration) {
	probe, ok := header.ReadProbe(frame)
	if !ok || b.options.CachePartialPaths {
		return
	}
	if b.entries.node.SendProbe(now, probe.Sender); b.ownKind == 0 {
		b.ownKind = probe.Kind
		b.review(now)
	}
}

// received follows a frame that has arrived at a port.
func (b *borders) received(frame []byte, port uint32, now time.Duration) {
	probe, ok := header.ReadProbe(frame)
	if !ok || b.options.CachePartialPaths {
		return
	}
	_, known := b.strangers[port]
	switch was := b.crossedBy([]uint32{port}, now); {
	case b.entries.node.IsOurProbe(now, probe.Sender):
		delete(b.strangers, port)
	case was && probe.Kind != b.ownKind: // a neighbour may also send probes of its own
	case known || len(b.strangers) < maxStrangers:
		if b.strangers[port] = (stranger{probe.Kind, now}); !was && probe.Kind == b.ownKind {
			b.review(now)
		}
	}
}

// review withdraws the entries that send across a border.
func (b *borders) review(now time.Duration) {
	for _, e := range b.entries.list() {
		if e.state.cached() && b.crossedBy(e.outputs(), now) {
			b.withdraw(e, tally.CausePath)
		}
	}
}

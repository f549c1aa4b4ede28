package host

import (
	"hash/maphash"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/recent"
	"ovs-lru/flowcache/internal/store"
)

const (
	// linkTime is how long a probe or a copy shows that a port leads to a switch.
	linkTime = 10 * time.Minute
	// A port is fed from fedVotes on. More than mostVotes would make it slow to change.
	fedVotes, mostVotes = 2, 4

	maxLinks         = 4096
	maxRecentPackets = 1024
)

// links finds the ports that lead to other switches. Packets from those can take
// another way each time, though no host has moved.
type links struct {
	seed  maphash.Seed
	ports map[uint32]link
	// frames has the port at which each frame first arrived, and pairs the sources
	// and destinations of the packets that the controller was asked about.
	frames recent.Map[uint32]
	pairs  recent.Map[struct{}]
	// blind is set once a port has been on a loop or fed, where moves can go unseen.
	blind bool
}

type link struct {
	// Until when link discovery shows a neighbour, and a copy shows a loop.
	probed, looped time.Duration
	// votes rises with each entry for this port that nobody asked the controller for.
	votes int
}

func newLinks(seed maphash.Seed) links {
	return links{
		seed: seed, ports: map[uint32]link{},
		frames: recent.New[uint32](crossingTime, maxRecentPackets), pairs: recent.New[struct{}](crossingTime, maxRecentPackets),
	}
}

// fed reports whether the controller installs whole paths through a port.
func (all *links) fed(port uint32) bool { return all.ports[port].votes >= fedVotes }

func (all *links) onLoop(now time.Duration, port uint32) bool { return now < all.ports[port].looped }

func (all *links) isLink(now time.Duration, port uint32) bool {
	return now < all.ports[port].probed || all.onLoop(now, port) || all.fed(port)
}

func (all *links) change(port uint32, edit func(*link)) {
	if l, known := all.ports[port]; known || len(all.ports) < maxLinks {
		edit(&l)
		all.ports[port] = l
		all.blind = all.blind || l.looped != 0 || l.votes >= fedVotes
	}
}

func (all *links) probe(now time.Duration, port uint32) {
	all.change(port, func(l *link) { l.probed = now + linkTime })
}

// isCopy follows a frame, and reports whether it has just arrived at another port too.
func (all *links) isCopy(now time.Duration, frame []byte, port uint32) bool {
	id := maphash.Bytes(all.seed, frame)
	first, seen := all.frames.Get(now, id)
	if !seen {
		all.frames.Put(now, id, port)
	} else if first != port {
		all.change(port, func(l *link) { l.looped = now + linkTime })
	}
	return seen && first != port
}

func (all *links) pair(from, to header.Address) uint64 {
	return maphash.Comparable(all.seed, [2]header.Address{from, to})
}

func (all *links) asked(now time.Duration, packet *store.Pattern) {
	from, to := header.Source(packet), header.Destination(packet)
	for i := range from {
		all.pairs.Put(now, all.pair(from[i], to[i]), struct{}{})
	}
}

// vote follows an entry for the packets from a port. It abstains if the controller was
// asked about the other direction, since some answer with an entry for each.
func (all *links) vote(now time.Duration, p *store.Pattern, port uint32) {
	from, to := header.Source(p), header.Destination(p)
	for i := range from {
		if from[i] == (header.Address{}) || to[i] == (header.Address{}) {
			continue
		}
		if _, asked := all.pairs.Get(now, all.pair(from[i], to[i])); asked {
			all.change(port, func(l *link) { l.votes = max(l.votes-1, 0) })
		} else if _, reverse := all.pairs.Get(now, all.pair(to[i], from[i])); !reverse {
			all.change(port, func(l *link) { l.votes = min(l.votes+1, mostVotes) })
		}
		return
	}
}

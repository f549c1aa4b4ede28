package host

import (
	"slices"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/internal/openflow"
)

// recordBytes is the size of a record with its place in a map that has just grown.
const recordBytes = 288

// unknownPort stands for the ports of a group, and for those of a forgotten host.
const unknownPort = openflow.PortAny

// record is what is known of one MAC or IP address. Its lists have the newest first.
type record struct {
	broadcasts [4]stream // by VLAN
	flows      [6]stream
	// ports are those at which the host was seen, or from which an entry takes its packets.
	ports [4]uint32
	// places has where entries have put the host since it last moved.
	places [3]place
	// last is the port of its latest packet, and from and to are those of its latest move.
	last, from, to     uint32
	movedAt, nextGuess time.Duration
	// ips are the latest IP addresses that came with a MAC address.
	ips [2]header.Address
	// owner is a hash of the MAC address that last broadcast with an IP address, or 0.
	owner uint32
}

// stream is packets that keep to one way through the network. Its id is never 0.
type stream struct{ id, port uint32 }

// place is one or two ports, behind one of which a host is.
type place [2]uint32

// promote puts item at the front of list, in place of the one at i, or of the last if i is -1.
func promote[T any](list []T, i int, item T) {
	if i < 0 {
		i = len(list) - 1
	}
	copy(list[1:i+1], list)
	list[0] = item
}

func remember[T comparable](list []T, item T) { promote(list, slices.Index(list, item), item) }

// follow notes the port of a stream, and returns the one before or 0.
func follow(streams []stream, s stream) (before uint32) {
	i := slices.IndexFunc(streams, func(other stream) bool { return other.id == s.id })
	if i >= 0 {
		before = streams[i].port
	}
	promote(streams, i, s)
	return before
}

// elsewhere returns where entries put the host other than at a port, or 0.
func (r *record) elsewhere(port uint32) uint32 {
	for _, p := range r.places {
		if p[0] != 0 && !slices.Contains(p[:], port) {
			return p[0]
		}
	}
	return 0
}

func (r *record) placedAt(port uint32) bool {
	return slices.ContainsFunc(r.places[:], func(p place) bool { return slices.Contains(p[:], port) })
}

// livedAt reports whether the host has broadcast from a port, or was seen to leave it.
func (r *record) livedAt(port uint32) bool {
	return port == r.from || slices.ContainsFunc(r.broadcasts[:], func(s stream) bool { return s.port == port })
}

// moved forgets where the host's entries and other flows were, since they follow it.
func (r *record) moved(now time.Duration, from, to uint32) {
	r.from, r.to, r.movedAt, r.places = from, to, now, [len(r.places)]place{}
	for i, s := range r.flows {
		if s.port != to {
			r.flows[i] = stream{}
		}
	}
}

// Package host tells from the packets that a switch sends its controller when a
// host has moved.
//
// A new port alone does not show a move, because in a network with several paths
// one source arrives on several ports. Two things do. Broadcasts follow one tree,
// so a broadcast on another port is a move. And a flow keeps to one path, so the
// same flow on another port is a move.
//
// A false move costs some packet-ins and a missed one an outage, so doubt counts as
// a move. VLANs are ignored for that reason: a host that moves behind another switch
// comes in tagged where it was untagged.
package host

import (
	"hash/maphash"
	"slices"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
)

const (
	// recordBytes is the size of a record with its place in a map that has just grown.
	recordBytes = 208
	// Records take at most one part in budgetShare of a switch's memory.
	budgetShare = 8
	// crossingTime bounds how long a controller takes to act on a packet-in.
	crossingTime = time.Second
)

// Cache is what a Tracker needs of the switch's cache.
type Cache interface {
	// Reserve takes memory from the budget.
	Reserve(bytes int64) bool
	// Owner returns the pattern of the cached entry that a packet matches.
	Owner(packet *store.Pattern) (store.Pattern, bool)
}

// Tracker follows the hosts of one switch.
type Tracker struct {
	cache  Cache
	budget *store.Budget
	seed   maphash.Seed
	// When recent is full it replaces older, which is how records are forgotten.
	recent, older map[header.Address]*record
	forgetful     bool // some host may have no record though an entry names it
}

type record struct {
	// The ports at which the host was seen, newest first, and the latest flow on each.
	ports, flows [6]uint32
	// home is the port of its latest broadcast or move. Until then it is the port to
	// which the first entry sent the host's packets, or 0.
	home uint32
	// strayed is set if an entry has since sent them to another port. The host may
	// have moved there without a sign, so a broadcast at home may be its return.
	strayed bool
	movedAt time.Duration
	// ips are the latest IP addresses that came with a MAC address.
	ips [2]header.Address
	// owner is a hash of the MAC address that last broadcast with an IP address, or 0.
	owner uint32
}

// NewTracker returns a tracker that knows no host.
func NewTracker(cache Cache, budget *store.Budget) *Tracker {
	return &Tracker{cache: cache, budget: budget, seed: maphash.MakeSeed(), recent: map[header.Address]*record{}}
}

// Clear forgets every host and gives the memory back.
func (t *Tracker) Clear() {
	t.budget.Release(int64(len(t.recent)+len(t.older)) * recordBytes)
	t.recent, t.older, t.forgetful = map[header.Address]*record{}, nil, false
}

// record returns the record of a host, which is new if it had none, or nil if
// there is no room.
func (t *Tracker) record(n header.Address) *record {
	r := t.recent[n]
	if r != nil {
		return r
	}
	if r = t.older[n]; r != nil {
		delete(t.older, n)
	} else if t.cache.Reserve(recordBytes) {
		r = new(record)
	} else {
		t.forgetful = true
		return nil
	}
	if int64(2*len(t.recent)*recordBytes) >= t.budget.Share()/budgetShare {
		t.budget.Release(int64(len(t.older)) * recordBytes)
		t.forgetful = t.forgetful || len(t.older) > 0
		t.recent, t.older = map[header.Address]*record{}, t.recent
	}
	t.recent[n] = r
	return r
}

// note adds a port to those of r, and returns its place.
func (r *record) note(port uint32) int {
	if i := slices.Index(r.ports[:], port); i >= 0 {
		return i
	}
	copy(r.ports[1:], r.ports[:])
	copy(r.flows[1:], r.flows[:])
	r.ports[0], r.flows[0] = port, 0
	return 0
}

// Packet follows a packet that came in at a port. If it shows a move, Packet
// returns the addresses of the host.
func (t *Tracker) Packet(now time.Duration, packet *store.Pattern, port uint32) (moved []header.Address) {
	if header.Discovery(packet) {
		return nil
	}
	fields := header.Flow(packet)
	s := sighting{packet: packet, port: port, flow: uint32(maphash.Bytes(t.seed, fields[:])) | 1}
	source := header.Source(packet)
	var records [len(source)]*record
	for i, address := range source {
		if address == (header.Address{}) {
			continue
		}
		records[i] = t.record(address)
		if moved == nil && t.showsMove(records[i], &s) {
			// A MAC address takes its IP address along. An IP address may move alone.
			moved = slices.Clone(source[i:])
		}
	}
	if ip := records[1]; ip != nil && header.Flooded(packet) {
		// It may also pass to another host behind the same port.
		owner := uint32(maphash.Comparable(t.seed, source[0])) | 1
		if moved == nil && ip.owner != 0 && ip.owner != owner {
			moved = slices.Clone(source[1:])
		}
		ip.owner = owner
	}
	if mac, ip := records[0], source[1]; mac != nil {
		if len(moved) == len(source) {
			moved = append(moved, mac.ips[:]...)
		}
		if ip != (header.Address{}) && ip != mac.ips[0] {
			mac.ips = [2]header.Address{ip, mac.ips[0]}
		}
	}
	for i, r := range records {
		if r == nil {
			continue
		}
		if slices.Contains(moved, source[i]) {
			r.home, r.strayed, r.movedAt, r.flows = port, false, now, [len(r.flows)]uint32{}
		} else if header.Flooded(packet) {
			r.home = port
		}
		r.flows[r.note(port)] = s.flow
	}
	return slices.DeleteFunc(moved, func(a header.Address) bool { return a == header.Address{} })
}

type sighting struct {
	packet     *store.Pattern
	port, flow uint32
}

// showsMove reports whether a packet shows a move of the host with the record r, which may be nil.
func (t *Tracker) showsMove(r *record, s *sighting) bool {
	flooded := header.Flooded(s.packet)
	switch {
	case r != nil && flooded && r.home != 0:
		return r.home != s.port || r.strayed
	case r == nil || r.ports[0] == 0:
		return flooded && (t.forgetful || r != nil && r.strayed)
	}
	for i, other := range r.ports {
		if other != 0 && other != s.port && (flooded || r.flows[i] == s.flow || t.hasEntryAt(other, r, s)) {
			return true
		}
	}
	return false
}

// hasEntryAt reports whether the controller has made an entry for the flow of a
// packet, as it would be if it came in at another port.
func (t *Tracker) hasEntryAt(port uint32, r *record, s *sighting) bool {
	elsewhere := *s.packet
	header.SetInPort(&elsewhere, port)
	entry, found := t.cache.Owner(&elsewhere)
	_, namesPort := header.InPort(&entry)
	// An entry that lacks the port or the source also serves flows on other paths,
	// so it counts only the first time that the host shows up at this port.
	return found && (namesPort && header.Source(&entry) != header.Host{} || !slices.Contains(r.ports[:], s.port))
}

// Entry follows an entry that the controller adds, which sends to some ports. It
// tells where hosts are that no packet has shown yet. Entry reports false if the
// controller chose the entry before it heard of a move.
func (t *Tracker) Entry(now time.Duration, p *store.Pattern, outputs []uint32) (current bool) {
	current = true
	if port, named := header.InPort(p); named {
		current = t.placed(now, header.Source(p), port, true)
	}
	if len(outputs) == 1 {
		current = t.placed(now, header.Destination(p), outputs[0], false) && current
	} else {
		t.doubt(header.Destination(p))
	}
	return current
}

// doubt follows an entry that reaches a host through a group or several ports. If
// nothing has shown where the host is, its first broadcast counts as a move.
func (t *Tracker) doubt(h header.Host) {
	for _, address := range h {
		if address == (header.Address{}) {
			continue
		}
		if r := t.record(address); r != nil && r.ports[0] == 0 && r.home == 0 {
			r.strayed = true
		}
	}
}

// placed follows an entry that has a host send from a port, or else receive at it.
// It reports false if the host has just moved to another.
func (t *Tracker) placed(now time.Duration, h header.Host, port uint32, sends bool) bool {
	const reservedPorts = 0xffffff00
	for _, address := range h {
		if address == (header.Address{}) || port >= reservedPorts {
			continue
		}
		switch r := t.record(address); {
		case r == nil:
		case r.ports[0] == 0 && sends:
			r.note(port)
		case r.ports[0] == 0 && r.home == 0:
			r.home = port
		case r.movedAt != 0 && now-r.movedAt < crossingTime && port != r.home:
			return false
		case !sends && r.home != 0 && port != r.home:
			r.strayed = true
		}
	}
	return true
}

// Package host tells from the packets that a switch sends its controller when a
// host has moved. The rule is that of the patched switch, and internal/movestory has
// the cases that both must get right.
//
// A new port alone does not show a move, because in a network with several paths
// one source arrives on several ports. But a stream keeps to one way: a host's
// broadcasts in one VLAN, or one flow. So a host has moved when one of its streams
// arrives on another port than the last time. Where there is no last time, or the host
// is back on a port where it lived, a guess is made from where the entries put it.
//
// Floods break that rule, so links.go finds the ports at which they come back.
package host

import (
	"hash/maphash"
	"slices"
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

const (
	// Records take at most one part in budgetShare of a switch's memory.
	budgetShare = 8
	// crossingTime bounds how long a controller takes to act on a packet-in.
	crossingTime = time.Second
	// A host whose broadcasts take another way than its flows always seems to be
	// back, so that counts only once in guessInterval.
	guessInterval = 10 * time.Minute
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
	links  links
	// When recent is full it replaces older, which is how records are forgotten.
	recent, older map[header.Address]*record
	forgetful     bool // some host may have no record though an entry names it
}

// Move is a host that has shown up on another port.
type Move struct {
	Addresses []header.Address
	// From is the port that it has left, if that is known.
	From uint32
	// AtEdge says that the old or the new port does not lead to another switch.
	AtEdge bool
}

// NewTracker returns a tracker that knows no host.
func NewTracker(cache Cache, budget *store.Budget) *Tracker {
	t := &Tracker{cache: cache, budget: budget, seed: maphash.MakeSeed()}
	t.Clear()
	return t
}

// Clear forgets every host and link, and gives the memory back.
func (t *Tracker) Clear() {
	t.budget.Release(int64(len(t.recent)+len(t.older)) * recordBytes)
	t.recent, t.older, t.forgetful, t.links = map[header.Address]*record{}, nil, false, newLinks(t.seed)
}

// Blind reports whether the tracker can miss a move from one link to another.
func (t *Tracker) Blind() bool { return t.links.blind }

// record returns the record of a host, which is new if it had none, or nil if
// the address is none or there is no room.
func (t *Tracker) record(n header.Address) *record {
	r := t.recent[n]
	if r != nil || n == (header.Address{}) {
		return r
	}
	if r = t.older[n]; r != nil {
		delete(t.older, n)
	} else if t.cache.Reserve(recordBytes) {
		if r = new(record); t.forgetful {
			r.places[0] = place{unknownPort}
		}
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

// sighting is a packet that may show a move.
type sighting struct {
	stream
	packet  *store.Pattern
	flooded bool
	now     time.Duration
}

// Packet follows a frame, read as packet, that came in at a port. Unless it shows a
// move, the result has no addresses.
func (t *Tracker) Packet(now time.Duration, packet *store.Pattern, frame []byte, port uint32) (m Move) {
	s := sighting{stream: stream{port: port}, packet: packet, flooded: header.Flooded(packet), now: now}
	switch {
	case header.Discovery(packet):
		t.links.probe(now, port)
		return m
	// A controller that installs paths floods a packet that a later switch asks about.
	case t.links.isCopy(now, frame, port), !s.flooded && t.links.fed(port):
		return m
	case s.flooded:
		s.id = 1 + uint32(header.VLAN(packet))
	default:
		fields := header.Flow(packet)
		s.id = uint32(maphash.Bytes(t.seed, fields[:])) | 1
	}
	source := header.Source(packet)
	mac, ip := t.record(source[0]), t.record(source[1])
	if from := t.leftPort(ip, source[1], &s); t.changesHands(ip, source[0], &s) || from != 0 {
		m = Move{Addresses: []header.Address{source[1]}, From: from}
	}
	if mac != nil && ip != nil && source[1] != mac.ips[0] {
		mac.ips = [2]header.Address{source[1], mac.ips[0]}
	}
	// A MAC address takes its IP addresses along. An IP address may move alone.
	if from := t.leftPort(mac, source[0], &s); from != 0 {
		if m = (Move{Addresses: []header.Address{source[0], source[1]}, From: from}); mac != nil {
			m.Addresses = append(m.Addresses, mac.ips[:]...)
		}
		m.Addresses = slices.DeleteFunc(m.Addresses, func(a header.Address) bool { return a == header.Address{} })
	}
	for _, address := range m.Addresses {
		if r := t.record(address); r != nil {
			r.moved(now, m.From, port)
		}
		m.AtEdge = !t.links.isLink(now, port) || !t.links.isLink(now, m.From)
	}
	return m
}

// changesHands reports whether a broadcast shows that the IP address with the record r
// has passed to another host, which may be behind the same port.
func (t *Tracker) changesHands(r *record, mac header.Address, s *sighting) bool {
	if r == nil || !s.flooded {
		return false
	}
	before := r.owner
	r.owner = uint32(maphash.Comparable(t.seed, mac)) | 1
	return before != 0 && before != r.owner
}

// leftPort follows a packet from an address with the record r. It returns the port that
// the address has left, or 0.
func (t *Tracker) leftPort(r *record, address header.Address, s *sighting) uint32 {
	if r == nil {
		if s.flooded && address != (header.Address{}) { // there was no room to know better
			return unknownPort
		}
		return 0
	}
	back, streams := t.mayBeBack(r, s), r.flows[:]
	if s.flooded {
		streams = r.broadcasts[:]
	}
	from := follow(streams, s.stream)
	guess := from == 0 || from == s.port
	switch {
	case from == s.port:
		from = 0
	case from == 0 && s.flooded:
		from = r.elsewhere(s.port)
	case from == 0:
		from = t.portOfEntry(r, s)
	}
	if from == 0 && back {
		if from = r.elsewhere(s.port); from != 0 {
			r.nextGuess = s.now + guessInterval
		}
	}
	r.last = s.port
	remember(r.ports[:], s.port)
	if from != 0 && t.links.isLink(s.now, from) && (t.links.onLoop(s.now, s.port) || guess && t.links.fed(s.port)) {
		return 0
	}
	return from
}

// mayBeBack reports whether a host is on a port where it lived, and may have been away.
func (t *Tracker) mayBeBack(r *record, s *sighting) bool {
	switch {
	case !r.livedAt(s.port) || s.now < r.nextGuess:
		return false
	case !s.flooded: // a flow on a port for which the host has entries is one of its paths
		return r.last != s.port && !r.placedAt(s.port)
	}
	// The controller may have heard of it from another switch.
	return r.last != s.port || !t.links.isLink(s.now, s.port) && !r.placedAt(unknownPort)
}

// portOfEntry returns another port of the host at which a cached entry would take the
// packet, or 0.
func (t *Tracker) portOfEntry(r *record, s *sighting) uint32 {
	for _, port := range r.ports {
		if port == 0 || port == s.port {
			continue
		}
		elsewhere := *s.packet
		header.SetInPort(&elsewhere, port)
		entry, found := t.cache.Owner(&elsewhere)
		_, namesPort := header.InPort(&entry)
		// An entry that lacks the port or the source also serves flows on other paths,
		// so it counts only the first time that the host shows up at this port.
		if found && (namesPort && header.Source(&entry) != header.Host{} || !slices.Contains(r.ports[:], s.port)) {
			return port
		}
	}
	return 0
}

// Asked follows a packet that goes on to the controller.
func (t *Tracker) Asked(now time.Duration, packet *store.Pattern) { t.links.asked(now, packet) }

// Entry follows an entry that the controller adds, which sends to some ports, or with
// none to a group. It reports false if the controller chose it before it heard of a move.
func (t *Tracker) Entry(now time.Duration, p *store.Pattern, outputs []uint32) (current bool) {
	current = true
	if port, named := header.InPort(p); named {
		t.links.vote(now, p, port)
		current = t.place(now, header.Source(p), place{port}, true)
	}
	to := place{unknownPort}
	if copy(to[:], outputs); len(outputs) > 0 && outputs[0] >= openflow.PortMax {
		return current // a reserved port, such as flood, finds a host anywhere
	}
	return t.place(now, header.Destination(p), to, false) && current
}

// place follows an entry that has a host send from a place, or else receive at it. It
// reports false if the host has just moved to another.
func (t *Tracker) place(now time.Duration, h header.Host, at place, sends bool) bool {
	for _, address := range h {
		r := t.record(address)
		if r == nil {
			continue
		}
		if r.movedAt != 0 && now-r.movedAt < crossingTime && at[0] != unknownPort && !slices.Contains(at[:], r.to) {
			return false
		}
		if remember(r.places[:], at); sends {
			remember(r.ports[:], at[0])
		}
	}
	return true
}

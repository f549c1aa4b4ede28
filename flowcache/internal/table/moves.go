package table

import (
	"time"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/host"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

const (
	// Finding a host's entries takes a scan. In a cache of more than quickScan
	// entries, scans are apart by scanPause for each entry, so that a host that
	// flaps cannot keep the proxy scanning.
	quickScan = 10_000
	scanPause = time.Microsecond
	// maxPending bounds the moves that wait for a scan.
	maxPending = 4096
)

// moves withdraws the entries of hosts that have moved.
type moves struct {
	options  *Options
	entries  *entries
	tally    *tally.Explainer
	withdraw func(*entry, tally.Cause)

	hosts *host.Tracker
	// The addresses that have moved since the last scan, and the ports that they left.
	pending  map[header.Address]bool
	vacated  map[uint32]bool
	nextScan time.Duration
}

func (m *moves) clear() {
	m.hosts.Clear()
	m.pending, m.vacated = nil, nil
}

// concern reports whether e is to or from a host that waits for a scan. So is an entry
// for any source on the host's old port, which would hide its return.
func (m *moves) concern(e *entry) bool {
	if len(m.pending) == 0 {
		return false
	}
	p := e.Pattern()
	from, to := header.Source(&p), header.Destination(&p)
	port, named := header.InPort(&p)
	return m.pending[from[0]] || m.pending[from[1]] || m.pending[to[0]] || m.pending[to[1]] ||
		named && from == header.Host{} && m.vacated[port]
}

// outdate follows a new entry, and reports whether the controller chose it before it
// heard that its host has moved.
func (m *moves) outdate(e *entry, p *store.Pattern, now time.Duration) bool {
	return !m.options.IgnoreMoves && !m.hosts.Entry(now, p, e.outputs())
}

// sighted follows a packet that the switch has sent towards the controller.
func (m *moves) sighted(in *Arrival, now time.Duration) {
	if m.options.IgnoreMoves || in.InPort == 0 || in.InPort >= openflow.PortMax && in.InPort != openflow.PortLocal {
		return
	}
	move := m.hosts.Packet(now, &in.Packet, in.Data, in.InPort)
	if len(move.Addresses) == 0 {
		return
	}
	m.tally.Moves.Add(1)
	m.add(move.Addresses)
	if m.vacated[move.From] = true; move.AtEdge {
		m.entries.node.AnnounceMove(move.Addresses)
	}
}

// asked follows a packet that goes on to the controller.
func (m *moves) asked(in *Arrival, now time.Duration) {
	if !m.options.IgnoreMoves {
		m.hosts.Asked(now, &in.Packet)
	}
}

func (m *moves) add(addresses []header.Address) {
	if m.pending == nil {
		m.pending, m.vacated = map[header.Address]bool{}, map[uint32]bool{}
	}
	for _, address := range addresses {
		m.pending[address] = true
	}
}

// scan ends the inactive and revived entries of the hosts that have moved, and leaves
// their active ones to expire in the switch. A switch that can miss a move takes the
// word of the others.
func (m *moves) scan(now time.Duration) {
	if announced := m.entries.node.Moves(); len(announced) > 0 && m.hosts.Blind() {
		m.add(announced)
	}
	n := m.entries.len()
	if len(m.pending) == 0 || n > quickScan && now < m.nextScan && len(m.pending) < maxPending {
		return
	}
	m.entries.epoch++
	for _, e := range m.entries.list() {
		if (e.state.cached() || e.state == retired) && m.concern(e) {
			m.withdraw(e, tally.CauseMoved)
		}
	}
	m.pending, m.vacated, m.nextScan = nil, nil, now+time.Duration(n)*scanPause
}

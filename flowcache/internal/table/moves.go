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

// moves has the hosts of a switch, and those that have moved since the last scan.
type moves struct {
	hosts    *host.Tracker
	pending  map[header.Address]bool
	nextScan time.Duration
}

func (m *moves) clear() {
	m.hosts.Clear()
	m.pending = nil
}

// concern reports whether e is to or from a host that waits for a scan.
func (m *moves) concern(e *entry) bool {
	if len(m.pending) == 0 {
		return false
	}
	p := e.Pattern()
	from, to := header.Source(&p), header.Destination(&p)
	return m.pending[from[0]] || m.pending[from[1]] || m.pending[to[0]] || m.pending[to[1]]
}

// predatesMove reports whether the controller chose a new entry before it heard
// that its host has moved.
func (t *Tables) predatesMove(e *entry, p *store.Pattern) bool {
	return !t.options.IgnoreMoves && !t.moves.hosts.Entry(t.now, p, e.outputs())
}

// sighted follows a packet that the switch has sent towards the controller.
func (t *Tables) sighted(packet *store.Pattern, port uint32) {
	if t.options.IgnoreMoves || port == 0 || port >= openflow.PortMax && port != openflow.PortLocal {
		return
	}
	moved := t.moves.hosts.Packet(t.now, packet, port)
	if len(moved) == 0 {
		return
	}
	t.tally.Moves.Add(1)
	if t.moves.pending == nil {
		t.moves.pending = map[header.Address]bool{}
	}
	for _, address := range moved {
		t.moves.pending[address] = true
	}
	t.dropMoved()
}

// dropMoved ends the inactive and revived entries of the hosts that have moved, and
// leaves their active ones to expire in the switch.
func (t *Tables) dropMoved() {
	m, n := &t.moves, t.entries.len()
	if len(m.pending) == 0 || n > quickScan && t.now < m.nextScan && len(m.pending) < maxPending {
		return
	}
	t.epoch++
	for _, e := range t.entries.list() {
		if (e.state.cached() || e.state == retired) && m.concern(e) {
			t.withdraw(e, tally.CauseMoved)
		}
	}
	m.pending, m.nextScan = nil, t.now+time.Duration(n)*scanPause
	t.expire()
}

package testbed

import (
	"math"
	"slices"
	"sync"
	"time"

	"ovs-lru/internal/openflow"
)

// noFlow is the flow of a marker that only tests whether the switch is idle.
const noFlow = math.MaxUint32

// tap is the relay next to a switch. It reports to the ledger, and can send
// packets of its own into the switch.
//
// A marker is a packet that the tap sends to the controller port. The switch
// queues it behind all earlier packet-ins, so its return proves that these
// have arrived. A barrier reply would overtake them.
type tap struct {
	relay
	sw      int
	ledger  *ledger
	stepped bool
	// last is whether the controller is next, and not the flow cache.
	last        bool
	longTimeout bool

	changed chan struct{} // holds a token after state has changed; never closed

	mu         sync.Mutex
	state      tapState
	unanswered map[uint32]int   // packet-ins by flow, with a stopped clock
	missCookie map[uint8]uint64 // of the table-miss entry, by table
}

// tapState is what others wait for.
type tapState struct {
	ready         bool
	markers       int // that have come back
	unanswered    int
	announcements int // unanswered
	adds          int
	idleTimeout   uint16    // the latest above 0 that the controller has set
	addedSince    bool      // an add has followed the latest packet-in
	lastHeard     time.Time // from the controller
}

// update changes the state, and wakes the one goroutine that may be waiting.
func (p *tap) update(change func(s *tapState)) {
	p.mu.Lock()
	change(&p.state)
	p.mu.Unlock()
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

func (p *tap) snapshot() tapState {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state
}

// send queues a frame as if it had arrived on a port.
func (p *tap) send(inPort, outPort uint32, frame []byte) error {
	return p.toSwitch.SendXID(0, openflow.PacketOut{
		BufferID: openflow.NoBuffer, InPort: inPort, Actions: []openflow.Action{openflow.Output(outPort)}, Data: frame,
	})
}

func (p *tap) sendMarker(flow uint32) error {
	return p.send(openflow.PortController, openflow.PortController, markerFrame(flow))
}

func (p *tap) fromSwitch(m openflow.Message) (bool, error) {
	switch m.Type() {
	case openflow.TypePacketIn:
		return p.packetIn(m)
	case openflow.TypeError:
		if refusal, err := openflow.ParseError(m); err == nil && refusal.TableFull() {
			p.ledger.refused(p.sw)
		}
	}
	return true, nil
}

func (p *tap) packetIn(m openflow.Message) (bool, error) {
	in, err := openflow.ParsePacketIn(m)
	if err != nil {
		return false, err
	}
	magic, flow := identify(in.Data)
	switch {
	case magic == markerMagic && flow == noFlow:
		p.update(func(s *tapState) { s.markers++ })
		return false, nil
	case magic == markerMagic:
		p.ledger.installed(p.sw, flow, time.Now().Add(revalidationTime))
		return false, nil
	case magic == packetMagic:
		p.ledger.missed(p.sw, flow, time.Now())
		if p.last {
			p.ledger.asked(p.sw, flow)
		}
	case !isARP(in.Data):
		return true, nil
	}
	p.update(func(s *tapState) {
		s.addedSince = false
		if magic != packetMagic {
			s.announcements++
		} else if p.stepped {
			p.unanswered[flow]++
			s.unanswered++
		}
		// Open vSwitch gives every miss of a packet that came by packet-out
		// the reason "action". From a port it would have been "no match".
		if cookie, ok := p.missCookie[in.Table]; ok && cookie == in.Cookie && m.Version() == openflow.Version13 {
			const reasonOffset = 14
			m[reasonOffset] = byte(openflow.ReasonNoMatch)
		}
	})
	return true, p.ledger.packetIn(p.sw)
}

func (p *tap) fromController(m openflow.Message) (bool, error) {
	switch m.Type() {
	case openflow.TypeFlowMod:
		// The switch is the judge of a message that does not parse.
		if mod, err := openflow.ParseFlowMod(m); err == nil && mod.Command == openflow.FlowAdd {
			return false, p.add(m, mod)
		}
	case openflow.TypePacketOut:
		if out, err := openflow.ParsePacketOut(m); err == nil {
			if magic, flow := identify(out.Data); magic == packetMagic {
				if slices.ContainsFunc(out.Actions, sendsToTable) {
					p.ledger.resubmitted(p.sw)
				}
				return false, p.answer(m, flow)
			} else if isARP(out.Data) {
				p.update(func(s *tapState) { s.announcements-- })
			}
		}
	}
	p.update(func(s *tapState) { s.lastHeard = time.Now() })
	return true, nil
}

func sendsToTable(a openflow.Action) bool {
	return a.Type == openflow.ActionOutput && a.Port == openflow.PortTable
}

// add passes on a new entry. Like answer, it queues the message before it tells
// anyone, so that it stays ahead of the packets that they send next.
func (p *tap) add(m openflow.Message, mod openflow.FlowMod) error {
	if p.longTimeout && mod.IdleTimeout > 0 {
		offset := map[openflow.Version]int{openflow.Version10: 58, openflow.Version13: 26}[m.Version()]
		be.PutUint16(m[offset:], math.MaxUint16)
	}
	if err := p.toSwitch.Write(m); err != nil {
		return err
	}
	p.ledger.added(p.sw)
	p.update(func(s *tapState) {
		s.adds++
		s.addedSince, s.lastHeard = true, time.Now()
		if mod.IdleTimeout > 0 {
			s.idleTimeout = mod.IdleTimeout
		}
		if mod.Priority == 0 && len(mod.Match) == 0 {
			p.missCookie[mod.Table] = mod.Cookie
		}
	})
	return nil
}

// answer passes on the packet-out that ends a miss.
func (p *tap) answer(m openflow.Message, flow uint32) error {
	if err := p.toSwitch.Write(m); err != nil {
		return err
	}
	if !p.stepped {
		return p.sendMarker(flow)
	}
	p.update(func(s *tapState) {
		if p.unanswered[flow] > 0 {
			p.unanswered[flow]--
			s.unanswered--
		}
	})
	return nil
}

// closeMisses ends the installation of every flow that has missed since the
// last call, answered or not.
func (p *tap) closeMisses() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for flow := range p.unanswered {
		p.ledger.installed(p.sw, flow, time.Time{})
	}
	clear(p.unanswered)
	p.state.unanswered = 0
}

func (p *tap) hasMisses() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.unanswered) > 0
}

// missEntries returns the number of table-miss entries in table 0.
func (p *tap) missEntries() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, ok := p.missCookie[0]; ok {
		return 1
	}
	return 0
}

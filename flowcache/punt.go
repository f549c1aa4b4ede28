package flowcache

import (
	"slices"
	"time"

	"ovs-lru/internal/openflow"
)

// A packet-in with the reason "action" is usually deliberate. But a table miss has
// that reason too if its table-miss entry is of OpenFlow 1.0 or writes to the action
// set, or if the packet was one that we released. This file tells them apart.

// punts tracks whether the store knows of every other way to the controller.
type punts struct {
	doubted  time.Duration // the latest sign that it may not
	surveyed time.Duration // when the latest complete poll was sent
}

func (s *session) doubtPunts() { s.punts.doubted = s.now }

// knowsPunts allows for packet-ins that a poll's reply has overtaken.
func (s *session) knowsPunts() bool {
	return s.punts.surveyed > s.punts.doubted && s.now-s.punts.doubted > reportDelay
}

// notePunts follows an entry that the switch has or is given. e is what the store
// has of it, or nil. A packet-in can be traced to an entry only if that is
// remembered, and sends the packet as it matched it.
func (s *session) notePunts(ins instructions, e *entry) {
	if ins.mayPunt(s.version) && (e == nil || !e.punts || !ins.onlyOutputs()) {
		s.doubtPunts()
	}
}

// notePacketOut follows a packet that the controller may be sending to itself.
func (s *session) notePacketOut(m openflow.Message) {
	if out, err := openflow.ParsePacketOut(m); err != nil {
		s.doubtPunts()
	} else if out.InPort != openflow.PortController && out.InPort != openflow.PortAny {
		s.notePunts(instructions{openflow.Apply(out.Actions...)}, nil)
	}
}

// isMiss reports whether a packet-in with the reason "action" is a table miss. If
// only our release of the packet gave it that reason, m gets the usual one back.
func (s *session) isMiss(m openflow.Message, in *openflow.PacketIn, packet *pattern) bool {
	v10 := s.version == openflow.Version10
	miss := s.store.find(&pattern{table: in.Table}, 0)
	if miss == nil || miss.role != tableMiss || !v10 && miss.cookie != in.Cookie {
		return false
	}
	alwaysAction := v10 || miss.flowMod().Instructions[0].Type == openflow.InstructionWriteActions
	if !alwaysAction && s.now-s.lastRecirculated > recirculationTime ||
		slices.ContainsFunc(s.store.overlapping(packet, nil), func(e *entry) bool { return e != miss && e.punts }) {
		return false
	}
	switch {
	case !alwaysAction:
		const reasonOffset = 14
		m[reasonOffset] = byte(openflow.ReasonNoMatch)
		return true
	case in.InPort == openflow.PortController || in.InPort == openflow.PortAny:
		return false
	case s.knowsPunts():
		return true
	}
	// The controller must not be asked about an entry that it believes to exist.
	if e := s.store.owner(packet); e != nil && e.inactive {
		s.demote(e, causeTableMiss)
	}
	return false
}

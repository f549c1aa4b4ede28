package flowcache

import (
	"fmt"
	"slices"

	"ovs-lru/internal/openflow"
)

// change applies a message of the controller that may change flow tables.
func (s *session) change(m openflow.Message) error {
	switch m.Type() {
	case openflow.TypeFlowMod:
		f, err := openflow.ParseFlowMod(m)
		if err == nil {
			s.flowMod(&f, m)
		}
		return err
	case openflow.TypeGroupMod, openflow.TypeMeterMod:
		return s.groupOrMeterMod(m)
	case openflow.TypePortMod:
		return s.portMod(m)
	case openflow.TypeRoleRequest:
		const noChange = 0
		if p := m.Payload(); len(p) < 4 || be.Uint32(p) != noChange {
			s.flush(causeRole)
		}
	case openflow.TypeSetAsync:
		return s.setAsync(m)
	case openflow.TypeExperimenter:
		if changesFormats(m) {
			s.stopCaching("the controller switched to Open vSwitch's own message formats")
		} else {
			s.flush(causeUnknown)
		}
	default:
		s.flush(causeUnknown)
	}
	return nil
}

// payload returns the payload of m, which must have at least n bytes.
func payload(m openflow.Message, n int) ([]byte, error) {
	if len(m.Payload()) < n {
		return nil, fmt.Errorf("%w: type %d with only %d bytes", openflow.ErrMalformed, m.Type(), len(m))
	}
	return m.Payload(), nil
}

// changesFormats reports whether m is a Nicira extension after which flow-mods,
// packet-ins or FLOW_REMOVED no longer come or read as the standard says.
func changesFormats(m openflow.Message) bool {
	const (
		nicira                                                     = 0x2320
		flowFormat, tableID, packetInFormat, async, id, asyncProps = 12, 15, 16, 19, 20, 27
	)
	p := m.Payload()
	return len(p) >= 8 && be.Uint32(p) == nicira &&
		slices.Contains([]uint32{flowFormat, tableID, packetInFormat, async, id, asyncProps}, be.Uint32(p[4:]))
}

// groupOrMeterMod deletes the entries that use a deleted group or meter. The two
// messages start alike.
func (s *session) groupOrMeterMod(m openflow.Message) error {
	const remove = 2
	p, err := payload(m, 8)
	if err != nil || be.Uint16(p) != remove {
		return err
	}
	uses, reason := instructions.usesGroup, openflow.RemovedGroupDelete
	if m.Type() == openflow.TypeMeterMod {
		uses, reason = instructions.usesMeter, openflow.RemovedDelete
	}
	s.delete(slices.DeleteFunc(s.store.all(), func(e *entry) bool {
		return !uses(e.flowMod().Instructions, be.Uint32(p[4:]))
	}), reason, m)
	return nil
}

// setAsync notes which messages the controller wants as master or equal.
func (s *session) setAsync(m openflow.Message) error {
	p, err := payload(m, 24)
	if err != nil {
		return err
	}
	s.packetInMask, s.removedMask = be.Uint32(p), be.Uint32(p[16:])
	if !s.wantsMisses() {
		s.flush(causeTableMiss)
	}
	return nil
}

func (s *session) wantsMisses() bool { return s.packetInMask&(1<<openflow.ReasonNoMatch) != 0 }

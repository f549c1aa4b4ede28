package proof

import (
	"encoding/binary"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// tapMark becomes the first byte of the source address in a tap's copy, which
// is how the controller tells it from a miss.
const tapMark = 0xaa

const udpDstOffset = 36 // in a frame

// learnAction is the body of Open vSwitch's learn action, as lesson models it.
var learnAction = []byte{
	0, 0, 0x23, 0x20, 0, 16, // vendor, subtype
	0, 2, 0, 0, 0, 20, // idle and hard timeout, priority
	0, 0, 0, 0, 0x80, 0, 0, 0, // cookie
	0, 0, 1, 0, 0, 0, 0, 0, // flags, table, fin timeouts
	0x20, 16, 8, 0, 0, 0, 6, 2, 0, 0, // eth_type=0x800
	0, 32, 0, 0, 16, 4, 0, 0, 0, 0, 16, 4, 0, 0, // ip_dst as in the packet
	0x10, 16, 0, 0, 0, 2, 0, 0, // output to the packet's in_port
}

func (p packet) frame(t testing.TB) []byte {
	const ethDstLastByte = 5
	frame := sandboxtest.Frame(t, int(p[ipSrc]-fields[ipSrc].first), int(p[ipDst]-fields[ipDst].first))
	frame[ethDstLastByte] = byte(p[ethDst])
	binary.BigEndian.PutUint16(frame[udpDstOffset:], uint16(p[udpDst]))
	return frame
}

func (m pattern) wire() openflow.Match {
	var match openflow.Match
	isIP := false
	for i, f := range m {
		if f.mask == 0 {
			continue
		}
		if i >= ipSrc && !isIP {
			match, isIP = append(match, openflow.Exact(openflow.EthType, openflow.EthTypeIPv4)), true
		}
		if i == udpDst {
			match = append(match, openflow.Exact(openflow.IPProto, openflow.ProtoUDP))
		}
		match = append(match, openflow.Masked(fields[i].id, f.value, f.mask))
	}
	return match
}

func patternOf(match openflow.Match) pattern {
	var m pattern
	for i, field := range fields {
		if f, ok := match.Get(field.id); ok {
			m[i].value, m[i].mask = f.Uint(), field.full
			if f.Mask != nil {
				m[i].mask = openflow.Field{Value: f.Mask}.Uint()
			}
		}
	}
	return m
}

// wire returns the actions of a packet-out that does what a does.
func (a action) wire() []openflow.Action {
	toController := openflow.Output(openflow.PortController)
	switch a.kind {
	case output:
		return []openflow.Action{openflow.Output(a.port)}
	case flood:
		return []openflow.Action{openflow.Output(openflow.PortFlood)}
	case ask:
		return []openflow.Action{toController}
	case tap:
		return []openflow.Action{openflow.Output(a.port), openflow.SetField(openflow.EthSrc, tapMark<<40), toController}
	case next: // Open vSwitch's resubmit(,1).
		return []openflow.Action{{Type: openflow.ActionExperimenter, Data: []byte{0, 0, 0x23, 0x20, 0, 14, 0xff, 0xf8, 1, 0, 0, 0}}}
	case learn:
		return []openflow.Action{{Type: openflow.ActionExperimenter, Data: learnAction}, openflow.Output(a.port)}
	case badGroup:
		return []openflow.Action{{Type: openflow.ActionGroup, Data: []byte{0, 0, 0, 99}}}
	default:
		return nil
	}
}

func actionOf(instructions []openflow.Instruction) action {
	if len(instructions) == 0 {
		return action{kind: drop}
	}
	switch actions := instructions[0].Actions; {
	case instructions[0].Type == openflow.InstructionGoto:
		return action{kind: next}
	case actions[0].Type == openflow.ActionExperimenter:
		return action{learn, actions[1].Port}
	case len(actions) > 1:
		return action{tap, actions[0].Port}
	case actions[0].Port == openflow.PortController:
		return action{kind: ask}
	case actions[0].Port == openflow.PortFlood:
		return action{kind: flood}
	default:
		return action{output, actions[0].Port}
	}
}

func (m mod) wire() openflow.FlowMod {
	fm := openflow.NewFlowMod(m.command)
	fm.Table, fm.Priority, fm.Match = m.table, m.priority, m.match.wire()
	fm.Cookie, fm.CookieMask, fm.IdleTimeout, fm.HardTimeout = m.cookie, m.cookieMask, m.idle, m.hard
	if m.notify {
		fm.Flags |= openflow.FlagSendFlowRemoved
	}
	if m.checkOverlap {
		fm.Flags |= openflow.FlagCheckOverlap
	}
	if m.outPort != 0 {
		fm.OutPort = m.outPort
	}
	switch {
	case m.deletes() || m.action.kind == drop:
	case m.action.kind == next:
		fm.Instructions = []openflow.Instruction{openflow.Goto(1)}
	default:
		fm.Instructions = []openflow.Instruction{openflow.Apply(m.action.wire()...)}
	}
	return fm
}

func entryOf(stats openflow.FlowStats) entry {
	return entry{
		key:    key{stats.Table, stats.Priority, patternOf(stats.Match)},
		action: actionOf(stats.Instructions), cookie: stats.Cookie, idle: stats.IdleTimeout, hard: stats.HardTimeout,
		notify: stats.Flags&openflow.FlagSendFlowRemoved != 0,
	}
}

package openflow

import (
	"slices"
	"time"
)

// Values that stand for "none" or "every".
const (
	NoBuffer uint32 = 0xffffffff
	GroupAny uint32 = 0xffffffff
	TableAll uint8  = 0xff
)

// Command is what a FlowMod does.
type Command uint8

// Flow-mod commands.
const (
	FlowAdd Command = iota
	FlowModify
	FlowModifyStrict
	FlowDelete
	FlowDeleteStrict
)

// Flags of a FlowMod. In OpenFlow 1.0, the bit of FlagResetCounts marks an
// emergency entry.
const (
	FlagSendFlowRemoved uint16 = 1 << iota
	FlagCheckOverlap
	FlagResetCounts
)

// FlowMod adds, modifies or deletes entries. Start from NewFlowMod: zero is a
// real buffer, port and group.
type FlowMod struct {
	Command            Command
	Table              uint8 // in OpenFlow 1.0, Open vSwitch's use of the command's high byte
	Priority           uint16
	Match              Match
	Instructions       []Instruction
	Cookie, CookieMask uint64
	IdleTimeout        uint16 // seconds
	HardTimeout        uint16 // seconds
	Flags              uint16
	Importance         uint16 // from OpenFlow 1.4 on
	BufferID           uint32
	OutPort, OutGroup  uint32 // restrict a delete to entries that send there
}

// NewFlowMod returns a FlowMod that names no buffer, port or group.
func NewFlowMod(command Command) FlowMod {
	return FlowMod{Command: command, BufferID: NoBuffer, OutPort: PortAny, OutGroup: GroupAny}
}

func (f FlowMod) encode(e *encoder) {
	e.header(TypeFlowMod)
	if e.version == Version10 {
		if f.CookieMask != 0 || f.OutGroup != GroupAny {
			e.fail("no selection by cookie or group in this version")
		}
		f.Match.encode(e)
		e.u64(f.Cookie)
	} else {
		e.u64(f.Cookie)
		e.u64(f.CookieMask)
	}
	e.u8(f.Table)
	e.u8(uint8(f.Command))
	e.u16(f.IdleTimeout)
	e.u16(f.HardTimeout)
	e.u16(f.Priority)
	e.u32(f.BufferID)
	e.port(f.OutPort)
	if e.version == Version10 {
		e.u16(f.Flags)
	} else {
		e.u32(f.OutGroup)
		e.u16(f.Flags)
		e.u16(f.Importance)
		f.Match.encode(e)
	}
	e.instructions(f.Instructions)
}

// Rewrite encodes f, which was parsed from original and then changed in anything
// but its match. It keeps the match byte for byte: some OpenFlow 1.0 switches
// tell entries apart by members that parsing ignores.
func (f FlowMod) Rewrite(original Message, xid uint32) (Message, error) {
	m, err := Encode(original.Version(), xid, f)
	if err == nil && m.Version() == Version10 {
		copy(m.Payload(), original.Payload()[:match10Len])
	}
	return m, err
}

// Offsets in a flow-mod. In OpenFlow 1.0 the members are further on, behind the match.
const (
	flowModCommand, flowModHardTimeout, flowModBuffer, flowModFlags, flowModMatch = 25, 28, 32, 44, 48
	flowModShift10, flowModFlags10, flowModActions10                              = 32, 70, 72
)

// AddAgain returns a copy of a flow-mod that parses, as an add with the given
// hard timeout that releases no buffer and checks no overlap. It is much faster
// than ParseFlowMod and Rewrite. OpenFlow 1.0 always resets the counters.
func AddAgain(original Message, hardTimeout uint16, resetCounts bool) Message {
	m := slices.Clone(original)
	members, flagsAt := m, flowModFlags
	if m.Version() == Version10 {
		members, flagsAt, resetCounts = m[flowModShift10:], flowModFlags10, false
	}
	members[flowModCommand] = byte(FlowAdd)
	be.PutUint16(members[flowModHardTimeout:], hardTimeout)
	be.PutUint32(members[flowModBuffer:], NoBuffer)
	flags := be.Uint16(m[flagsAt:]) &^ (FlagCheckOverlap | FlagResetCounts)
	if resetCounts {
		flags |= FlagResetCounts
	}
	be.PutUint16(m[flagsAt:], flags)
	return m
}

// InstructionsOf returns the instructions of a flow-mod that parses.
func InstructionsOf(m Message) []Instruction {
	start := flowModActions10
	if m.Version() != Version10 {
		n := int(be.Uint16(m[flowModMatch+2:]))
		start = flowModMatch + n + padding(n)
	}
	d := decoder{buf: m[start:], version: m.Version(), err: new(error)}
	return d.instructions()
}

// ParseFlowMod parses a flow-mod.
func ParseFlowMod(m Message) (FlowMod, error) {
	return decode(m, TypeFlowMod, "flow-mod", func(d decoder) (f FlowMod) {
		if d.version == Version10 {
			f.Match, f.Cookie = d.match(), d.u64()
		} else {
			f.Cookie, f.CookieMask = d.u64(), d.u64()
		}
		f.Table, f.Command = d.u8(), Command(d.u8())
		f.IdleTimeout, f.HardTimeout, f.Priority = d.u16(), d.u16(), d.u16()
		f.BufferID, f.OutPort = d.u32(), d.port()
		if d.version == Version10 {
			f.OutGroup, f.Flags = GroupAny, d.u16()
			if *d.err == nil && RawMatchOf(m).Exact() {
				f.Priority = ExactPriority10
			}
		} else {
			f.OutGroup, f.Flags, f.Importance = d.u32(), d.u16(), d.u16()
			f.Match = d.match()
		}
		f.Instructions = d.instructions()
		return f
	})
}

// RemovedReason says why an entry left its table.
type RemovedReason uint8

// Reasons for a FlowRemoved. The last two are new in OpenFlow 1.4.
const (
	RemovedIdleTimeout RemovedReason = iota
	RemovedHardTimeout
	RemovedDelete
	RemovedGroupDelete
	RemovedMeterDelete
	RemovedEviction
)

// FlowRemoved reports the end of an entry that had FlagSendFlowRemoved.
// OpenFlow 1.0 carries no Table or HardTimeout.
type FlowRemoved struct {
	Reason                   RemovedReason
	Table                    uint8
	Priority                 uint16
	Match                    Match
	RawMatch                 RawMatch // if set, it is written in place of Match
	Cookie                   uint64
	Duration                 time.Duration
	IdleTimeout, HardTimeout uint16
	Packets, Bytes           uint64
}

func (f FlowRemoved) encode(e *encoder) {
	e.header(TypeFlowRemoved)
	switch e.version {
	case Version15:
		e.u8(f.Table)
		e.u8(uint8(f.Reason))
		e.u16(f.Priority)
		e.u16(f.IdleTimeout)
		e.u16(f.HardTimeout)
		e.u64(f.Cookie)
		f.Match.encode(e)
		e.oxs(oxs{duration: f.Duration, packets: f.Packets, bytes: f.Bytes}, oxsDuration, oxsPackets, oxsBytes)
		return
	case Version10:
		f.Table, f.HardTimeout = 0, 0
		e.rawMatch10(f.Match, f.RawMatch)
	}
	e.u64(f.Cookie)
	e.u16(f.Priority)
	e.u8(uint8(f.Reason))
	e.u8(f.Table)
	e.duration(f.Duration)
	e.u16(f.IdleTimeout)
	e.u16(f.HardTimeout)
	e.u64(f.Packets)
	e.u64(f.Bytes)
	if e.version != Version10 {
		f.Match.encode(e)
	}
}

// ParseFlowRemoved parses a flow-removed message.
func ParseFlowRemoved(m Message) (FlowRemoved, error) {
	return decode(m, TypeFlowRemoved, "flow-removed", func(d decoder) (f FlowRemoved) {
		switch d.version {
		case Version15:
			f.Table, f.Reason, f.Priority = d.u8(), RemovedReason(d.u8()), d.u16()
			f.IdleTimeout, f.HardTimeout, f.Cookie, f.Match = d.u16(), d.u16(), d.u64(), d.match()
			stats := d.oxs()
			f.Duration, f.Packets, f.Bytes = stats.duration, stats.packets, stats.bytes
			return f
		case Version10:
			f.Match, f.RawMatch = d.rawMatch10()
		}
		f.Cookie, f.Priority, f.Reason, f.Table = d.u64(), d.u16(), RemovedReason(d.u8()), d.u8()
		f.Duration, f.IdleTimeout, f.HardTimeout = d.duration(), d.u16(), d.u16()
		f.Packets, f.Bytes = d.u64(), d.u64()
		if d.version == Version10 {
			f.Table, f.HardTimeout = 0, 0
		} else {
			f.Match = d.match()
		}
		return f
	})
}

func (e *encoder) duration(t time.Duration) {
	e.u32(uint32(t / time.Second))
	e.u32(uint32(t % time.Second))
}

func (d *decoder) duration() time.Duration {
	return time.Duration(d.u32())*time.Second + time.Duration(d.u32())%time.Second
}

package tables

import (
	"fmt"
	"slices"

	"ovs-lru/internal/openflow"
)

// Commands and flags of a flow-mod.
const (
	commandAdd          = 0
	commandDelete       = 3
	commandDeleteStrict = 4

	flagCheckOverlap = 1 << 1
	flagResetCounts  = 1 << 2
)

const allTables = 0xff

// flow is an entry as one version of OpenFlow puts it. Its match and its instructions stay
// the switch's own bytes, so that fields and actions need no code here.
type flow struct {
	version              openflow.Version
	table                uint8
	priority, idle, hard uint16
	flags, importance    uint16 // dumps have these only from OpenFlow 1.3 and 1.4 on
	cookie               uint64
	match, instructions  []byte // the match without its padding
}

// everything returns the flow that matches each packet in a table.
func everything(v openflow.Version, table uint8) flow {
	f := flow{version: v, table: table}
	if v != openflow.Version10 {
		f.match = []byte{0, 1, 0, 4}
	}
	return f
}

func (s *session) flows(v openflow.Version) ([]flow, error) {
	kind, request := uint16(1), slices.Concat([]byte{allTables}, pad(3), u32(openflow.PortAny), u32(openflow.GroupAny),
		pad(20), everything(v, 0).match, pad(4))
	if v == openflow.Version10 {
		kind, request = 0, slices.Concat(u16(0xffff), pad(2), []byte{allTables}, pad(3))
	}
	records, err := s.records(v, kind, 48, request)
	flows := make([]flow, len(records))
	for i := 0; i < len(records) && err == nil; i++ {
		flows[i], err = parseFlow(v, records[i])
	}
	if err != nil {
		return nil, fmt.Errorf("read the flows in %v: %w", v, err)
	}
	return flows, nil
}

func parseFlow(v openflow.Version, r []byte) (f flow, err error) {
	word := func(at int) uint16 {
		if at+2 > len(r) {
			err = openflow.ErrMalformed
			return 0
		}
		return be.Uint16(r[at:])
	}
	// cut takes n bytes and their padding off the start of r.
	cut := func(n uint16) (part []byte) {
		if padded := (int(n) + 7) &^ 7; padded <= len(r) {
			part, r = r[:n], r[padded:]
		} else {
			err = openflow.ErrMalformed
		}
		return part
	}
	f = flow{version: v, table: r[2], priority: word(12), idle: word(14), hard: word(16), cookie: be.Uint64(r[24:])}
	switch v {
	case openflow.Version10:
		n := word(18)
		cut(48)
		f.match = cut(n)
	case openflow.Version15:
		f = flow{
			version: v, table: r[4], priority: word(6), idle: word(8), hard: word(10),
			flags: word(12), importance: word(14), cookie: be.Uint64(r[16:]),
		}
		cut(24)
		f.match = cut(word(2))
		cut(word(2)) // the counters
	default:
		f.flags, f.importance = word(18), word(20)
		cut(48)
		f.match = cut(word(2))
	}
	f.instructions = r
	return f, err
}

// inherit gives f the flags and the importance that a dump in a newer version showed. It
// reports whether f's version has room for all that affects the entry.
func (f *flow) inherit(newer flow) (whole bool) {
	f.flags = newer.flags
	switch f.version {
	case openflow.Version10, version11:
		f.flags &= flagResetCounts - 1
	case version12:
		f.flags &= flagResetCounts<<1 - 1
	}
	if f.version >= openflow.Version14 {
		f.importance = newer.importance
	}
	return (f.flags^newer.flags)&^flagResetCounts == 0 && f.importance == newer.importance
}

// add returns the messages that add f.
func (f flow) add() []openflow.Message {
	if f.flags&flagCheckOverlap == 0 {
		return []openflow.Message{f.mod(commandAdd)}
	}
	// An entry that overlaps this one may have come after it. The switch does not look for
	// overlaps when an entry replaces its twin.
	twin := f
	twin.flags &^= flagCheckOverlap
	return []openflow.Message{twin.mod(commandAdd), f.mod(commandAdd)}
}

func (f flow) mod(command uint8) openflow.Message {
	cookie := be.AppendUint64(nil, f.cookie)
	common := slices.Concat([]byte{f.table, command}, u16(f.idle), u16(f.hard), u16(f.priority), u32(openflow.NoBuffer))
	body := slices.Concat(f.match, pad(-len(f.match)&7), f.instructions)
	if f.version == openflow.Version10 {
		return niciraMessage(f.version, nxFlowMod, cookie, common, u16(0xffff), u16(f.flags), u16(uint16(len(f.match))), pad(6), body)
	}
	return message(f.version, openflow.TypeFlowMod, cookie, pad(8), common,
		u32(openflow.PortAny), u32(openflow.GroupAny), u16(f.flags), u16(f.importance), body)
}

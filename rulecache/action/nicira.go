package action

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
)

// Open vSwitch's own actions, as numbered in its lib/ofp-actions.c.
const (
	niciraVendor = 0x00002320

	nxRegMove       = 6
	nxNote          = 8
	nxResubmitTable = 14
	nxRegLoad2      = 33
	nxConntrack     = 35
)

// bareNicira has those that take no argument.
var bareNicira = map[string]uint16{"pop_queue": 5, "exit": 17, "ct_clear": 43}

func nicira(subtype uint16, body []byte) openflow.Action {
	header := be.AppendUint16(be.AppendUint32(nil, niciraVendor), subtype)
	return openflow.Action{Type: openflow.ActionExperimenter, Data: append(header, body...)}
}

func (p *parser) note(arg string) error {
	const longest = 1024
	text, err := hex.DecodeString(strings.ReplaceAll(arg, ".", ""))
	if err != nil || len(text) > longest {
		return fmt.Errorf("%.40q is not up to %d pairs of hexadecimal digits", arg, longest)
	}
	return p.apply(nicira(nxNote, text))
}

// move reads FIELD[SPAN]->FIELD[SPAN].
func (p *parser) move(arg string) error {
	from, to, _ := strings.Cut(arg, "->")
	src, err := parseSubfield(from, func(name string) (match.Field, error) { return match.Lookup(name, p.packet) })
	if err != nil {
		return err
	}
	dst, err := parseSubfield(to, p.writable)
	if err != nil {
		return err
	}
	if src.bits != dst.bits {
		return fmt.Errorf("the source has %d bits and the destination %d", src.bits, dst.bits)
	}
	body := be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, src.bits), src.offset), dst.offset)
	return p.apply(nicira(nxRegMove, be.AppendUint32(be.AppendUint32(body, src.header), dst.header)))
}

// A subfield is a run of bits in the field with an OXM header.
type subfield struct {
	header       uint32
	offset, bits uint16
}

func parseSubfield(text string, lookup func(string) (match.Field, error)) (subfield, error) {
	name, span, _ := strings.Cut(strings.TrimSuffix(text, "]"), "[")
	f, err := lookup(name)
	if err != nil {
		return subfield{}, err
	}
	field, width := f.OXM()
	// The names of these stand for several fields of the switch, of different widths.
	if field.Experimenter != 0 || f == match.VLANID || field.ID == openflow.InPort {
		return subfield{}, fmt.Errorf("%s cannot be moved", name)
	}
	first, last, err := parseSpan(span, width)
	return subfield{uint32(field.ID)<<9 | uint32(width+7)/8, uint16(first), uint16(last - first + 1)}, err
}

func (p *parser) resubmit(arg string) error {
	const samePort = 0xfff8
	number, ok := strings.CutPrefix(arg, ",")
	if !ok {
		return errors.New("only the form resubmit(,TABLE) is supported")
	}
	table, err := parseTable(number)
	if err != nil {
		return err
	}
	return p.apply(nicira(nxResubmitTable, append(be.AppendUint16(nil, samePort), table)))
}

func (p *parser) conntrack(arg string) error {
	const commit, force, noTable = 1, 2, 0xff
	if !match.IPProto.AppliesTo(p.packet) {
		return errors.New("it needs a match on ip or ipv6")
	}
	options, err := match.Split(arg)
	if err != nil {
		return err
	}
	var flags uint16
	var zone uint64
	table := uint8(noTable)
	for _, option := range options {
		switch option.Key {
		case "commit":
			flags |= commit
		case "force":
			flags |= force
		case "zone":
			zone, err = match.ParseNumber(option.Value, 16)
		case "table":
			table, err = parseTable(option.Value)
		default:
			err = fmt.Errorf("option %.40q is not one of commit, force, zone and table", option.Key)
		}
		if err != nil {
			return err
		}
	}
	if flags == force {
		return errors.New("force needs commit")
	}
	body := make([]byte, 14)
	be.PutUint16(body, flags)
	be.PutUint16(body[6:], uint16(zone))
	body[8] = table
	return p.apply(nicira(nxConntrack, body))
}

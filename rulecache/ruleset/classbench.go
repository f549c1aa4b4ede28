package ruleset

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/action"
	"ovs-lru/rulecache/match"
)

// anyIPv4 is where every ClassBench rule and header starts from.
var anyIPv4 = match.Match{}.WithExact(match.EthType, openflow.EthTypeIPv4)

// A classBenchParser reads lines such as
//
//	@10.0.0.0/8 192.0.2.0/24 0 : 65535 80 : 80 0x06/0xFF 0x1000/0x1000
//
// in which the last column, the flags, may be missing.
type classBenchParser struct {
	actions *action.List
	err     error // of reading the actions
}

func newClassBenchParser(actions string) *classBenchParser {
	list, err := action.Parse(actions, anyIPv4)
	if err == nil && list.Clauses != nil {
		err = errors.New("a conjunction needs priorities, which only a flow file has")
	}
	if err != nil {
		err = fmt.Errorf("the actions for ClassBench rules: %w", err)
	}
	return &classBenchParser{list, err}
}

// A filter is a ClassBench rule.
type filter struct {
	addresses       match.Match
	src, dst        portRange
	protocol, flags masked
}

type portRange struct{ low, high uint64 }

var anyPort = portRange{0, 0xffff}

type masked struct{ value, mask uint64 }

func parseClassBench(text, actions string) (*Policy, error) {
	p, parser := &Policy{}, newClassBenchParser(actions)
	for number, line := range lines(text) {
		if !strings.HasPrefix(line, "@") && (isFurniture(line) || p.Rules == nil && p.passOverProse(number, line)) {
			continue
		}
		rule, err := parser.parse(line)
		if err := p.add(number, rule, err); err != nil {
			return nil, err
		}
	}
	return p, p.arrangeByPosition()
}

func (p *classBenchParser) parse(line string) (Rule, error) {
	if p.err != nil {
		return Rule{}, p.err
	}
	f, err := parseFilter(line)
	if err != nil {
		return Rule{}, err
	}
	entries, err := f.entries()
	return Rule{Entries: entries, Actions: p.actions}, err
}

func parseFilter(line string) (f filter, err error) {
	line, marked := strings.CutPrefix(line, "@")
	columns := strings.Fields(strings.ReplaceAll(line, ":", " : "))
	if !marked || len(columns) < 9 || len(columns) > 10 || columns[3] != ":" || columns[6] != ":" {
		return f, errors.New(`a ClassBench rule is "@SOURCE/LENGTH DESTINATION/LENGTH LOW : HIGH LOW : HIGH PROTOCOL/MASK [FLAGS/MASK]"`)
	}
	if f.addresses, err = match.Parse([]match.Pair{{Key: "ip"}, {Key: "nw_src", Value: columns[0]}, {Key: "nw_dst", Value: columns[1]}}); err != nil {
		return f, err
	}
	if f.src, err = parsePortRange(columns[2], columns[4]); err != nil {
		return f, err
	}
	if f.dst, err = parsePortRange(columns[5], columns[7]); err != nil {
		return f, err
	}
	if f.protocol, err = parseMasked(columns[8], 8); err != nil {
		return f, fmt.Errorf("protocol: %w", err)
	}
	if len(columns) == 10 {
		if f.flags, err = parseMasked(columns[9], 16); err != nil {
			return f, fmt.Errorf("flags: %w", err)
		}
	}
	return f, nil
}

func parsePortRange(lowText, highText string) (portRange, error) {
	low, errLow := strconv.ParseUint(lowText, 10, 16)
	high, errHigh := strconv.ParseUint(highText, 10, 16)
	if errLow != nil || errHigh != nil || low > high {
		return portRange{}, fmt.Errorf("%.40q is not a range of ports from 0 to 65535", lowText+" : "+highText)
	}
	return portRange{low, high}, nil
}

func parseMasked(text string, width int) (masked, error) {
	valueText, maskText, _ := strings.Cut(text, "/")
	value, errValue := match.ParseNumber(valueText, width)
	mask, errMask := match.ParseNumber(maskText, width)
	if errValue != nil || errMask != nil {
		return masked{}, fmt.Errorf("%.40q is not a value and a mask of %d bits", text, width)
	}
	return masked{value & mask, mask}, nil
}

// entries expands f into what OpenFlow can say. Ports under any protocol apply
// to each protocol that has them. No packet of another protocol meets a
// condition on ports.
func (f filter) entries() ([]match.Match, error) {
	if f.protocol.mask != 0 && f.protocol.mask != match.IPProto.Full() {
		return nil, fmt.Errorf("protocol mask %#x: OpenFlow allows only 0x00 and 0xff", f.protocol.mask)
	}
	m, err := withFlags(f.addresses.With(match.IPProto, f.protocol.value, f.protocol.mask), f.flags)
	if err != nil {
		return nil, fmt.Errorf("flags %#04x/%#04x: %w", f.flags.value, f.flags.mask, err)
	}
	if f.src == anyPort && f.dst == anyPort {
		return []match.Match{m}, nil
	}
	var entries []match.Match
	for _, protocol := range []uint64{openflow.ProtoTCP, openflow.ProtoUDP, openflow.ProtoSCTP} {
		if protocol&f.protocol.mask != f.protocol.value {
			continue
		}
		srcField, dstField, _ := match.Ports(protocol)
		base := m.WithExact(match.IPProto, protocol)
		for _, src := range f.src.prefixes() {
			for _, dst := range f.dst.prefixes() {
				entries = append(entries, base.With(srcField, src.value, src.mask).With(dstField, dst.value, dst.mask))
			}
		}
	}
	return slices.Clone(entries), nil // without the room that append left
}

// withFlags adds ClassBench's flags column to m. Its upper byte is TCP's flags
// or ICMP's type, and its lower byte is ICMP's code.
func withFlags(m match.Match, flags masked) (match.Match, error) {
	upper, lower := masked{flags.value >> 8, flags.mask >> 8}, masked{flags.value & 0xff, flags.mask & 0xff}
	switch {
	case flags.mask == 0:
		return m, nil
	case m.Is(match.IPProto, openflow.ProtoTCP):
		if lower.mask != 0 {
			return nil, errors.New("ClassBench keeps TCP's flags in the upper byte, so that ACK is 0x1000/0x1000")
		}
		return m.With(match.TCPFlags, upper.value, upper.mask), nil
	case m.Is(match.IPProto, openflow.ProtoICMP):
		if upper.mask%0xff != 0 || lower.mask%0xff != 0 {
			return nil, errors.New("OpenFlow cannot match part of an ICMP type or code")
		}
		return m.With(match.ICMPType, upper.value, upper.mask).With(match.ICMPCode, lower.value, lower.mask), nil
	}
	return nil, errors.New("only TCP and ICMP rules can have flags")
}

// prefixes returns the fewest disjoint prefixes that make up r.
func (r portRange) prefixes() []masked {
	var prefixes []masked
	for low := r.low; low <= r.high; {
		size := uint64(1) << min(bits.TrailingZeros64(low), bits.Len64(r.high-low+1)-1)
		prefixes = append(prefixes, masked{low, anyPort.high &^ (size - 1)})
		low += size
	}
	return prefixes
}

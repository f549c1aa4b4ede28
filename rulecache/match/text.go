package match

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"ovs-lru/internal/openflow"
)

// A Pair is one item of a flow in ovs-ofctl's syntax: key, key=value,
// key:value or key(value).
type Pair struct{ Key, Value string }

// Split cuts text into its pairs, which commas or blanks separate.
func Split(text string) ([]Pair, error) {
	var pairs []Pair
	depth, start := 0, 0
	for i, c := range text + "," {
		switch {
		case c == '(':
			depth++
		case c == ')':
			if depth--; depth < 0 {
				return nil, errors.New(`a ")" has no "("`)
			}
		case depth == 0 && (c == ',' || c == ' ' || c == '\t'):
			if i > start {
				pairs = append(pairs, cutPair(text[start:i]))
			}
			start = i + 1
		}
	}
	if depth > 0 {
		return nil, errors.New(`a "(" has no ")"`)
	}
	return pairs, nil
}

func cutPair(item string) Pair {
	i := strings.IndexAny(item, "=:(")
	switch {
	case i < 0:
		return Pair{Key: item}
	case item[i] == '(':
		return Pair{item[:i], strings.TrimSuffix(item[i+1:], ")")}
	default:
		return Pair{item[:i], item[i+1:]}
	}
}

// A shorthand is a word that stands for an Ethernet type and, unless it is 0,
// an IP protocol.
type shorthand struct {
	name              string
	ethType, protocol uint64
}

// shorthands are in order of preference for writing.
var shorthands = []shorthand{
	{"tcp", openflow.EthTypeIPv4, openflow.ProtoTCP},
	{"udp", openflow.EthTypeIPv4, openflow.ProtoUDP},
	{"sctp", openflow.EthTypeIPv4, openflow.ProtoSCTP},
	{"icmp", openflow.EthTypeIPv4, openflow.ProtoICMP},
	{"tcp6", openflow.EthTypeIPv6, openflow.ProtoTCP},
	{"udp6", openflow.EthTypeIPv6, openflow.ProtoUDP},
	{"sctp6", openflow.EthTypeIPv6, openflow.ProtoSCTP},
	{"icmp6", openflow.EthTypeIPv6, openflow.ProtoICMPv6},
	{"ip", openflow.EthTypeIPv4, 0},
	{"ipv4", openflow.EthTypeIPv4, 0},
	{"ip4", openflow.EthTypeIPv4, 0},
	{"ipv6", openflow.EthTypeIPv6, 0},
	{"ip6", openflow.EthTypeIPv6, 0},
	{"igmp", openflow.EthTypeIPv4, 2}, // some releases print it and none reads it, so it comes after ip
	{"arp", openflow.EthTypeARP, 0},
	{"rarp", openflow.EthTypeRARP, 0},
	{"mpls", ethTypeMPLS, 0},
	{"mplsm", ethTypeMPLSMulticast, 0},
}

// fieldsByName lists the fields that a name may mean. The rest of the match
// decides which: tp_dst is a TCP port under tcp and a UDP port under udp.
var fieldsByName = func() map[string][]Field {
	byName := map[string][]Field{}
	for f := range specs {
		for _, name := range specs[f].names {
			byName[name] = append(byName[name], Field(f))
		}
	}
	return byName
}()

// Lookup returns the field that name means for the packets in m.
func Lookup(name string, m Match) (Field, error) {
	fields := fieldsByName[name]
	if fields == nil {
		return 0, fmt.Errorf("field %.40q is unknown or unsupported", name)
	}
	var needs []string
	for _, f := range fields {
		if f.AppliesTo(m) {
			return f, nil
		}
		needs = append(needs, specs[f].needs.text)
	}
	return 0, fmt.Errorf("%s needs a match on %s", name, strings.Join(needs, " or "))
}

func (m Match) withWide(f Field, value, mask wide) Match {
	if specs[f].bits > 64 {
		return m.With(f, value.hi, mask.hi).With(f+1, value.lo, mask.lo)
	}
	return m.With(f, value.lo, mask.lo)
}

// A condition is a term of a whole field, which may be wider than 64 bits.
type condition struct {
	field       Field
	value, mask wide
}

// conditions yields m's terms with the halves of 128-bit fields joined.
func (m Match) conditions() iter.Seq[condition] {
	return func(yield func(condition) bool) {
		for i, t := range m {
			c := condition{t.Field, wide{lo: t.Value}, wide{lo: t.Mask}}
			if specs[t.Field].bits == 0 {
				c.field--
			}
			if specs[c.field].bits > 64 {
				if i > 0 && m[i-1].Field == c.field {
					continue
				}
				c.value.hi, c.mask.hi = m.Get(c.field)
				c.value.lo, c.mask.lo = m.Get(c.field + 1)
			}
			if !yield(c) {
				return
			}
		}
	}
}

// String returns m in ovs-ofctl's syntax. Equal matches give equal strings.
func (m Match) String() string { return m.Text("") }

// Text is String with a name, unless that is empty, for the number of in_port.
func (m Match) Text(inPortName string) string {
	var items []string
	var short shorthand
	if kind, _ := m.Get(packetType); kind != 0 {
		short.ethType, _ = m.Get(EthType) // packet_type says it
	} else if i := slices.IndexFunc(shorthands, m.has); i >= 0 {
		short, items = shorthands[i], append(items, shorthands[i].name)
	}
	id, idMask := m.Get(VLANID)
	pcp, pcpMask := m.Get(VLANPCP)
	for c := range m.conditions() {
		switch {
		case c.field == EthType && short.ethType != 0, c.field == IPProto && short.protocol != 0, c.field == VLANPCP && idMask != 0:
		case c.field == inPort && inPortName != "":
			items = append(items, "in_port="+inPortName)
		case c.field == VLANID, c.field == VLANPCP:
			items = append(items, fmt.Sprintf("vlan_tci=%#x/%#x", id|pcp<<pcpShift, idMask|pcpMask<<pcpShift))
		case c.field == optionsPresent:
			items = append(items, m.bareOptions(c.mask.lo)...)
		default:
			items = append(items, specs[c.field].names[0]+"="+specs[c.field].format(c.value, c.mask))
		}
	}
	return strings.Join(items, ",")
}

func (m Match) has(s shorthand) bool {
	return m.Is(EthType, s.ethType) && (s.protocol == 0 || m.Is(IPProto, s.protocol))
}

// bareOptions names the tunnel options that must be present, with any value.
func (m Match) bareOptions(present uint64) (names []string) {
	for i := range Field(tunnelOptions) {
		if _, mask := m.Get(option0 + i); mask == 0 && present>>i&1 != 0 {
			names = append(names, specs[option0+i].names[0])
		}
	}
	return names
}

// ParseValue reads VALUE or VALUE/MASK in f's syntax, as a match on f alone.
func (f Field) ParseValue(text string) (Match, error) {
	value, mask, err := specs[f].parse(text)
	return Match{}.withWide(f, value, mask), err
}

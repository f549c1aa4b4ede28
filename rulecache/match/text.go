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
	{"arp", openflow.EthTypeARP, 0},
	{"rarp", openflow.EthTypeRARP, 0},
	{"mpls", 0x8847, 0},
	{"mplsm", 0x8848, 0},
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

// Parse reads the pairs of a match, in any order. It refuses a field whose
// prerequisite is missing, which ovs-ofctl would drop, widening the match.
func Parse(pairs []Pair) (Match, error) {
	var plain []Pair
	for _, p := range pairs {
		spelled, err := spellOut(p)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.Key, err)
		}
		plain = append(plain, spelled...)
	}
	slices.SortStableFunc(plain, func(a, b Pair) int { return firstField(a.Key) - firstField(b.Key) })

	var m Match
	for _, p := range plain {
		f, err := Lookup(p.Key, m)
		if err != nil {
			return nil, err
		}
		value, mask, err := specs[f].parse(p.Value)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.Key, err)
		}
		if f == arpOp && value.lo > 0xff {
			return nil, fmt.Errorf("%s: Open vSwitch matches no opcode above 255", p.Key)
		}
		if !m.Overlaps(Match{}.withWide(f, value, mask)) {
			return nil, fmt.Errorf("%s=%s contradicts another part of the match", p.Key, p.Value)
		}
		m = m.withWide(f, value, mask)
	}
	return m, nil
}

func firstField(name string) int {
	if fields := fieldsByName[name]; fields != nil {
		return int(fields[0])
	}
	return -1
}

// spellOut rewrites a shorthand or an OpenFlow 1.0 field in terms of the
// fields in specs.
func spellOut(p Pair) ([]Pair, error) {
	if i := slices.IndexFunc(shorthands, func(s shorthand) bool { return s.name == p.Key }); i >= 0 {
		pairs := []Pair{{"dl_type", fmt.Sprint(shorthands[i].ethType)}}
		if protocol := shorthands[i].protocol; protocol != 0 {
			pairs = append(pairs, Pair{"nw_proto", fmt.Sprint(protocol)})
		}
		return pairs, nil
	}
	if p.Value == "*" {
		return nil, nil
	}
	switch p.Key {
	case "nw_tos":
		dscp, err := TOSToDSCP(p.Value)
		return []Pair{{"ip_dscp", dscp}}, err
	case "dl_vlan":
		if id, err := ParseNumber(p.Value, 16); err == nil && id == 0xffff {
			return []Pair{{"vlan_vid", "0"}}, nil
		}
		id, err := ParseNumber(p.Value, 12)
		return []Pair{{"vlan_vid", fmt.Sprint(id | openflow.VLANPresent)}}, err
	case "dl_vlan_pcp":
		return []Pair{{"vlan_vid", "0x1000/0x1000"}, p}, nil
	case "vlan_tci":
		return splitTCI(p.Value)
	}
	return []Pair{p}, nil
}

const pcpShift = 13

func splitTCI(text string) ([]Pair, error) {
	value, mask, err := (&spec{bits: 16}).parse(text)
	if err != nil {
		return nil, err
	}
	pairs := []Pair{{"vlan_vid", fmt.Sprintf("%d/%d", value.lo&VLANID.Full(), mask.lo&VLANID.Full())}}
	untagged := value.lo == 0 && mask.lo&openflow.VLANPresent != 0
	if pcpMask := mask.lo >> pcpShift; pcpMask != 0 && !untagged {
		pairs = append(pairs, Pair{"vlan_pcp", fmt.Sprintf("%d/%d", value.lo>>pcpShift, pcpMask)})
	}
	return pairs, nil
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

// conditions yields m's terms with the halves of IPv6 addresses joined.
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
	for _, s := range shorthands {
		if m.Is(EthType, s.ethType) && (s.protocol == 0 || m.Is(IPProto, s.protocol)) {
			short, items = s, append(items, s.name)
			break
		}
	}
	for c := range m.conditions() {
		switch {
		case c.field == EthType && short.ethType != 0, c.field == IPProto && short.protocol != 0, c.field == VLANPCP:
		case c.field == inPort && inPortName != "":
			items = append(items, "in_port="+inPortName)
		case c.field == VLANID:
			pcp, pcpMask := m.Get(VLANPCP)
			items = append(items, fmt.Sprintf("vlan_tci=%#x/%#x", c.value.lo|pcp<<pcpShift, c.mask.lo|pcpMask<<pcpShift))
		default:
			items = append(items, specs[c.field].names[0]+"="+specs[c.field].format(c.value, c.mask))
		}
	}
	return strings.Join(items, ",")
}

// ParseValue reads VALUE or VALUE/MASK in f's syntax, as a match on f alone.
func (f Field) ParseValue(text string) (Match, error) {
	value, mask, err := specs[f].parse(text)
	return Match{}.withWide(f, value, mask), err
}

// Writable reports whether an action may change f.
func (f Field) Writable() bool { return !specs[f].readOnly }

package match

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ovs-lru/internal/openflow"
)

// Parse reads the pairs of a match, in any order. It refuses a field whose
// prerequisite is missing, which ovs-ofctl would drop, widening the match.
func Parse(pairs []Pair) (Match, error) {
	plain := make([]Pair, 0, len(pairs)+2)
	for _, p := range pairs {
		var err error
		if plain, err = spellOut(plain, p); err != nil {
			return nil, fmt.Errorf("%.40s: %w", p.Key, err)
		}
	}
	slices.SortStableFunc(plain, func(a, b Pair) int { return firstField(a.Key) - firstField(b.Key) })

	var m Match
	for _, p := range plain {
		terms, err := parsePair(p, m)
		if err != nil {
			return nil, err
		}
		if !m.Overlaps(terms) {
			return nil, fmt.Errorf("%s=%s contradicts another part of the match", p.Key, p.Value)
		}
		for _, t := range terms {
			m = m.With(t.Field, t.Value, t.Mask)
		}
	}
	return m, m.checkWhole()
}

// firstField orders pairs so that each follows its prerequisites.
func firstField(name string) int {
	if fields := fieldsByName[name]; fields != nil && fields[0] != packetType {
		return int(fields[0])
	}
	return -1
}

// parsePair returns what one pair asks of the packets in m.
func parsePair(p Pair, m Match) (Match, error) {
	if p.Key == "vlan_tci" {
		return parseTCI(p.Value)
	}
	f, err := Lookup(p.Key, m)
	if err != nil {
		return nil, err
	}
	var terms Match
	if f >= option0 {
		if terms = terms.With(optionsPresent, 1<<(f-option0), 1<<(f-option0)); p.Value == "" {
			return terms, nil
		}
	}
	value, mask, err := specs[f].parse(p.Value)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", p.Key, err)
	case f == arpOp && value.lo > 0xff:
		return nil, fmt.Errorf("%s: Open vSwitch matches no opcode above 255", p.Key)
	case f == packetType && value.lo>>16 == ethTypeNamespace:
		terms = terms.WithExact(EthType, value.lo&0xffff)
	}
	return terms.withWide(f, value, mask), nil
}

// ethTypeNamespace holds the packet types of packets without an Ethernet header.
const ethTypeNamespace = 1

// checkWhole refuses the fields that the switch would drop because of another.
func (m Match) checkWhole() error {
	kind, _ := m.Get(packetType)
	protocol, _ := m.Get(ctProto)
	for _, t := range m {
		switch {
		case kind != 0 && isEthernetField(t.Field) && (t.Field != EthType || kind>>16 != ethTypeNamespace):
			return errors.New("a packet_type other than (0,0) has no Ethernet fields")
		case protocol == 0 && (t.Field == ctProto || t.Field == ctSrcPort || t.Field == ctDstPort):
			return fmt.Errorf("%s needs a match on a ct_nw_proto above 0", specs[t.Field].names[0])
		}
	}
	return nil
}

func isEthernetField(f Field) bool { return f >= EthSrc && f <= VLANPCP }

// HasPacketType reports whether m has a condition on packet_type.
func (m Match) HasPacketType() bool {
	_, mask := m.Get(packetType)
	return mask != 0
}

// WithImpliedPacketType returns m with the packet_type (0,0) that any Ethernet
// field implies. Only then can it be compared with matches on other types.
func (m Match) WithImpliedPacketType() Match {
	if m.HasPacketType() || !slices.ContainsFunc(m, func(t Term) bool { return isEthernetField(t.Field) }) {
		return m
	}
	return m.WithExact(packetType, 0)
}

const pcpShift = 13

var tciSpec = spec{bits: 16, syntax: hexadecimal}

func parseTCI(text string) (Match, error) {
	value, mask, err := tciSpec.parse(text)
	if err != nil {
		return nil, fmt.Errorf("vlan_tci: %w", err)
	}
	m := Match{}.With(VLANID, value.lo, mask.lo&VLANID.Full())
	if untagged := value.lo == 0 && mask.lo&openflow.VLANPresent != 0; untagged {
		return m, nil
	}
	return m.With(VLANPCP, value.lo>>pcpShift, mask.lo>>pcpShift), nil
}

// spellOut appends p to pairs in terms of vlan_tci and the fields in specs.
func spellOut(pairs []Pair, p Pair) ([]Pair, error) {
	if i := slices.IndexFunc(shorthands, func(s shorthand) bool { return s.name == p.Key }); i >= 0 {
		pairs = append(pairs, Pair{"dl_type", strconv.FormatUint(shorthands[i].ethType, 10)})
		if protocol := shorthands[i].protocol; protocol != 0 {
			pairs = append(pairs, Pair{"nw_proto", strconv.FormatUint(protocol, 10)})
		}
		return pairs, nil
	}
	if p.Value == "*" {
		return pairs, nil
	}
	if name, span, found := strings.Cut(p.Key, "["); found {
		whole, err := wholeField(name, strings.TrimSuffix(span, "]"), p.Value)
		if err != nil {
			return nil, err
		}
		return spellOut(pairs, whole)
	}
	if first, count := wideRegister(p.Key); count > 0 {
		return splitRegister(pairs, first, count, p.Value)
	}
	switch p.Key {
	case "eth":
		p = Pair{"packet_type", "(0,0)"}
	case "ip_src", "ip_dst", "ip_proto": // these serve ARP too
		p.Key = "nw" + p.Key[len("ip"):]
	case "in_port", "in_port_oxm", "actset_output":
		if number, ok := matchOnlyPorts[strings.ToLower(p.Value)]; ok {
			p.Value = number
		}
	case "nw_tos", "NXM_OF_IP_TOS":
		dscp, err := TOSToDSCP(p.Value)
		return append(pairs, Pair{"ip_dscp", dscp}), err
	case "dl_vlan":
		if id, err := ParseNumber(p.Value, 16); err == nil && id == 0xffff {
			return append(pairs, Pair{"vlan_vid", "0"}), nil
		}
		id, err := ParseNumber(p.Value, 12)
		return append(pairs, Pair{"vlan_vid", fmt.Sprint(id | openflow.VLANPresent)}), err
	case "dl_vlan_pcp", "vlan_pcp":
		pairs = append(pairs, Pair{"vlan_vid", "0x1000/0x1000"})
	case "NXM_OF_VLAN_TCI":
		p.Key = "vlan_tci"
	}
	return append(pairs, p), nil
}

// matchOnlyPorts are the reserved ports that no flow can send to.
var matchOnlyPorts = map[string]string{"unset": "65527", "table": "65529", "any": "65535", "none": "65535"}

// wholeField rewrites NAME[SPAN]=NUMBER as NAME=VALUE/MASK.
func wholeField(name, span, number string) (Pair, error) {
	var s *spec
	switch _, count := wideRegister(name); {
	case count > 0:
		s = &spec{bits: 32 * count, syntax: hexadecimal}
	case name == "vlan_tci", name == "NXM_OF_VLAN_TCI":
		s = &tciSpec
	case name == "nw_tos", name == "NXM_OF_IP_TOS":
		s = &spec{bits: 8}
	case name == "dl_vlan":
		s = &spec{bits: 12}
	case fieldsByName[name] != nil:
		s = &specs[fieldsByName[name][0]]
	default:
		return Pair{}, errors.New("the field is unknown or unsupported")
	}
	first, last, err := ParseSpan(span, s.bits)
	if err != nil {
		return Pair{}, err
	}
	width := int(last-first) + 1
	value, err := parseWide(number, width)
	return Pair{name, s.format(value.shiftLeft(uint(first)), ones(width).shiftLeft(uint(first)))}, err
}

var wideRegisterName = regexp.MustCompile(`^(?:(xreg|OXM_OF_PKT_REG)[0-7]|(xxreg|NXM_NX_XXREG)[0-3])$`)

// wideRegister returns the registers that an xreg or an xxreg overlays, the most
// significant first. The count is 0 for any other name.
func wideRegister(name string) (first, count int) {
	if fieldsByName[name] != nil {
		return 0, 0
	}
	found := wideRegisterName.FindStringSubmatch(name)
	if found == nil {
		return 0, 0
	}
	if count = 2; found[2] != "" {
		count = 4
	}
	return count * int(name[len(name)-1]-'0'), count
}

func splitRegister(pairs []Pair, first, count int, text string) ([]Pair, error) {
	value, mask, err := (&spec{bits: 32 * count, syntax: hexadecimal}).parse(text)
	values, masks := value.bytes(4*count), mask.bytes(4*count)
	for i := range count {
		pairs = append(pairs, Pair{fmt.Sprint("reg", first+i), fmt.Sprintf("%#x/%#x", values[4*i:][:4], masks[4*i:][:4])})
	}
	return pairs, err
}

// IsKeyword reports whether a match may start with word.
func IsKeyword(word string) bool {
	return fieldsByName[word] != nil || slices.ContainsFunc(shorthands, func(s shorthand) bool { return s.name == word })
}

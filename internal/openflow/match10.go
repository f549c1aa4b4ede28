package openflow

import "math/bits"

// Ethernet types and IP protocols that are prerequisites of match fields.
const (
	EthTypeIPv4 = 0x0800
	EthTypeARP  = 0x0806
	EthTypeRARP = 0x8035
	EthTypeIPv6 = 0x86dd

	ProtoICMP   = 1
	ProtoTCP    = 6
	ProtoUDP    = 17
	ProtoICMPv6 = 58
	ProtoSCTP   = 132
)

const (
	match10Len    = 40
	wildcardAll10 = 1<<22 - 1
	vlanNone10    = 0xffff
)

// slot10 is a member of OpenFlow 1.0's fixed match structure.
type slot10 struct {
	offset, size int
	shift        int // of its wildcard bit, or its count of wildcarded bits
}

var (
	slotInPort  = slot10{4, 2, 0}
	slotEthSrc  = slot10{6, 6, 2}
	slotEthDst  = slot10{12, 6, 3}
	slotVLAN    = slot10{18, 2, 1}
	slotPCP     = slot10{20, 1, 20}
	slotEthType = slot10{22, 2, 4}
	slotTOS     = slot10{24, 1, 21}
	slotProto   = slot10{25, 1, 5}
	slotNetSrc  = slot10{28, 4, 8}
	slotNetDst  = slot10{32, 4, 14}
	slotPortSrc = slot10{36, 2, 6}
	slotPortDst = slot10{38, 2, 7}
)

var slots10 = map[FieldID]slot10{
	InPort: slotInPort, EthSrc: slotEthSrc, EthDst: slotEthDst, VLANID: slotVLAN, VLANPCP: slotPCP,
	EthType: slotEthType, IPDSCP: slotTOS, IPProto: slotProto, ARPOp: slotProto,
	IPv4Src: slotNetSrc, ARPSPA: slotNetSrc, IPv4Dst: slotNetDst, ARPTPA: slotNetDst,
	TCPSrc: slotPortSrc, UDPSrc: slotPortSrc, SCTPSrc: slotPortSrc, ICMPv4Type: slotPortSrc, ICMPv6Type: slotPortSrc,
	TCPDst: slotPortDst, UDPDst: slotPortDst, SCTPDst: slotPortDst, ICMPv4Code: slotPortDst, ICMPv6Code: slotPortDst,
}

// transportFields gives the meaning of the two port slots for each protocol.
var transportFields = map[uint64][2]FieldID{
	ProtoTCP: {TCPSrc, TCPDst}, ProtoUDP: {UDPSrc, UDPDst}, ProtoSCTP: {SCTPSrc, SCTPDst},
	ProtoICMP: {ICMPv4Type, ICMPv4Code},
}

func (m Match) encode10(e *encoder) {
	var b [match10Len]byte
	wildcards := uint32(wildcardAll10)
	for _, f := range m {
		slot, ok := slots10[f.ID]
		if !ok {
			e.fail("no match on field %#x in this version", f.ID)
			continue
		}
		value, mask := f.Uint(), bigEndian(f.Mask)
		switch {
		case slot == slotNetSrc || slot == slotNetDst:
			ignored := 0
			if f.Mask != nil {
				ignored = bits.TrailingZeros32(uint32(mask))
				if ignored+bits.OnesCount64(mask) != 32 {
					e.fail("address mask %#x is not a prefix", mask)
				}
			}
			wildcards = wildcards&^(0x3f<<slot.shift) | uint32(ignored)<<slot.shift
			be.PutUint32(b[slot.offset:], uint32(value))
			continue
		case f.ID == VLANID && value == VLANPresent && mask == VLANPresent:
			// A match on the priority alone implies a tag.
			if _, ok := m.Get(VLANPCP); ok {
				continue
			}
			e.fail("no match on any VLAN tag in this version")
		case f.Mask != nil:
			e.fail("no mask on field %#x in this version", f.ID)
		case f.ID == InPort && value >= portMax10 && value < uint64(PortMax):
			e.fail("port %d does not fit 16 bits", value)
		case f.ID == VLANID && value&VLANPresent == 0:
			value = vlanNone10
		case f.ID == VLANID:
			value &= 0xfff
		case f.ID == IPDSCP:
			value <<= 2
		}
		wildcards &^= 1 << slot.shift
		copy(b[slot.offset:], number(value, slot.size))
	}
	be.PutUint32(b[:], wildcards)
	e.bytes(b[:])
}

// match10 translates the fixed structure. Like a switch, it ignores members
// whose prerequisites are not matched.
func (d *decoder) match10() Match {
	b := d.bytes(match10Len)
	if b == nil {
		return nil
	}
	wildcards := be.Uint32(b)
	get := func(s slot10) (uint64, bool) {
		return bigEndian(b[s.offset : s.offset+s.size]), wildcards>>s.shift&1 == 0
	}
	var m Match
	exact := func(id FieldID, s slot10) uint64 {
		value, ok := get(s)
		if !ok {
			return 0
		}
		m = append(m, Exact(id, value))
		return value
	}
	prefix := func(id FieldID, s slot10) {
		if ignored := wildcards >> s.shift & 0x3f; ignored < 32 {
			value, _ := get(s)
			m = append(m, Masked(id, value, 0xffffffff<<ignored))
		}
	}

	if port, ok := get(slotInPort); ok {
		m = append(m, Exact(InPort, uint64(WidenPort(uint16(port)))))
	}
	exact(EthDst, slotEthDst)
	exact(EthSrc, slotEthSrc)
	ethType := exact(EthType, slotEthType)

	vlan, hasVLAN := get(slotVLAN)
	pcp, hasPCP := get(slotPCP)
	switch {
	case hasVLAN && vlan == vlanNone10:
		m, hasPCP = append(m, Exact(VLANID, 0)), false
	case hasVLAN:
		m = append(m, Exact(VLANID, VLANPresent|vlan&0xfff))
	case hasPCP:
		m = append(m, Masked(VLANID, VLANPresent, VLANPresent))
	}
	if hasPCP {
		m = append(m, Exact(VLANPCP, pcp&7))
	}

	switch ethType {
	case EthTypeARP, EthTypeRARP:
		exact(ARPOp, slotProto)
		prefix(ARPSPA, slotNetSrc)
		prefix(ARPTPA, slotNetDst)
	case EthTypeIPv4, EthTypeIPv6:
		if tos, ok := get(slotTOS); ok {
			m = append(m, Exact(IPDSCP, tos>>2))
		}
		proto := exact(IPProto, slotProto)
		ids, ok := transportFields[proto]
		if ethType == EthTypeIPv4 {
			prefix(IPv4Src, slotNetSrc)
			prefix(IPv4Dst, slotNetDst)
		} else if proto == ProtoICMP || proto == ProtoICMPv6 {
			ids, ok = [2]FieldID{ICMPv6Type, ICMPv6Code}, proto == ProtoICMPv6
		}
		if ok {
			exact(ids[0], slotPortSrc)
			exact(ids[1], slotPortDst)
		}
	}
	return m
}

// ExactPriority10 is the priority of an OpenFlow 1.0 entry without wildcards,
// whatever its flow-mod says.
const ExactPriority10 = 0xffff

// RawMatch is an OpenFlow 1.0 match as it was on the wire, and nil in other
// versions. Many such matches parse to the same Match, and controllers and some
// switches tell entries apart by the bytes.
type RawMatch []byte

// RawMatchOf returns the match of a flow-mod or flow-removed message that parses.
func RawMatchOf(m Message) RawMatch {
	if m.Version() != Version10 {
		return nil
	}
	return RawMatch(m.Payload()[:match10Len:match10Len])
}

// Exact reports whether there is a match and it has no wildcards.
func (r RawMatch) Exact() bool { return r != nil && be.Uint32(r)&wildcardAll10 == 0 }

func (d *decoder) rawMatch10() (Match, RawMatch) {
	raw := d.buf
	if m := d.match10(); *d.err == nil {
		return m, raw[:match10Len:match10Len]
	}
	return nil, nil
}

// rawMatch10 writes raw if there is one, and else m.
func (e *encoder) rawMatch10(m Match, raw RawMatch) {
	if len(raw) == match10Len {
		e.bytes(raw)
	} else {
		m.encode10(e)
	}
}

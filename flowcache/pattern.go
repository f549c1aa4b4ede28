package flowcache

import (
	"encoding/binary"

	"ovs-lru/internal/openflow"
)

// key holds the header fields of a packet, or the values or mask of a match, at
// fixed offsets. Fields that no packet has together share their bytes.
type key [80]byte

// Offsets in a key.
const (
	atInPort   = 0
	atEthType  = 4
	atVLAN     = 6
	atEthDst   = 8
	atEthSrc   = 14
	atPCP      = 20
	atProto    = 21
	atDSCP     = 22 // or the MPLS traffic class
	atECN      = 23 // or the MPLS bottom-of-stack bit
	atPortSrc  = 24 // or the ICMP type, or the ARP operation
	atPortDst  = 26 // or the ICMP code
	atLabel    = 28 // of IPv6 or MPLS
	atNetSrc   = 32 // for ARP, the protocol and then the hardware address
	atNetDst   = 48
	atMetadata = 64
	atTunnel   = 72
)

// layout gives the offset and width of each field that the cache can match.
var layout = map[openflow.FieldID]struct{ at, bits int }{
	openflow.InPort: {atInPort, 32}, openflow.Metadata: {atMetadata, 64}, openflow.TunnelID: {atTunnel, 64},
	openflow.EthDst: {atEthDst, 48}, openflow.EthSrc: {atEthSrc, 48}, openflow.EthType: {atEthType, 16},
	openflow.VLANID: {atVLAN, 13}, openflow.VLANPCP: {atPCP, 3},
	openflow.MPLSLabel: {atLabel, 20}, openflow.MPLSTC: {atDSCP, 3}, openflow.MPLSBOS: {atECN, 1},
	openflow.ARPOp: {atPortSrc, 16}, openflow.ARPSPA: {atNetSrc, 32}, openflow.ARPTPA: {atNetDst, 32},
	openflow.ARPSHA: {atNetSrc + 4, 48}, openflow.ARPTHA: {atNetDst + 4, 48},
	openflow.IPDSCP: {atDSCP, 6}, openflow.IPECN: {atECN, 2}, openflow.IPProto: {atProto, 8},
	openflow.IPv4Src: {atNetSrc, 32}, openflow.IPv4Dst: {atNetDst, 32},
	openflow.IPv6Src: {atNetSrc, 128}, openflow.IPv6Dst: {atNetDst, 128}, openflow.IPv6FlowLabel: {atLabel, 20},
	openflow.TCPSrc: {atPortSrc, 16}, openflow.TCPDst: {atPortDst, 16},
	openflow.UDPSrc: {atPortSrc, 16}, openflow.UDPDst: {atPortDst, 16},
	openflow.SCTPSrc: {atPortSrc, 16}, openflow.SCTPDst: {atPortDst, 16},
	openflow.ICMPv4Type: {atPortSrc, 8}, openflow.ICMPv4Code: {atPortDst, 8},
	openflow.ICMPv6Type: {atPortSrc, 8}, openflow.ICMPv6Code: {atPortDst, 8},
}

func (k *key) word(i int) uint64       { return binary.NativeEndian.Uint64(k[i:]) }
func (k *key) setWord(i int, v uint64) { binary.NativeEndian.PutUint64(k[i:], v) }

// and returns the bits of k that mask selects.
func (k *key) and(mask *key) (result key) {
	for i := 0; i < len(k); i += 8 {
		result.setWord(i, k.word(i)&mask.word(i))
	}
	return result
}

// covers reports whether the mask k has every bit of other.
func (k *key) covers(other *key) bool {
	for i := 0; i < len(k); i += 8 {
		if other.word(i)&^k.word(i) != 0 {
			return false
		}
	}
	return true
}

// agrees reports whether k and other are equal on the bits of mask.
func (k *key) agrees(other, mask *key) bool {
	for i := 0; i < len(k); i += 8 {
		if (k.word(i)^other.word(i))&mask.word(i) != 0 {
			return false
		}
	}
	return true
}

// pattern is a match in one table, in the same form however it was written.
// The pattern of a packet has the fields that could be read from it.
type pattern struct {
	table       uint8
	value, mask key
	// opaque identifies the conditions that a key cannot hold. With any, value
	// and mask accept more packets than the match does.
	opaque string
}

func newPattern(table uint8, match openflow.Match) pattern {
	p := pattern{table: table}
	var opaque openflow.Match
	for _, f := range match {
		place, ok := layout[f.ID]
		if !ok {
			opaque = append(opaque, f)
			continue
		}
		for i, b := range f.Value {
			bits := min(max(place.bits-8*(len(f.Value)-1-i), 0), 8)
			mask := byte(1<<bits - 1)
			if f.Mask != nil {
				mask &= f.Mask[i]
			}
			p.value[place.at+i], p.mask[place.at+i] = b&mask, mask
		}
	}
	if opaque != nil {
		p.opaque = opaque.Key()
	}
	return p
}

func (p *pattern) matchesAll() bool { return p.mask == key{} && p.opaque == "" }

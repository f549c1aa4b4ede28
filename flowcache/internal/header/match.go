// Package header turns OpenFlow matches and packets into the store's patterns.
//
// A pattern is a second form of openflow.Match. That one is a list as the sender
// wrote it, whereas a lookup needs each field at a fixed place, so that a packet
// can be masked and hashed without an allocation.
package header

import (
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// Offsets in a store.Key. Fields that no packet has together share their bytes.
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

// OfMatch returns the pattern of a match, which is the same however that was written.
func OfMatch(table uint8, match openflow.Match) store.Pattern {
	p := store.Pattern{Table: table}
	var opaque openflow.Match
	for _, f := range match {
		place, ok := layout[f.ID]
		if !ok {
			// Switches add and leave out "is Ethernet" as they please.
			if f.ID != openflow.PacketType || f.Uint() != 0 {
				opaque = append(opaque, f)
			}
			continue
		}
		for i, b := range f.Value {
			bits := min(max(place.bits-8*(len(f.Value)-1-i), 0), 8)
			mask := byte(1<<bits - 1)
			if f.Mask != nil {
				mask &= f.Mask[i]
			}
			p.Value[place.at+i], p.Mask[place.at+i] = b&mask, mask
		}
	}
	if opaque != nil {
		p.Opaque = opaque.Key()
	}
	return p
}

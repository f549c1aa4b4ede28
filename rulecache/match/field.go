package match

import "ovs-lru/internal/openflow"

// A Field is a header field of at most 64 bits. A field comes after those that
// it presupposes, which is the order that OpenFlow asks for.
type Field uint8

// The fields. One of 128 bits, such as an IPv6 address, is two fields, its upper
// half first.
const (
	inPort Field = iota
	Metadata
	EthSrc
	EthDst
	EthType
	VLANID // with the bit openflow.VLANPresent
	VLANPCP
	IPProto
	IPSrc
	IPDst
	ipv6Src
	_
	ipv6Dst
	_
	DSCP
	ECN
	TTL
	ipFrag
	TCPSrc
	TCPDst
	TCPFlags
	UDPSrc
	UDPDst
	SCTPSrc
	SCTPDst
	ICMPType
	ICMPCode
	icmp6Type
	icmp6Code
	arpOp
	arpSPA
	arpTPA
	arpSHA
	arpTHA
	TunnelID
	tunnelSrc
	tunnelDst
	packetMark
	ctState
	ctZone
	ctMark
	reg0
)

// The fields that follow the registers.
const (
	ConjID Field = reg0 + registers + iota
	packetType
	dpHash
	recircID
	actsetOutput
	mplsLabel
	mplsTC
	mplsBOS
	mplsTTL
	ipv6Label
	ndTarget
	_
	ndSLL
	ndTLL
	ndReserved
	ndOptionsType
	ctLabel
	_
	ctProto
	ctIPSrc
	ctIPDst
	ctIPv6Src
	_
	ctIPv6Dst
	_
	ctSrcPort
	ctDstPort
	tunnelIPv6Src
	_
	tunnelIPv6Dst
	_
	tunnelFlags
	gbpID
	gbpFlags
	erspanIndex
	erspanVersion
	erspanDirection
	erspanHardware
	gtpuFlags
	gtpuType
	nshFlags
	nshTTL
	nshMDType
	nshProtocol
	nshPath
	nshIndex
	nshContext1
	_
	_
	_
	optionsPresent // bit N is set if the packet has the tunnel option of tun_metadataN
	option0
)

const (
	registers     = 16
	nshContexts   = 4
	tunnelOptions = 64
	// Fields is the number of fields.
	Fields = int(option0) + tunnelOptions
)

// syntax is how a field's values are written.
type syntax uint8

const (
	decimal syntax = iota
	hexadecimal
	portNumber
	ethernet
	ipv4
	ipv6
	fragment
	typePair // (NAMESPACE,TYPE)
)

// Bits returns the width of f.
func (f Field) Bits() int {
	if n := specs[f].bits; n > 0 && n < 64 {
		return n
	}
	return 64
}

// Full returns the mask of all f's bits.
func (f Field) Full() uint64 { return ^uint64(0) >> (64 - f.Bits()) }

// AppliesTo reports whether every packet in m has the field f.
func (f Field) AppliesTo(m Match) bool {
	return specs[f].needs == nil || specs[f].needs.holds(m)
}

// Writable reports whether an action may change f.
func (f Field) Writable() bool { return !specs[f].readOnly }

// Ports returns the port fields of an IP protocol, if it has any.
func Ports(protocol uint64) (src, dst Field, ok bool) {
	switch protocol {
	case openflow.ProtoTCP:
		return TCPSrc, TCPDst, true
	case openflow.ProtoUDP:
		return UDPSrc, UDPDst, true
	case openflow.ProtoSCTP:
		return SCTPSrc, SCTPDst, true
	}
	return 0, 0, false
}

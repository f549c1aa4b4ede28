package match

import (
	"fmt"
	"slices"

	"ovs-lru/internal/openflow"
)

// A Field is a header field of at most 64 bits. A field comes after those that
// it presupposes, which is the order that OpenFlow asks for.
type Field uint8

// The fields that other packages name. An IPv6 address is two fields, its
// upper half first.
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

	registers = 16
	// Fields is the number of fields.
	Fields = int(reg0) + registers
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
)

// A prerequisite is what a match must say before a field has a meaning.
type prerequisite struct {
	text     string
	ethTypes []uint64 // one of these; nil asks for a VLAN tag instead
	protocol uint64   // 0 for any
}

func (p *prerequisite) holds(m Match) bool {
	if p.ethTypes == nil {
		id, _ := m.Get(VLANID)
		return id&openflow.VLANPresent != 0
	}
	ethType, _ := m.Get(EthType)
	return slices.Contains(p.ethTypes, ethType) && (p.protocol == 0 || m.Is(IPProto, p.protocol))
}

var (
	needsVLAN  = &prerequisite{text: "a VLAN tag"}
	needsARP   = &prerequisite{"arp", []uint64{openflow.EthTypeARP, openflow.EthTypeRARP}, 0}
	needsIPv4  = &prerequisite{"ip", []uint64{openflow.EthTypeIPv4}, 0}
	needsIPv6  = &prerequisite{"ipv6", []uint64{openflow.EthTypeIPv6}, 0}
	needsIP    = &prerequisite{"ip or ipv6", []uint64{openflow.EthTypeIPv4, openflow.EthTypeIPv6}, 0}
	needsTCP   = &prerequisite{"tcp", needsIP.ethTypes, openflow.ProtoTCP}
	needsUDP   = &prerequisite{"udp", needsIP.ethTypes, openflow.ProtoUDP}
	needsSCTP  = &prerequisite{"sctp", needsIP.ethTypes, openflow.ProtoSCTP}
	needsICMP  = &prerequisite{"icmp", needsIPv4.ethTypes, openflow.ProtoICMP}
	needsICMP6 = &prerequisite{"icmp6", needsIPv6.ethTypes, openflow.ProtoICMPv6}
)

// OXM classes besides the basic one, shifted to stand above the field number.
const (
	oxmNXM1         = 0x0001 << 7
	oxmExperimenter = 0xffff << 7
)

// A spec describes a field as ovs-fields(7) does. oxm is the form in which
// Open vSwitch itself sends the field in OpenFlow 1.3 and 1.4.
type spec struct {
	names    []string // the first is the one written
	oxm      openflow.FieldID
	bits     int
	syntax   syntax
	flags    map[string]uint64 // names of single bits
	needs    *prerequisite
	exact    bool // takes no mask
	readOnly bool
}

var (
	tcpFlagNames = map[string]uint64{"fin": 1, "syn": 2, "rst": 4, "psh": 8, "ack": 0x10, "urg": 0x20, "ece": 0x40, "cwr": 0x80, "ns": 0x100}
	ctStateNames = map[string]uint64{"new": 1, "est": 2, "rel": 4, "rpl": 8, "inv": 0x10, "trk": 0x20, "snat": 0x40, "dnat": 0x80}
)

func named(names ...string) []string { return names }

var specs = func() [Fields]spec {
	s := [Fields]spec{
		inPort:     {names: named("in_port", "in_port_oxm"), oxm: openflow.InPort, bits: 32, syntax: portNumber, exact: true, readOnly: true},
		Metadata:   {names: named("metadata", "OXM_OF_METADATA"), oxm: openflow.Metadata, bits: 64, syntax: hexadecimal},
		EthSrc:     {names: named("dl_src", "eth_src", "NXM_OF_ETH_SRC"), oxm: openflow.EthSrc, bits: 48, syntax: ethernet},
		EthDst:     {names: named("dl_dst", "eth_dst", "NXM_OF_ETH_DST"), oxm: openflow.EthDst, bits: 48, syntax: ethernet},
		EthType:    {names: named("dl_type", "eth_type"), oxm: openflow.EthType, bits: 16, syntax: hexadecimal, exact: true, readOnly: true},
		VLANID:     {names: named("vlan_vid", "OXM_OF_VLAN_VID"), oxm: openflow.VLANID, bits: 13, syntax: hexadecimal},
		VLANPCP:    {names: named("vlan_pcp", "dl_vlan_pcp", "OXM_OF_VLAN_PCP"), oxm: openflow.VLANPCP, bits: 3, needs: needsVLAN, exact: true},
		IPProto:    {names: named("nw_proto", "ip_proto"), oxm: openflow.IPProto, bits: 8, needs: needsIP, exact: true, readOnly: true},
		IPSrc:      {names: named("nw_src", "ip_src", "NXM_OF_IP_SRC"), oxm: openflow.IPv4Src, bits: 32, syntax: ipv4, needs: needsIPv4},
		IPDst:      {names: named("nw_dst", "ip_dst", "NXM_OF_IP_DST"), oxm: openflow.IPv4Dst, bits: 32, syntax: ipv4, needs: needsIPv4},
		ipv6Src:    {names: named("ipv6_src", "NXM_NX_IPV6_SRC"), oxm: openflow.IPv6Src, bits: 128, syntax: ipv6, needs: needsIPv6},
		ipv6Dst:    {names: named("ipv6_dst", "NXM_NX_IPV6_DST"), oxm: openflow.IPv6Dst, bits: 128, syntax: ipv6, needs: needsIPv6},
		DSCP:       {names: named("ip_dscp"), oxm: openflow.IPDSCP, bits: 6, needs: needsIP, exact: true},
		ECN:        {names: named("nw_ecn", "ip_ecn", "NXM_NX_IP_ECN"), oxm: openflow.IPECN, bits: 2, needs: needsIP, exact: true},
		TTL:        {names: named("nw_ttl", "NXM_NX_IP_TTL"), oxm: oxmNXM1 | 29, bits: 8, needs: needsIP, exact: true},
		ipFrag:     {names: named("nw_frag", "ip_frag"), oxm: oxmNXM1 | 26, bits: 2, syntax: fragment, needs: needsIP, readOnly: true},
		TCPSrc:     {names: named("tcp_src", "tp_src", "NXM_OF_TCP_SRC"), oxm: openflow.TCPSrc, bits: 16, needs: needsTCP},
		TCPDst:     {names: named("tcp_dst", "tp_dst", "NXM_OF_TCP_DST"), oxm: openflow.TCPDst, bits: 16, needs: needsTCP},
		TCPFlags:   {names: named("tcp_flags"), oxm: oxmExperimenter | 42, bits: 12, syntax: hexadecimal, flags: tcpFlagNames, needs: needsTCP, readOnly: true},
		UDPSrc:     {names: named("udp_src", "tp_src", "NXM_OF_UDP_SRC"), oxm: openflow.UDPSrc, bits: 16, needs: needsUDP},
		UDPDst:     {names: named("udp_dst", "tp_dst", "NXM_OF_UDP_DST"), oxm: openflow.UDPDst, bits: 16, needs: needsUDP},
		SCTPSrc:    {names: named("sctp_src", "tp_src", "OXM_OF_SCTP_SRC"), oxm: openflow.SCTPSrc, bits: 16, needs: needsSCTP},
		SCTPDst:    {names: named("sctp_dst", "tp_dst", "OXM_OF_SCTP_DST"), oxm: openflow.SCTPDst, bits: 16, needs: needsSCTP},
		ICMPType:   {names: named("icmp_type", "tp_src", "NXM_OF_ICMP_TYPE"), oxm: openflow.ICMPv4Type, bits: 8, needs: needsICMP, exact: true},
		ICMPCode:   {names: named("icmp_code", "tp_dst", "NXM_OF_ICMP_CODE"), oxm: openflow.ICMPv4Code, bits: 8, needs: needsICMP, exact: true},
		icmp6Type:  {names: named("icmpv6_type", "icmp_type", "NXM_NX_ICMPV6_TYPE"), oxm: openflow.ICMPv6Type, bits: 8, needs: needsICMP6, exact: true},
		icmp6Code:  {names: named("icmpv6_code", "icmp_code", "NXM_NX_ICMPV6_CODE"), oxm: openflow.ICMPv6Code, bits: 8, needs: needsICMP6, exact: true},
		arpOp:      {names: named("arp_op", "nw_proto", "NXM_OF_ARP_OP"), oxm: openflow.ARPOp, bits: 16, needs: needsARP, exact: true},
		arpSPA:     {names: named("arp_spa", "nw_src", "NXM_OF_ARP_SPA"), oxm: openflow.ARPSPA, bits: 32, syntax: ipv4, needs: needsARP},
		arpTPA:     {names: named("arp_tpa", "nw_dst", "NXM_OF_ARP_TPA"), oxm: openflow.ARPTPA, bits: 32, syntax: ipv4, needs: needsARP},
		arpSHA:     {names: named("arp_sha", "NXM_NX_ARP_SHA"), oxm: openflow.ARPSHA, bits: 48, syntax: ethernet, needs: needsARP},
		arpTHA:     {names: named("arp_tha", "NXM_NX_ARP_THA"), oxm: openflow.ARPTHA, bits: 48, syntax: ethernet, needs: needsARP},
		TunnelID:   {names: named("tun_id", "tunnel_id", "NXM_NX_TUN_ID"), oxm: openflow.TunnelID, bits: 64, syntax: hexadecimal},
		tunnelSrc:  {names: named("tun_src", "NXM_NX_TUN_IPV4_SRC"), oxm: oxmNXM1 | 31, bits: 32, syntax: ipv4},
		tunnelDst:  {names: named("tun_dst", "NXM_NX_TUN_IPV4_DST"), oxm: oxmNXM1 | 32, bits: 32, syntax: ipv4},
		packetMark: {names: named("pkt_mark", "NXM_NX_PKT_MARK"), oxm: oxmNXM1 | 33, bits: 32, syntax: hexadecimal},
		ctState:    {names: named("ct_state"), oxm: oxmNXM1 | 105, bits: 32, syntax: hexadecimal, flags: ctStateNames, readOnly: true},
		ctZone:     {names: named("ct_zone"), oxm: oxmNXM1 | 106, bits: 16, exact: true, readOnly: true},
		ctMark:     {names: named("ct_mark"), oxm: oxmNXM1 | 107, bits: 32, syntax: hexadecimal, readOnly: true},
	}
	for i := range registers {
		s[int(reg0)+i] = spec{
			names: named(fmt.Sprint("reg", i), fmt.Sprint("NXM_NX_REG", i)),
			oxm:   oxmNXM1 | openflow.FieldID(i), bits: 32, syntax: hexadecimal,
		}
	}
	return s
}()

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

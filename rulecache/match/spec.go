package match

import (
	"fmt"
	"strings"

	"ovs-lru/internal/openflow"
)

// OXM classes besides the basic one, shifted to stand above the field number.
const (
	oxmNXM1         = 0x0001 << 7
	oxmEricsson     = 0x1000 << 7
	oxmExperimenter = 0xffff << 7
)

// The owners of fields in the experimenter class.
const (
	byONF    = 0x4f4e4600
	byNicira = 0x00002320
	byNSH    = 0x005ad650
)

// A spec describes a field as ovs-fields(7) does. oxm is the form in which
// Open vSwitch itself sends the field in OpenFlow 1.3 and 1.4.
type spec struct {
	names    []string // the first is the one written
	oxm      openflow.FieldID
	owner    uint32 // of a field in the experimenter class
	bits     int
	bytes    int // on the wire, if more than the bits need
	syntax   syntax
	flags    map[string]uint64 // names of single bits
	needs    *prerequisite
	exact    bool // takes no mask
	readOnly bool
}

var (
	tcpFlagNames = map[string]uint64{"fin": 1, "syn": 2, "rst": 4, "psh": 8, "ack": 0x10, "urg": 0x20, "ece": 0x40, "cwr": 0x80, "ns": 0x100, "[200]": 0x200, "[400]": 0x400, "[800]": 0x800}
	ctStateNames = map[string]uint64{"new": 1, "est": 2, "rel": 4, "rpl": 8, "inv": 0x10, "trk": 0x20, "snat": 0x40, "dnat": 0x80}
)

func named(names string) []string { return strings.Fields(names) }

var specs = func() [Fields]spec {
	s := [Fields]spec{
		inPort:     {names: named("in_port in_port_oxm NXM_OF_IN_PORT OXM_OF_IN_PORT"), oxm: openflow.InPort, bits: 32, syntax: portNumber, exact: true, readOnly: true},
		Metadata:   {names: named("metadata OXM_OF_METADATA"), oxm: openflow.Metadata, bits: 64, syntax: hexadecimal},
		EthSrc:     {names: named("dl_src eth_src NXM_OF_ETH_SRC OXM_OF_ETH_SRC"), oxm: openflow.EthSrc, bits: 48, syntax: ethernet},
		EthDst:     {names: named("dl_dst eth_dst NXM_OF_ETH_DST OXM_OF_ETH_DST"), oxm: openflow.EthDst, bits: 48, syntax: ethernet},
		EthType:    {names: named("dl_type eth_type NXM_OF_ETH_TYPE OXM_OF_ETH_TYPE"), oxm: openflow.EthType, bits: 16, syntax: hexadecimal, exact: true, readOnly: true},
		VLANID:     {names: named("vlan_vid OXM_OF_VLAN_VID"), oxm: openflow.VLANID, bits: 13, syntax: hexadecimal},
		VLANPCP:    {names: named("vlan_pcp dl_vlan_pcp OXM_OF_VLAN_PCP"), oxm: openflow.VLANPCP, bits: 3, needs: needsVLAN, exact: true},
		IPProto:    {names: named("nw_proto ip_proto NXM_OF_IP_PROTO OXM_OF_IP_PROTO"), oxm: openflow.IPProto, bits: 8, needs: needsIP, exact: true, readOnly: true},
		IPSrc:      {names: named("nw_src ip_src NXM_OF_IP_SRC OXM_OF_IPV4_SRC"), oxm: openflow.IPv4Src, bits: 32, syntax: ipv4, needs: needsIPv4},
		IPDst:      {names: named("nw_dst ip_dst NXM_OF_IP_DST OXM_OF_IPV4_DST"), oxm: openflow.IPv4Dst, bits: 32, syntax: ipv4, needs: needsIPv4},
		ipv6Src:    {names: named("ipv6_src NXM_NX_IPV6_SRC OXM_OF_IPV6_SRC"), oxm: openflow.IPv6Src, bits: 128, syntax: ipv6, needs: needsIPv6},
		ipv6Dst:    {names: named("ipv6_dst NXM_NX_IPV6_DST OXM_OF_IPV6_DST"), oxm: openflow.IPv6Dst, bits: 128, syntax: ipv6, needs: needsIPv6},
		DSCP:       {names: named("ip_dscp OXM_OF_IP_DSCP"), oxm: openflow.IPDSCP, bits: 6, needs: needsIP, exact: true},
		ECN:        {names: named("nw_ecn ip_ecn NXM_NX_IP_ECN OXM_OF_IP_ECN"), oxm: openflow.IPECN, bits: 2, needs: needsIP, exact: true},
		TTL:        {names: named("nw_ttl NXM_NX_IP_TTL"), oxm: oxmNXM1 | 29, bits: 8, needs: needsIP, exact: true},
		ipFrag:     {names: named("nw_frag ip_frag NXM_NX_IP_FRAG"), oxm: oxmNXM1 | 26, bits: 2, syntax: fragment, needs: needsIP, readOnly: true},
		TCPSrc:     {names: named("tcp_src tp_src NXM_OF_TCP_SRC OXM_OF_TCP_SRC"), oxm: openflow.TCPSrc, bits: 16, needs: needsTCP},
		TCPDst:     {names: named("tcp_dst tp_dst NXM_OF_TCP_DST OXM_OF_TCP_DST"), oxm: openflow.TCPDst, bits: 16, needs: needsTCP},
		TCPFlags:   {names: named("tcp_flags NXM_NX_TCP_FLAGS OXM_OF_TCP_FLAGS ONFOXM_ET_TCP_FLAGS"), oxm: oxmExperimenter | 42, owner: byONF, bits: 12, syntax: hexadecimal, flags: tcpFlagNames, needs: needsTCP, readOnly: true},
		UDPSrc:     {names: named("udp_src tp_src NXM_OF_UDP_SRC OXM_OF_UDP_SRC"), oxm: openflow.UDPSrc, bits: 16, needs: needsUDP},
		UDPDst:     {names: named("udp_dst tp_dst NXM_OF_UDP_DST OXM_OF_UDP_DST"), oxm: openflow.UDPDst, bits: 16, needs: needsUDP},
		SCTPSrc:    {names: named("sctp_src tp_src OXM_OF_SCTP_SRC"), oxm: openflow.SCTPSrc, bits: 16, needs: needsSCTP},
		SCTPDst:    {names: named("sctp_dst tp_dst OXM_OF_SCTP_DST"), oxm: openflow.SCTPDst, bits: 16, needs: needsSCTP},
		ICMPType:   {names: named("icmp_type tp_src NXM_OF_ICMP_TYPE OXM_OF_ICMPV4_TYPE"), oxm: openflow.ICMPv4Type, bits: 8, needs: needsICMP, exact: true},
		ICMPCode:   {names: named("icmp_code tp_dst NXM_OF_ICMP_CODE OXM_OF_ICMPV4_CODE"), oxm: openflow.ICMPv4Code, bits: 8, needs: needsICMP, exact: true},
		icmp6Type:  {names: named("icmpv6_type icmp_type NXM_NX_ICMPV6_TYPE tp_src OXM_OF_ICMPV6_TYPE"), oxm: openflow.ICMPv6Type, bits: 8, needs: needsICMP6, exact: true},
		icmp6Code:  {names: named("icmpv6_code icmp_code NXM_NX_ICMPV6_CODE tp_dst OXM_OF_ICMPV6_CODE"), oxm: openflow.ICMPv6Code, bits: 8, needs: needsICMP6, exact: true},
		arpOp:      {names: named("arp_op nw_proto NXM_OF_ARP_OP OXM_OF_ARP_OP"), oxm: openflow.ARPOp, bits: 16, needs: needsARP, exact: true},
		arpSPA:     {names: named("arp_spa nw_src NXM_OF_ARP_SPA OXM_OF_ARP_SPA"), oxm: openflow.ARPSPA, bits: 32, syntax: ipv4, needs: needsARP},
		arpTPA:     {names: named("arp_tpa nw_dst NXM_OF_ARP_TPA OXM_OF_ARP_TPA"), oxm: openflow.ARPTPA, bits: 32, syntax: ipv4, needs: needsARP},
		arpSHA:     {names: named("arp_sha NXM_NX_ARP_SHA OXM_OF_ARP_SHA"), oxm: openflow.ARPSHA, bits: 48, syntax: ethernet, needs: needsARP},
		arpTHA:     {names: named("arp_tha NXM_NX_ARP_THA OXM_OF_ARP_THA"), oxm: openflow.ARPTHA, bits: 48, syntax: ethernet, needs: needsARP},
		TunnelID:   {names: named("tun_id tunnel_id NXM_NX_TUN_ID OXM_OF_TUNNEL_ID"), oxm: openflow.TunnelID, bits: 64, syntax: hexadecimal},
		tunnelSrc:  {names: named("tun_src NXM_NX_TUN_IPV4_SRC"), oxm: oxmNXM1 | 31, bits: 32, syntax: ipv4},
		tunnelDst:  {names: named("tun_dst NXM_NX_TUN_IPV4_DST"), oxm: oxmNXM1 | 32, bits: 32, syntax: ipv4},
		packetMark: {names: named("pkt_mark NXM_NX_PKT_MARK"), oxm: oxmNXM1 | 33, bits: 32, syntax: hexadecimal},
		ctState:    {names: named("ct_state NXM_NX_CT_STATE"), oxm: oxmNXM1 | 105, bits: 32, syntax: hexadecimal, flags: ctStateNames, readOnly: true},
		ctZone:     {names: named("ct_zone NXM_NX_CT_ZONE"), oxm: oxmNXM1 | 106, bits: 16, exact: true, readOnly: true},
		ctMark:     {names: named("ct_mark NXM_NX_CT_MARK"), oxm: oxmNXM1 | 107, bits: 32, syntax: hexadecimal, readOnly: true},

		ConjID:       {names: named("conj_id NXM_NX_CONJ_ID"), oxm: oxmNXM1 | 37, bits: 32, exact: true, readOnly: true},
		packetType:   {names: named("packet_type OXM_OF_PACKET_TYPE"), oxm: openflow.InPort + 44, bits: 32, syntax: typePair, exact: true, readOnly: true},
		dpHash:       {names: named("dp_hash NXM_NX_DP_HASH NXOXM_ET_DP_HASH"), oxm: oxmNXM1 | 35, bits: 32, syntax: hexadecimal, readOnly: true},
		recircID:     {names: named("recirc_id NXM_NX_RECIRC_ID"), oxm: oxmNXM1 | 36, bits: 32, exact: true, readOnly: true},
		actsetOutput: {names: named("actset_output OXM_OF_ACTSET_OUTPUT ONFOXM_ET_ACTSET_OUTPUT"), oxm: oxmExperimenter | 43, owner: byONF, bits: 32, syntax: portNumber, exact: true, readOnly: true},

		mplsLabel: {names: named("mpls_label OXM_OF_MPLS_LABEL"), oxm: openflow.MPLSLabel, bits: 20, bytes: 4, needs: needsMPLS, exact: true},
		mplsTC:    {names: named("mpls_tc OXM_OF_MPLS_TC"), oxm: openflow.MPLSTC, bits: 3, needs: needsMPLS, exact: true},
		mplsBOS:   {names: named("mpls_bos OXM_OF_MPLS_BOS"), oxm: openflow.MPLSBOS, bits: 1, needs: needsMPLS, exact: true, readOnly: true},
		mplsTTL:   {names: named("mpls_ttl NXM_NX_MPLS_TTL"), oxm: oxmNXM1 | 30, bits: 8, needs: needsMPLS, exact: true},

		ipv6Label:     {names: named("ipv6_label NXM_NX_IPV6_LABEL OXM_OF_IPV6_FLABEL"), oxm: openflow.IPv6FlowLabel, bits: 20, bytes: 4, syntax: hexadecimal, needs: needsIPv6},
		ndTarget:      {names: named("nd_target NXM_NX_ND_TARGET OXM_OF_IPV6_ND_TARGET"), oxm: openflow.IPv6NDTarget, bits: 128, syntax: ipv6, needs: needsND},
		ndSLL:         {names: named("nd_sll NXM_NX_ND_SLL OXM_OF_IPV6_ND_SLL"), oxm: openflow.IPv6NDSLL, bits: 48, syntax: ethernet, needs: needsSolicitation},
		ndTLL:         {names: named("nd_tll NXM_NX_ND_TLL OXM_OF_IPV6_ND_TLL"), oxm: openflow.IPv6NDTLL, bits: 48, syntax: ethernet, needs: needsAdvertisement},
		ndReserved:    {names: named("nd_reserved ERICOXM_OF_ICMPV6_ND_RESERVED"), oxm: oxmEricsson | 1, bits: 32, needs: needsND, exact: true},
		ndOptionsType: {names: named("nd_options_type ERICOXM_OF_ICMPV6_ND_OPTIONS_TYPE"), oxm: oxmEricsson | 2, bits: 8, needs: needsND, exact: true},

		ctLabel:   {names: named("ct_label NXM_NX_CT_LABEL"), oxm: oxmNXM1 | 108, bits: 128, syntax: hexadecimal, readOnly: true},
		ctProto:   {names: named("ct_nw_proto NXM_NX_CT_NW_PROTO"), oxm: oxmNXM1 | 119, bits: 8, needs: needsConnection, exact: true, readOnly: true},
		ctIPSrc:   {names: named("ct_nw_src NXM_NX_CT_NW_SRC"), oxm: oxmNXM1 | 120, bits: 32, syntax: ipv4, needs: needsConnection, readOnly: true},
		ctIPDst:   {names: named("ct_nw_dst NXM_NX_CT_NW_DST"), oxm: oxmNXM1 | 121, bits: 32, syntax: ipv4, needs: needsConnection, readOnly: true},
		ctIPv6Src: {names: named("ct_ipv6_src NXM_NX_CT_IPV6_SRC"), oxm: oxmNXM1 | 122, bits: 128, syntax: ipv6, needs: needsConnection, readOnly: true},
		ctIPv6Dst: {names: named("ct_ipv6_dst NXM_NX_CT_IPV6_DST"), oxm: oxmNXM1 | 123, bits: 128, syntax: ipv6, needs: needsConnection, readOnly: true},
		ctSrcPort: {names: named("ct_tp_src NXM_NX_CT_TP_SRC"), oxm: oxmNXM1 | 124, bits: 16, needs: needsConnection, readOnly: true},
		ctDstPort: {names: named("ct_tp_dst NXM_NX_CT_TP_DST"), oxm: oxmNXM1 | 125, bits: 16, needs: needsConnection, readOnly: true},

		tunnelIPv6Src:   {names: named("tun_ipv6_src NXM_NX_TUN_IPV6_SRC"), oxm: oxmNXM1 | 109, bits: 128, syntax: ipv6},
		tunnelIPv6Dst:   {names: named("tun_ipv6_dst NXM_NX_TUN_IPV6_DST"), oxm: oxmNXM1 | 110, bits: 128, syntax: ipv6},
		tunnelFlags:     {names: named("tun_flags NXM_NX_TUN_FLAGS"), oxm: oxmNXM1 | 104, bits: 1, bytes: 2, flags: map[string]uint64{"oam": 1}},
		gbpID:           {names: named("tun_gbp_id NXM_NX_TUN_GBP_ID"), oxm: oxmNXM1 | 38, bits: 16},
		gbpFlags:        {names: named("tun_gbp_flags NXM_NX_TUN_GBP_FLAGS"), oxm: oxmNXM1 | 39, bits: 8, syntax: hexadecimal},
		erspanIndex:     {names: named("tun_erspan_idx NXOXM_ET_ERSPAN_IDX"), oxm: oxmExperimenter | 11, owner: byNicira, bits: 20, bytes: 4, syntax: hexadecimal},
		erspanVersion:   {names: named("tun_erspan_ver NXOXM_ET_ERSPAN_VER"), oxm: oxmExperimenter | 12, owner: byNicira, bits: 4},
		erspanDirection: {names: named("tun_erspan_dir NXOXM_ET_ERSPAN_DIR"), oxm: oxmExperimenter | 13, owner: byNicira, bits: 1},
		erspanHardware:  {names: named("tun_erspan_hwid NXOXM_ET_ERSPAN_HWID"), oxm: oxmExperimenter | 14, owner: byNicira, bits: 6, syntax: hexadecimal},
		gtpuFlags:       {names: named("tun_gtpu_flags gtpu_flags NXOXM_ET_GTPU_FLAGS"), oxm: oxmExperimenter | 15, owner: byNicira, bits: 8, syntax: hexadecimal, readOnly: true},
		gtpuType:        {names: named("tun_gtpu_msgtype gtpu_msgtype NXOXM_ET_GTPU_MSGTYPE"), oxm: oxmExperimenter | 16, owner: byNicira, bits: 8, readOnly: true},
		optionsPresent:  {bits: tunnelOptions},

		nshFlags:    {names: named("nsh_flags NXOXM_NSH_FLAGS"), oxm: oxmExperimenter | 1, owner: byNSH, bits: 8, needs: needsNSH},
		nshTTL:      {names: named("nsh_ttl NXOXM_NSH_TTL"), oxm: oxmExperimenter | 10, owner: byNSH, bits: 8, needs: needsNSH, exact: true},
		nshMDType:   {names: named("nsh_mdtype NXOXM_NSH_MDTYPE"), oxm: oxmExperimenter | 2, owner: byNSH, bits: 8, needs: needsNSH, exact: true, readOnly: true},
		nshProtocol: {names: named("nsh_np NXOXM_NSH_NP"), oxm: oxmExperimenter | 3, owner: byNSH, bits: 8, needs: needsNSH, exact: true, readOnly: true},
		nshPath:     {names: named("nsh_spi nsp NXOXM_NSH_SPI"), oxm: oxmExperimenter | 4, owner: byNSH, bits: 24, bytes: 4, syntax: hexadecimal, needs: needsNSH, exact: true},
		nshIndex:    {names: named("nsh_si nsi NXOXM_NSH_SI"), oxm: oxmExperimenter | 5, owner: byNSH, bits: 8, needs: needsNSH, exact: true},
	}
	for i := range nshContexts {
		s[int(nshContext1)+i] = spec{
			names: named(fmt.Sprintf("nsh_c%d nshc%[1]d NXOXM_NSH_C%[1]d", i+1)),
			oxm:   oxmExperimenter | openflow.FieldID(6+i), owner: byNSH, bits: 32, syntax: hexadecimal, needs: needsNSH,
		}
	}
	for i := range tunnelOptions {
		s[int(option0)+i] = spec{
			names: named(fmt.Sprintf("tun_metadata%d NXM_NX_TUN_METADATA%[1]d", i)),
			oxm:   oxmNXM1 | openflow.FieldID(40+i), bits: 64, syntax: hexadecimal,
		}
	}
	for i := range registers {
		s[int(reg0)+i] = spec{
			names: named(fmt.Sprintf("reg%d NXM_NX_REG%[1]d", i)),
			oxm:   oxmNXM1 | openflow.FieldID(i), bits: 32, syntax: hexadecimal,
		}
	}
	return s
}()

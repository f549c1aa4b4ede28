package match

import (
	"slices"

	"ovs-lru/internal/openflow"
)

// A prerequisite is what a match must say before a field has a meaning.
type prerequisite struct {
	text  string
	holds func(Match) bool
}

const (
	ethTypeMPLS          = 0x8847
	ethTypeMPLSMulticast = 0x8848
	ethTypeNSH           = 0x894f

	neighbourSolicitation  = 135
	neighbourAdvertisement = 136
)

var (
	needsVLAN  = &prerequisite{"a VLAN tag", tagged}
	needsARP   = ofEthType("arp", openflow.EthTypeARP, openflow.EthTypeRARP)
	needsMPLS  = ofEthType("mpls", ethTypeMPLS, ethTypeMPLSMulticast)
	needsNSH   = ofEthType("dl_type=0x894f", ethTypeNSH)
	needsIPv4  = ofEthType("ip", openflow.EthTypeIPv4)
	needsIPv6  = ofEthType("ipv6", openflow.EthTypeIPv6)
	needsIP    = ofEthType("ip or ipv6", openflow.EthTypeIPv4, openflow.EthTypeIPv6)
	needsTCP   = needsIP.and("tcp", IPProto, openflow.ProtoTCP)
	needsUDP   = needsIP.and("udp", IPProto, openflow.ProtoUDP)
	needsSCTP  = needsIP.and("sctp", IPProto, openflow.ProtoSCTP)
	needsICMP  = needsIPv4.and("icmp", IPProto, openflow.ProtoICMP)
	needsICMP6 = needsIPv6.and("icmp6", IPProto, openflow.ProtoICMPv6)

	needsND            = neighbourDiscovery("135 or 136", neighbourSolicitation, neighbourAdvertisement)
	needsSolicitation  = neighbourDiscovery("135", neighbourSolicitation)
	needsAdvertisement = neighbourDiscovery("136", neighbourAdvertisement)

	needsConnection = &prerequisite{"a ct_state that is valid, such as +est or +trk-inv", connected}
)

func (m Match) isOneOf(f Field, values []uint64) bool {
	value, mask := m.Get(f)
	return mask != 0 && slices.Contains(values, value)
}

func ofEthType(text string, types ...uint64) *prerequisite {
	return &prerequisite{text, func(m Match) bool { return m.isOneOf(EthType, types) }}
}

func (p *prerequisite) and(text string, f Field, values ...uint64) *prerequisite {
	return &prerequisite{text, func(m Match) bool { return p.holds(m) && m.isOneOf(f, values) }}
}

func neighbourDiscovery(text string, types ...uint64) *prerequisite {
	return &prerequisite{"icmp6 with icmp_type=" + text + " and code 0", func(m Match) bool {
		code, _ := m.Get(icmp6Code)
		return code == 0 && m.isOneOf(icmp6Type, types)
	}}
}

func tagged(m Match) bool {
	id, _ := m.Get(VLANID)
	return id&openflow.VLANPresent != 0
}

func connected(m Match) bool {
	tracked, invalid := ctStateNames["trk"], ctStateNames["inv"]
	state, mask := m.Get(ctState)
	return state&^(tracked|invalid) != 0 || state == tracked && mask&invalid != 0
}

package table

import (
	"strconv"

	"ovs-lru/harness/trace/internal/packet"
)

// protocolNames holds folded names.
var protocolNames = map[string]uint8{
	"icmp": 1, "igmp": 2, "igmpv1": 2, "igmpv2": 2, "igmpv3": 2, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "ah": 51,
	"icmpv6": 58, "icmp6": 58, "ipv6icmp": 58, "eigrp": 88, "ospf": 89, "pim": 103, "pimv2": 103, "vrrp": 112, "sctp": 132,
}

// recordProtocols are further names in flow records. Several mean something
// else in Wireshark's Protocol column.
var recordProtocols = map[string]uint8{
	"ip": 0, "hopopt": 0, "ggp": 3, "ipip": 4, "ipnip": 4, "ipv4": 4, "egp": 8, "igp": 9, "rtp": 17, "rtcp": 17, "udt": 17,
	"dccp": 33, "ipv6": 41, "ipv6frag": 44, "frag6": 44, "rsvp": 46, "etherip": 97, "scps": 105, "l2tp": 115, "udplite": 136,
}

// protocolOf reads a protocol's name, or its number in plain digits.
func (h *header) protocolOf(text string) (proto uint8, known bool) {
	if text == "" {
		return 0, false
	}
	if isDigit(text[0]) {
		n, err := strconv.ParseUint(text, 10, 8)
		return uint8(n), err == nil
	}
	name := fold(text)
	if proto, known = protocolNames[name]; !known && h.holdsRecords() {
		proto, known = recordProtocols[name]
	}
	return proto, known
}

var portColumns = map[uint8]role{packet.ProtoTCP: roleSrcTCP, packet.ProtoUDP: roleSrcUDP, packet.ProtoSCTP: roleSrcSCTP}

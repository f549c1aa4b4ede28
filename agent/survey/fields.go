package survey

import (
	"regexp"
	"strings"

	"ovs-lru/agent/internal/dpflow"
)

// vocabulary says what people and OpenFlow call a field of the datapath.
type vocabulary struct {
	words    string
	openFlow string // a regular expression for the field's names, and for actions that read it unnamed
}

var vocabularies = map[string]vocabulary{
	"eth.src":          {"source MAC address", "dl_src|eth_src|normal"},
	"eth.dst":          {"destination MAC address", "dl_dst|eth_dst|normal"},
	"vlan.vid":         {"VLAN", "dl_vlan|vlan_vid|vlan_tci|normal"},
	"mpls.label":       {"MPLS label", "mpls_label"},
	"arp.sip":          {"ARP sender address", "arp_spa"},
	"arp.tip":          {"ARP target address", "arp_tpa"},
	"arp.sha":          {"ARP sender MAC address", "arp_sha"},
	"ipv4.src":         {"IPv4 source address", "nw_src|ip_src"},
	"ipv4.dst":         {"IPv4 destination address", "nw_dst|ip_dst"},
	"ipv4.ttl":         {"TTL", "nw_ttl|ip_ttl|dec_ttl"},
	"ipv6.src":         {"IPv6 source address", "ipv6_src"},
	"ipv6.dst":         {"IPv6 destination address", "ipv6_dst"},
	"ipv6.label":       {"IPv6 flow label", "ipv6_label"},
	"nd.target":        {"neighbour discovery target", "nd_target"},
	"tcp.src":          {"TCP source port", "tp_src|tcp_src"},
	"tcp.dst":          {"TCP destination port", "tp_dst|tcp_dst"},
	"udp.src":          {"UDP source port", "tp_src|udp_src"},
	"udp.dst":          {"UDP destination port", "tp_dst|udp_dst"},
	"sctp.src":         {"SCTP source port", "tp_src|sctp_src"},
	"sctp.dst":         {"SCTP destination port", "tp_dst|sctp_dst"},
	"tunnel.src":       {"tunnel source address", "tun_src"},
	"tunnel.tun_id":    {"tunnel id", "tun_id"},
	"geneve":           {"Geneve option", `tun_metadata\d+`},
	"skb_mark":         {"packet mark", "pkt_mark"},
	"dp_hash":          {"datapath hash", "dp_hash"},
	"ct_mark":          {"connection mark", "ct_mark"},
	"ct_label":         {"connection label", "ct_label"},
	"ct_tuple4.src":    {"connection's source address", "ct_nw_src"},
	"ct_tuple4.dst":    {"connection's destination address", "ct_nw_dst"},
	"ct_tuple4.tp_src": {"connection's source port", "ct_tp_src"},
	"ct_tuple4.tp_dst": {"connection's destination port", "ct_tp_dst"},
}

func vocabularyOf(f dpflow.Field) vocabulary {
	if v, known := vocabularies[f.String()]; known {
		return v
	}
	return vocabulary{"field " + f.String(), regexp.QuoteMeta(strings.ReplaceAll(f.String(), ".", "_"))}
}

// pattern finds the field in an OpenFlow match or action.
func (v vocabulary) pattern() *regexp.Regexp {
	return regexp.MustCompile(`(?i)\b(?:NXM_OF_|NXM_NX_|OXM_OF_|mod_)?(?:` + v.openFlow + `)\b`)
}

// describe says in plain words what flows match, given the fields in which they differ.
func describe(fields []dpflow.Field) string {
	if len(fields) == 0 {
		return "These flows differ only in their port or their recirculation id."
	}
	var parts []string
	for _, f := range fields {
		if f.Mask == "" {
			parts = append(parts, "the exact "+vocabularyOf(f).words)
		} else {
			parts = append(parts, "the "+vocabularyOf(f).words+" under the mask "+f.Mask)
		}
	}
	return "These flows match " + joinWords(parts) + "."
}

func joinWords(parts []string) string {
	if last := len(parts) - 1; last > 0 {
		return strings.Join(parts[:last], ", ") + " and " + parts[last]
	}
	return strings.Join(parts, "")
}

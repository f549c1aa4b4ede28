package match

import (
	"slices"
	"strings"
	"testing"
)

func parse(text string) (Match, error) {
	pairs, err := Split(text)
	if err != nil {
		return nil, err
	}
	return Parse(pairs)
}

var spellings = map[string]string{
	"":                                             "",
	"tp_dst=80 nw_proto=6, dl_type=0x800":          "tcp,tcp_dst=80",
	"udp,tp_src=0x400/0xfc00":                      "udp,udp_src=0x400/0xfc00",
	"ip,ip_src=10.1.2.3/8,nw_dst=0.0.0.0/0":        "ip,nw_src=10.0.0.0/8",
	"ip,nw_src=010.0.0.1/255.0.0.255":              "ip,nw_src=10.0.0.1/255.0.0.255",
	"ip,nw_src=*,nw_tos=184":                       "ip,ip_dscp=46",
	"arp,nw_src=10.0.0.1,nw_proto=2":               "arp,arp_op=2,arp_spa=10.0.0.1",
	"icmp6,icmp_type=135":                          "icmp6,icmpv6_type=135",
	"tcp,tcp_flags=+syn-ack":                       "tcp,tcp_flags=0x2/0x12",
	"tcp,tcp_flags=syn|ack":                        "tcp,tcp_flags=0x12",
	"ipv6,ipv6_dst=2001:DB8::1/65":                 "ipv6,ipv6_dst=2001:db8::/65",
	"ipv6,ipv6_src=::1/::ff":                       "ipv6,ipv6_src=::1/::ff",
	"dl_vlan=10,dl_vlan_pcp=3":                     "vlan_tci=0x700a/0xffff",
	"dl_vlan=0xffff":                               "vlan_tci=0x0/0x1fff",
	"vlan_tci=0":                                   "vlan_tci=0x0/0x1fff",
	"in_port=65534,dl_dst=1:0:0:0:0:0/1:0:0:0:0:0": "in_port=LOCAL,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00",
	"ip,ip_frag=not_later,ct_state=+trk-new":       "ip,nw_frag=not_later,ct_state=0x20/0x21",
}

func TestSpellings(t *testing.T) {
	for text, want := range spellings {
		if m, err := parse(text); err != nil || m.String() != want {
			t.Errorf("%q reads as %q, %v; want %q", text, m, err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"nw_src=10.0.0.1":                        "nw_src needs a match on ip or arp",
		"ip,tp_dst=80":                           "tp_dst needs a match on tcp or udp",
		"udp,tcp_flags=+syn":                     "tcp_flags needs a match on tcp",
		"ip,nw_tos=185":                          "multiple of 4",
		"tcp,udp":                                "contradicts",
		"tcp,tp_dst=65536":                       "not a number from 0 to 65535",
		"ip,nw_src=10.0.0.256":                   "not an IPv4 address",
		"ip,nw_src=10.0.0.0/33":                  "not a prefix length",
		"ip,nw_proto=6/7":                        "takes no mask",
		"tcp,tcp_flags=+syn-syn":                 "repeated",
		"reg0[30..32]=1":                         "not a range of bits",
		"reg0[0..1]=4":                           "from 0 to 3",
		"reg1=1,xreg0=2":                         "contradicts",
		"icmp6,nd_target=::1":                    "icmp_type=135 or 136",
		"icmp6,icmp_type=136,nd_sll=0:0:0:0:0:1": "icmp_type=135",
		"ip,ct_nw_src=10.0.0.1":                  "ct_state",
		"ip,ct_state=+est,ct_tp_dst=1":           "ct_nw_proto",
		"packet_type=(1,0x800),dl_vlan=1":        "Ethernet",
		"arp,arp_op=257":                         "no opcode above 255",
		`in_port="eth0"`:                         "--no-names",
		"conj=1":                                 "unknown or unsupported",
		"ip,nw_src(10.0.0.1":                     `has no ")"`,
		"dl_src=00:11:22:33:44":                  "not an Ethernet address",
		"ipv6,ipv6_src=10.0.0.1/8":               "not an IPv6 address",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v; want an error with %q", text, err, want)
		}
	}
}

func FuzzTextRoundTrips(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	for _, text := range ordinarySpellings(f) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := parse(text)
		if err != nil {
			return
		}
		if again, err := parse(m.String()); err != nil || !slices.Equal(m, again) {
			t.Errorf("%q is written as %q, which reads as %q, %v", text, m, again, err)
		}
	})
}

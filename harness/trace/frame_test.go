package trace

import (
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/harness/trace/internal/frame"
	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

type frameCase struct {
	name  string
	link  uint16
	frame []byte
	want  string // the 5-tuple, or why there is none
}

func frameCases() []frameCase {
	const udp4, udp6 = "17 192.0.2.1:7 192.0.2.2:9", "17 [2001:db8::1]:7 [2001:db8::2]:9"
	v4, v6 := serialize(ipv4(layers.IPProtocolUDP), udp(7)), serialize(ipv6(layers.IPProtocolUDP), udp(7))
	before := func(packet []byte, header ...byte) []byte { return slices.Concat(header, packet) }
	vlan := func(next layers.EthernetType) *layers.Dot1Q { return &layers.Dot1Q{VLANIdentifier: 5, Type: next} }
	extended := func(first layers.IPProtocol, extensions ...byte) []byte {
		return serialize(ipv6(first), gopacket.Payload(extensions), udp(7))
	}
	options, first, later := ipv4(layers.IPProtocolUDP), ipv4(layers.IPProtocolUDP), ipv4(layers.IPProtocolUDP)
	options.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	first.Flags, later.FragOffset = layers.IPv4MoreFragments, 185

	return append(linkCases(), []frameCase{
		{"Ethernet", linkEthernet, udpFrame(7), udp4},
		{"IPv6", linkEthernet, serialize(ethernet(etherIPv6), gopacket.Payload(v6)), udp6},
		{"VLAN", linkEthernet, serialize(ethernet(etherVLAN), vlan(etherIPv4), gopacket.Payload(v4)), udp4},
		{"QinQ", linkEthernet, serialize(ethernet(etherQinQ), vlan(etherVLAN), vlan(etherIPv6), gopacket.Payload(v6)), udp6},
		{"old QinQ", linkEthernet, serialize(ethernet(etherQinQOld), vlan(etherVLAN), vlan(etherIPv4), gopacket.Payload(v4)), udp4},
		{"SNAP", linkEthernet, serialize(ethernet(layers.EthernetTypeLLC), gopacket.Payload(snapHeader+"\x08\x00"), gopacket.Payload(v4)), udp4},
		{"cooked v1", linkSLL, before(v4, 0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0, 8, 0), udp4},
		{"cooked v1 with a VLAN", linkSLL, before(v4, 0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0, 0x81, 0, 0, 5, 8, 0), udp4},
		{"cooked v2", linkSLL2, before(v6, 0x86, 0xdd, 0, 0, 0, 0, 0, 2, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0), udp6},
		{"raw", linkRaw, v4, udp4},
		{"raw as DLT 12", linkRawDLT, v6, udp6},
		{"raw IPv4", linkIPv4, v4, udp4},
		{"raw IPv6", linkIPv6, v6, udp6},
		{"loopback, little-endian", linkNull, before(v4, 2, 0, 0, 0), udp4},
		{"loopback of macOS", linkNull, before(v6, 30, 0, 0, 0), udp6},
		{"loopback, big-endian", linkLoop, before(v6, 0, 0, 0, 24), udp6},
		{"IPv4 options", linkRaw, serialize(options, udp(7)), udp4},
		{"first fragment", linkRaw, serialize(first, udp(7)), udp4},
		{"later fragment", linkRaw, serialize(later, udp(7)), "17 192.0.2.1:0 192.0.2.2:0"},
		{"IPv6 extensions", linkRaw, extended(packet.ProtoOptions, packet.ProtoAuth, 0, 1, 4, 0, 0, 0, 0, packet.ProtoUDP, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0), udp6},
		{"first IPv6 fragment", linkRaw, extended(packet.ProtoFragment, packet.ProtoUDP, 0, 0, 1, 0, 0, 0, 1), udp6},
		{"later IPv6 fragment", linkRaw, extended(packet.ProtoFragment, packet.ProtoUDP, 0, 5, 0xa8, 0, 0, 0, 1), "44 [2001:db8::1]:0 [2001:db8::2]:0"},
		{"TCP", linkRaw, serialize(ipv4(packet.ProtoTCP), &layers.TCP{SrcPort: 80, DstPort: 8080}), "6 192.0.2.1:80 192.0.2.2:8080"},
		{"SCTP", linkRaw, serialize(ipv4(packet.ProtoSCTP), &layers.SCTP{SrcPort: 1, DstPort: 2}), "132 192.0.2.1:1 192.0.2.2:2"},
		{"ICMP error", linkRaw, serialize(ipv4(packet.ProtoICMP), &layers.ICMPv4{TypeCode: 0x0303}, gopacket.Payload(v4)), "1 192.0.2.1:0 192.0.2.2:0"},
		{"ARP", linkEthernet, serialize(ethernet(layers.EthernetTypeARP)), string(packet.NotIP)},
		{"loopback of another family", linkNull, before(v4, 7, 0, 0, 0), string(packet.NotIP)},
		{"header of 16 bytes", linkRaw, before(v4[1:], 0x44), string(packet.Malformed)},
		{"IP version 5", linkRaw, before(v4[1:], 0x55), string(packet.Malformed)},
		{"USB", linkUSB, v4, "unsupported link type 189"},
	}...)
}

func decoded(link uint16, data []byte, match workload.Match) string {
	var k packet.Key
	decoder := frame.Decoder{Options: packet.Options{Match: match}}
	if why := decoder.Decode(&k, frame.Link(link), data); why != packet.NotSkipped {
		return string(why)
	}
	return describe(k.Expand())
}

func TestDecode(t *testing.T) {
	for _, c := range frameCases() {
		if got := decoded(c.link, c.frame, workload.FiveTuple); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestShortFrameIsNeverAnotherFlow(t *testing.T) {
	for _, c := range frameCases() {
		for n := range c.frame {
			got := decoded(c.link, c.frame[:n:n], workload.FiveTuple)
			if got != c.want && got != string(packet.TooShort) && got != string(packet.NotIP) {
				t.Errorf("%s cut to %d bytes: got %q, want %q or a skip", c.name, n, got, c.want)
			}
		}
	}
}

func TestEachMatchNeedsOnlyItsFields(t *testing.T) {
	for _, c := range []struct {
		match workload.Match
		needs int
		want  string
	}{
		{workload.MACPair, 12, "02:00:00:00:00:01 02:00:00:00:00:02"},
		{workload.IPPair, 34, "0 192.0.2.1:0 192.0.2.2:0"},
		{workload.FiveTuple, 38, "17 192.0.2.1:7 192.0.2.2:9"},
	} {
		if got := decoded(linkEthernet, udpFrame(7)[:c.needs], c.match); got != c.want {
			t.Errorf("%s: got %q, want %q", c.match, got, c.want)
		}
		if got := decoded(linkEthernet, udpFrame(7)[:c.needs-1], c.match); got != string(packet.TooShort) {
			t.Errorf("%s, one byte short: got %q", c.match, got)
		}
	}
}

// Decap changes a frame's flow only if the frame is a tunnel's.
func FuzzFrame(f *testing.F) {
	for _, c := range frameCases() {
		f.Add(c.link, c.frame)
	}
	for _, c := range tunnels {
		f.Add(uint16(linkEthernet), c.wrap(udpFrame(7)))
	}
	f.Fuzz(func(t *testing.T, link uint16, data []byte) {
		var keys [2]packet.Key
		for i := range keys {
			decoder := frame.Decoder{Options: packet.Options{Match: workload.FiveTuple, Decap: i > 0}}
			decoder.Decode(&keys[i], frame.Link(link), slices.Clip(data))
			if decoder.Stripped < 0 || decoder.Stripped > len(data) || i > 0 && keys[0] != keys[1] && decoder.Tunnel == packet.NoTunnel {
				t.Errorf("%+v after %d bytes of %q", keys, decoder.Stripped, decoder.Tunnel)
			}
		}
	})
}

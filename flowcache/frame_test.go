package flowcache

import (
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	of "ovs-lru/internal/openflow"
)

func TestFieldsOfFrames(t *testing.T) {
	kinds := kindsOfFrame(1, 2)
	fragment := ipv4(1, 2, layers.IPProtocolUDP)
	fragment.Flags = layers.IPv4MoreFragments
	for name, c := range map[string]struct {
		frame   []byte
		known   of.Match
		unknown of.FieldID
	}{
		"TCP": {kinds[1], of.Match{
			of.Exact(of.InPort, 1), of.Exact(of.Metadata, 0), of.Exact(of.VLANID, 0), of.Exact(of.IPDSCP, 46), of.Exact(of.IPECN, 1),
			of.Masked(of.IPv4Src, ip(1), 0xff), of.Exact(of.TCPSrc, 5000), of.Exact(of.TCPDst, 80),
		}, of.IPv6FlowLabel},
		"ICMP": {kinds[2], of.Match{of.Exact(of.ICMPv4Type, 3), of.Exact(of.ICMPv4Code, 1)}, of.TCPDst},
		"IPv6": {kinds[3], of.Match{
			{ID: of.IPv6Dst, Value: net.ParseIP("fd00::2")}, of.Exact(of.IPv6FlowLabel, 0xabcde), of.Exact(of.IPDSCP, 11), of.Exact(of.UDPDst, 54),
		}, 0},
		"VLAN": {kinds[4], of.Match{of.Exact(of.VLANID, of.VLANPresent|0x123), of.Exact(of.VLANPCP, 5), of.Exact(of.EthType, of.EthTypeIPv4)}, 0},
		"ARP":  {kinds[5], of.Match{of.Exact(of.ARPOp, 2), of.Exact(of.ARPTPA, ip(2)), of.Exact(of.ARPSHA, mac(1)), of.Exact(of.ARPTHA, mac(2))}, of.IPProto},
		"MPLS": {
			serialize(ethernet(1, 2, layers.EthernetTypeMPLSUnicast), &layers.MPLS{Label: 0xabcde, TrafficClass: 5, StackBottom: true}),
			of.Match{of.Exact(of.MPLSLabel, 0xabcde), of.Exact(of.MPLSTC, 5), of.Exact(of.MPLSBOS, 1)}, of.IPv4Src,
		},
		"fragment": {serialize(ethernet(1, 2, layers.EthernetTypeIPv4), fragment, gopacket.Payload(make([]byte, 16))), subnet(2, 0), of.UDPDst},
		"QinQ":     {serialize(ethernet(1, 2, layers.EthernetTypeQinQ), &layers.Dot1Q{Type: layers.EthernetTypeDot1Q}), pair(1, 2), of.VLANID},
	} {
		in := miss(c.frame)
		var packet pattern
		packet.readPacket(&in)
		for _, f := range c.known {
			if p := newPattern(0, of.Match{f}); !packet.mask.covers(&p.mask) || !packet.value.agrees(&p.value, &p.mask) {
				t.Errorf("%s: field %#x is not %x", name, f.ID, f.Value)
			}
		}
		if p := newPattern(0, of.Match{of.Exact(c.unknown, 0)}); c.unknown != 0 && packet.mask.covers(&p.mask) {
			t.Errorf("%s: field %#x should be unknown", name, c.unknown)
		}
	}
}

// FuzzFrame checks that cutting a frame short hides fields but changes none.
func FuzzFrame(f *testing.F) {
	for _, frame := range kindsOfFrame(1, 2) {
		for cut := 0; cut < len(frame); cut += 3 {
			f.Add(frame, uint16(cut))
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte, cut uint16) {
		in := miss(frame[:min(len(frame), of.MaxMessageLen)])
		var whole, part pattern
		whole.readPacket(&in)
		in.Data = slices.Clip(in.Data[:min(int(cut), len(in.Data))])
		if part.readPacket(&in); !whole.mask.covers(&part.mask) || !whole.value.agrees(&part.value, &part.mask) {
			t.Fatalf("%x reads as %x, but whole as %x", in.Data, part.value, whole.value)
		}
	})
}

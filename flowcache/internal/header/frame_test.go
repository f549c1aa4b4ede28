package header

import (
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	. "ovs-lru/flowcache/internal/flowtest"
	"ovs-lru/flowcache/internal/store"
	of "ovs-lru/internal/openflow"
)

func TestFieldsOfFrames(t *testing.T) {
	kinds := KindsOfFrame(1, 2)
	fragment := IPv4(1, 2, layers.IPProtocolUDP)
	fragment.Flags = layers.IPv4MoreFragments
	for name, c := range map[string]struct {
		frame   []byte
		known   of.Match
		unknown of.FieldID
	}{
		"TCP": {kinds[1], of.Match{
			of.Exact(of.InPort, 1), of.Exact(of.Metadata, 0), of.Exact(of.VLANID, 0), of.Exact(of.IPDSCP, 46), of.Exact(of.IPECN, 1),
			of.Masked(of.IPv4Src, IP(1), 0xff), of.Exact(of.TCPSrc, 5000), of.Exact(of.TCPDst, 80),
		}, of.IPv6FlowLabel},
		"ICMP": {kinds[2], of.Match{of.Exact(of.ICMPv4Type, 3), of.Exact(of.ICMPv4Code, 1)}, of.TCPDst},
		"IPv6": {kinds[3], of.Match{
			{ID: of.IPv6Dst, Value: net.ParseIP("fd00::2")}, of.Exact(of.IPv6FlowLabel, 0xabcde), of.Exact(of.IPDSCP, 11), of.Exact(of.UDPDst, 54),
		}, 0},
		"VLAN": {kinds[4], of.Match{of.Exact(of.VLANID, of.VLANPresent|0x123), of.Exact(of.VLANPCP, 5), of.Exact(of.EthType, of.EthTypeIPv4)}, 0},
		"ARP":  {kinds[5], of.Match{of.Exact(of.ARPOp, 2), of.Exact(of.ARPTPA, IP(2)), of.Exact(of.ARPSHA, MAC(1)), of.Exact(of.ARPTHA, MAC(2))}, of.IPProto},
		"MPLS": {
			Serialize(Ethernet(1, 2, layers.EthernetTypeMPLSUnicast), &layers.MPLS{Label: 0xabcde, TrafficClass: 5, StackBottom: true}),
			of.Match{of.Exact(of.MPLSLabel, 0xabcde), of.Exact(of.MPLSTC, 5), of.Exact(of.MPLSBOS, 1)}, of.IPv4Src,
		},
		"fragment": {Serialize(Ethernet(1, 2, layers.EthernetTypeIPv4), fragment, gopacket.Payload(make([]byte, 16))), Subnet(2, 0), of.UDPDst},
		"QinQ":     {Serialize(Ethernet(1, 2, layers.EthernetTypeQinQ), &layers.Dot1Q{Type: layers.EthernetTypeDot1Q}), Pair(1, 2), of.VLANID},
	} {
		in := Miss(c.frame)
		var packet store.Pattern
		ReadPacket(&packet, &in)
		for _, f := range c.known {
			if p := OfMatch(0, of.Match{f}); !packet.Mask.Covers(&p.Mask) || !packet.Value.Agrees(&p.Value, &p.Mask) {
				t.Errorf("%s: field %#x is not %x", name, f.ID, f.Value)
			}
		}
		if p := OfMatch(0, of.Match{of.Exact(c.unknown, 0)}); c.unknown != 0 && packet.Mask.Covers(&p.Mask) {
			t.Errorf("%s: field %#x should be unknown", name, c.unknown)
		}
	}
}

// FuzzFrame checks that cutting a frame short hides fields but changes none.
func FuzzFrame(f *testing.F) {
	for _, frame := range KindsOfFrame(1, 2) {
		for cut := 0; cut < len(frame); cut += 3 {
			f.Add(frame, uint16(cut))
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte, cut uint16) {
		in := Miss(frame[:min(len(frame), of.MaxMessageLen)])
		var whole, part store.Pattern
		ReadPacket(&whole, &in)
		in.Data = slices.Clip(in.Data[:min(int(cut), len(in.Data))])
		if ReadPacket(&part, &in); !whole.Mask.Covers(&part.Mask) || !whole.Value.Agrees(&part.Value, &part.Mask) {
			t.Fatalf("%x reads as %x, but whole as %x", in.Data, part.Value, whole.Value)
		}
	})
}

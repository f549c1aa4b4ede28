package sandboxtest

import (
	"net"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// Frame returns a UDP frame between two numbered hosts, for a dummy port. Host
// n has the addresses 02:00:00:00:00:n and 10.0.0.n; larger numbers go on into
// the next two bytes.
func Frame(t testing.TB, src, dst int) []byte {
	t.Helper()
	return ipFrame(t, src, dst, layers.IPProtocolUDP, &layers.UDP{SrcPort: 1024, DstPort: 9})
}

// Segment is Frame for a segment of an open TCP connection.
func Segment(t testing.TB, src, dst, srcPort, dstPort int) []byte {
	t.Helper()
	return ipFrame(t, src, dst, layers.IPProtocolTCP, &layers.TCP{SrcPort: layers.TCPPort(srcPort), DstPort: layers.TCPPort(dstPort), ACK: true})
}

// Announcement returns the gratuitous ARP request of a numbered host.
func Announcement(t testing.TB, host int) []byte {
	t.Helper()
	return serialize(t, &layers.Ethernet{SrcMAC: mac(host), DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: mac(host), SourceProtAddress: ip(host), DstHwAddress: make([]byte, 6), DstProtAddress: ip(host),
		})
}

func mac(host int) net.HardwareAddr {
	return net.HardwareAddr{2, 0, 0, byte(host >> 16), byte(host >> 8), byte(host)}
}

func ip(host int) net.IP { return net.IP{10, byte(host >> 16), byte(host >> 8), byte(host)} }

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func ipFrame(t testing.TB, src, dst int, protocol layers.IPProtocol, inner transport) []byte {
	t.Helper()
	header := &layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: ip(src), DstIP: ip(dst)}
	check(t, inner.SetNetworkLayerForChecksum(header))
	return serialize(t, &layers.Ethernet{SrcMAC: mac(src), DstMAC: mac(dst), EthernetType: layers.EthernetTypeIPv4}, header, inner)
}

func serialize(t testing.TB, stack ...gopacket.SerializableLayer) []byte {
	t.Helper()
	buffer := gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...))
	return buffer.Bytes()
}

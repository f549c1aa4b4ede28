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
	mac := func(n int) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, byte(n >> 16), byte(n >> 8), byte(n)} }
	ip := func(n int) net.IP { return net.IP{10, byte(n >> 16), byte(n >> 8), byte(n)} }
	buffer := gopacket.NewSerializeBuffer()
	header := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: ip(src), DstIP: ip(dst)}
	udp := &layers.UDP{SrcPort: 1024, DstPort: 9}
	check(t, udp.SetNetworkLayerForChecksum(header))
	check(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: mac(src), DstMAC: mac(dst), EthernetType: layers.EthernetTypeIPv4}, header, udp))
	return buffer.Bytes()
}

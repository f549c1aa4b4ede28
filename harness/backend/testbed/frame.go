package testbed

import (
	"cmp"
	"encoding/binary"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"ovs-lru/harness/topology"
)

// A workload's packet is a UDP datagram whose payload starts with a stamp: a
// magic number, the flow and a time. The stamp fits into the shortest frame.
const (
	payloadOffset = 14 + 20 + 8
	stampLen      = 16
	minFrame      = 60
	maxFrame      = 1514

	packetMagic = 0x6c727531
	markerMagic = 0x6c727532 // of a frame that a tap sends to itself
)

var (
	be      = binary.BigEndian
	padding [maxFrame]byte
)

// AppendFrame appends the packet as an Ethernet frame that carries stamp. The
// frame has the packet's size, as far as Ethernet allows.
func (p Packet) AppendFrame(buf []byte, stamp time.Duration) []byte {
	size := int(min(max(p.Size, minFrame), maxFrame))
	buf = append(buf, padding[:size]...)
	frame := buf[len(buf)-size:]
	ip, udp := frame[14:34], frame[34:payloadOffset]

	copy(frame, topology.MAC(p.Dst))
	copy(frame[6:], topology.MAC(p.Src))
	be.PutUint16(frame[12:], uint16(layers.EthernetTypeIPv4))

	ip[0], ip[8], ip[9] = 0x45, 64, byte(layers.IPProtocolUDP) // version and length, TTL
	be.PutUint16(ip[2:], uint16(size-14))
	*(*[4]byte)(ip[12:]) = cmp.Or(p.SrcIP, topology.IP(p.Src)).As4()
	*(*[4]byte)(ip[16:]) = cmp.Or(p.DstIP, topology.IP(p.Dst)).As4()
	be.PutUint16(ip[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(ip, 0)))

	// The UDP checksum is optional and stays 0, so offloading cannot spoil it.
	be.PutUint16(udp, p.SrcPort)
	be.PutUint16(udp[2:], p.DstPort)
	be.PutUint16(udp[4:], uint16(size-34))

	be.PutUint32(frame[payloadOffset:], packetMagic)
	be.PutUint32(frame[payloadOffset+4:], p.Flow)
	be.PutUint64(frame[payloadOffset+8:], uint64(stamp))
	return buf
}

// ReadStamp returns the time given to AppendFrame, from a datagram's payload.
func ReadStamp(payload []byte) (time.Duration, bool) {
	if len(payload) < stampLen || be.Uint32(payload) != packetMagic {
		return 0, false
	}
	return time.Duration(be.Uint64(payload[8:])), true
}

// identify returns the magic number and flow of a frame. The magic number of
// a foreign frame is neither of ours.
func identify(frame []byte) (magic, flow uint32) {
	if len(frame) < payloadOffset+stampLen {
		return 0, 0
	}
	return be.Uint32(frame[payloadOffset:]), be.Uint32(frame[payloadOffset+4:])
}

func markerFrame(flow uint32) []byte {
	const experimentalEthertype = 0x88b5
	frame := make([]byte, minFrame)
	be.PutUint16(frame[12:], experimentalEthertype)
	be.PutUint32(frame[payloadOffset:], markerMagic)
	be.PutUint32(frame[payloadOffset+4:], flow)
	return frame
}

// announcement returns the gratuitous ARP request by which a host makes itself known.
func announcement(host int) ([]byte, error) {
	mac, ip := topology.MAC(host), topology.IP(host).AsSlice()
	buf := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: mac, DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: mac, SourceProtAddress: ip, DstHwAddress: make(net.HardwareAddr, len(mac)), DstProtAddress: ip,
		})
	return buf.Bytes(), err
}

func isARP(frame []byte) bool {
	return len(frame) >= 14 && be.Uint16(frame[12:]) == uint16(layers.EthernetTypeARP)
}

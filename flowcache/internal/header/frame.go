package header

import (
	"encoding/binary"

	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

var be = binary.BigEndian

const (
	ethTypeMin       = 0x0600
	ethTypeVLAN      = 0x8100
	ethTypeQinQ      = 0x88a8
	ethTypeLLDP      = 0x88cc
	ethTypeMPLS      = 0x8847
	ethTypeMulticast = 0x8848 // of MPLS

	arpEthernetIPv4 = "\x00\x01\x08\x00\x06\x04\x00" // up to the operation's low byte
)

var allOnes = [16]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// reader fills in the pattern of a packet.
type reader store.Pattern

// set stores a field and marks it as known.
func (p *reader) set(at int, value ...byte) {
	copy(p.Value[at:], value)
	copy(p.Mask[at:at+len(value)], allOnes[:])
}

// ReadPacket fills an empty pattern with the fields of a missed packet. It leaves
// unknown whatever is cut off, is invalid or is read differently by different
// switches, so that no entry which depends on it answers.
func ReadPacket(packet *store.Pattern, in *openflow.PacketIn) {
	p := (*reader)(packet)
	p.Table = in.Table
	if in.InPort != openflow.PortAny {
		be.PutUint32(p.Value[atInPort:], in.InPort)
		be.PutUint32(p.Mask[atInPort:], 1<<32-1)
	}
	copy(p.Mask[atMetadata:], allOnes[:]) // a switch leaves out context that is zero
	for _, f := range in.Context {
		switch f.ID {
		case openflow.Metadata:
			p.set(atMetadata, f.Value...)
		case openflow.TunnelID:
			p.set(atTunnel, f.Value...)
		}
	}
	p.readEthernet(in.Data, max(int(in.TotalLen)-len(in.Data), 0))
}

// readEthernet reads a frame of which the last cut bytes are not in b.
func (p *reader) readEthernet(b []byte, cut int) {
	if len(b) < 14 {
		return
	}
	p.set(atEthDst, b[:12]...)
	b = b[12:]
	switch be.Uint16(b) {
	case ethTypeQinQ:
		return
	case ethTypeVLAN:
		if len(b) < 6 {
			return
		}
		p.set(atVLAN, openflow.VLANPresent>>8|b[2]&0x0f, b[3])
		p.set(atPCP, b[2]>>5)
		b = b[4:]
	default:
		p.set(atVLAN, 0, 0)
		p.set(atPCP, 0)
	}
	ethType := be.Uint16(b)
	if ethType < ethTypeMin || ethType == ethTypeVLAN || ethType == ethTypeQinQ {
		return
	}
	p.set(atEthType, b[:2]...)
	switch b = b[2:]; ethType {
	case openflow.EthTypeIPv4:
		p.readIPv4(b, cut)
	case openflow.EthTypeIPv6:
		p.readIPv6(b, cut)
	case openflow.EthTypeARP, openflow.EthTypeRARP:
		if len(b) >= 28 && string(b[:7]) == arpEthernetIPv4 {
			p.set(atPortSrc, b[6:8]...)
			p.set(atNetSrc, b[14:18]...)
			p.set(atNetSrc+4, b[8:14]...)
			p.set(atNetDst, b[24:28]...)
			p.set(atNetDst+4, b[18:24]...)
		}
	case ethTypeMPLS, ethTypeMulticast:
		if len(b) >= 4 {
			p.set(atLabel, 0, b[0]>>4, b[0]<<4|b[1]>>4, b[1]<<4|b[2]>>4)
			p.set(atDSCP, b[2]>>1&7, b[2]&1)
		}
	}
}

func (p *reader) readIPv4(b []byte, cut int) {
	if len(b) < 20 {
		return
	}
	header, total := int(b[0]&0x0f)*4, int(be.Uint16(b[2:]))
	if header < 20 || header > total || total > len(b)+cut {
		return
	}
	p.set(atProto, b[9], b[1]>>2, b[1]&3)
	p.set(atNetSrc, b[12:16]...)
	p.set(atNetDst, b[16:20]...)
	const moreFragmentsOrOffset = 0x3fff
	if be.Uint16(b[6:])&moreFragmentsOrOffset == 0 && header < len(b) {
		p.readTransport(b[9], openflow.ProtoICMP, b[header:], total-header)
	}
}

func (p *reader) readIPv6(b []byte, cut int) {
	const header = 40
	if len(b) < header || header+int(be.Uint16(b[4:])) > len(b)+cut {
		return
	}
	class := b[0]<<4 | b[1]>>4
	switch b[6] {
	case 0, 43, 44, 51, 60: // extension headers hide the protocol
		return
	}
	p.set(atProto, b[6], class>>2, class&3)
	p.set(atLabel, 0, b[1]&0x0f, b[2], b[3])
	p.set(atNetSrc, b[8:24]...)
	p.set(atNetDst, b[24:40]...)
	p.readTransport(b[6], openflow.ProtoICMPv6, b[header:], int(be.Uint16(b[4:])))
}

// readTransport reads the start of a segment of the given length.
func (p *reader) readTransport(proto, icmp byte, b []byte, length int) {
	if len(b) < 4 || length < 8 {
		return
	}
	switch {
	case proto == icmp:
		p.set(atPortSrc, b[0])
		p.set(atPortDst, b[1])
	case proto == openflow.ProtoUDP,
		proto == openflow.ProtoSCTP && length >= 12,
		proto == openflow.ProtoTCP && len(b) > 12 && b[12]>>4 >= 5 && int(b[12]>>4)*4 <= length:
		p.set(atPortSrc, b[:4]...)
	}
}

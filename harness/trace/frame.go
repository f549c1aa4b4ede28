package trace

import (
	"encoding/binary"
	"math/bits"
	"strconv"

	"ovs-lru/harness/workload"
)

// Link types, from https://www.tcpdump.org/linktypes.html.
const (
	linkNull     = 0
	linkEthernet = 1
	linkRawDLT   = 12 // DLT_RAW, which some writers store unconverted
	linkRawBSD   = 14 // the same on OpenBSD
	linkRaw      = 101
	linkLoop     = 108
	linkSLL      = 113
	linkIPv4     = 228
	linkIPv6     = 229
	linkSLL2     = 276
)

const (
	etherMaxLength = 1500 // up to here the type field is an 802.3 length
	etherIPv4      = 0x0800
	etherIPv6      = 0x86dd
	etherVLAN      = 0x8100
	etherQinQ      = 0x88a8
	etherQinQOld   = 0x9100
	snapHeader     = "\xaa\xaa\x03\x00\x00\x00"
)

const (
	protoHopByHop = 0
	protoICMP     = 1
	protoTCP      = 6
	protoUDP      = 17
	protoRouting  = 43
	protoFragment = 44
	protoAuth     = 51
	protoICMPv6   = 58
	protoOptions  = 60
	protoSCTP     = 132
)

// hasPorts reports whether OpenFlow can match the ports of a protocol.
func hasPorts(proto uint8) bool { return proto == protoTCP || proto == protoUDP || proto == protoSCTP }

func be16(b []byte) uint16 { return binary.BigEndian.Uint16(b) }

// decode fills a zero key from a frame, as a switch would see it: by its
// outermost headers, without reassembly. It reads no further than match needs,
// so a frame that was captured short still counts if it has those fields.
func (k *key) decode(link uint16, frame []byte, match workload.Match) skipReason {
	if match == workload.MACPair {
		switch {
		case link != linkEthernet:
			return noMACs
		case len(frame) < 2*macLen:
			return tooShort
		}
		k.setAddrs(frame[macLen:2*macLen], frame[:macLen])
		return notSkipped
	}
	packet, why := ipPacket(link, frame)
	switch {
	case why != notSkipped:
		return why
	case len(packet) == 0:
		return tooShort
	case packet[0]>>4 == 4:
		return k.decodeIPv4(packet, match)
	case packet[0]>>4 == 6:
		return k.decodeIPv6(packet, match)
	}
	return malformed
}

// ipPacket strips a frame's link headers.
func ipPacket(link uint16, frame []byte) ([]byte, skipReason) {
	var typeAt, headerLen int
	switch link {
	case linkEthernet:
		typeAt, headerLen = 12, 14
	case linkSLL:
		typeAt, headerLen = 14, 16
	case linkSLL2:
		typeAt, headerLen = 0, 20
	case linkRaw, linkRawDLT, linkRawBSD, linkIPv4, linkIPv6:
		return frame, notSkipped
	case linkNull, linkLoop:
		return loopbackPayload(frame)
	default:
		return nil, unknownLink + skipReason(" "+strconv.Itoa(int(link)))
	}
	if len(frame) < headerLen {
		return nil, tooShort
	}
	return etherPayload(be16(frame[typeAt:]), frame[headerLen:])
}

func etherPayload(etherType uint16, rest []byte) ([]byte, skipReason) {
	for {
		var headerLen int // of a header that ends in the next type
		switch {
		case etherType == etherIPv4 || etherType == etherIPv6:
			return rest, notSkipped
		case etherType == etherVLAN || etherType == etherQinQ || etherType == etherQinQOld:
			headerLen = 4
		case etherType <= etherMaxLength && len(rest) >= len(snapHeader) && string(rest[:len(snapHeader)]) == snapHeader:
			headerLen = len(snapHeader) + 2
		default:
			return nil, notIP
		}
		if len(rest) < headerLen {
			return nil, tooShort
		}
		etherType, rest = be16(rest[headerLen-2:]), rest[headerLen:]
	}
}

// loopbackPayload reads an address family in the byte order, and with the
// numbering, of whichever system made the capture.
func loopbackPayload(frame []byte) ([]byte, skipReason) {
	if len(frame) < 4 {
		return nil, tooShort
	}
	family := binary.BigEndian.Uint32(frame)
	switch min(family, bits.ReverseBytes32(family)) {
	case 2, 10, 23, 24, 28, 30: // AF_INET; AF_INET6 of Linux, Windows, NetBSD, FreeBSD and macOS
		return frame[4:], notSkipped
	}
	return nil, notIP
}

func (k *key) decodeIPv4(packet []byte, match workload.Match) skipReason {
	const minHeader, offsetMask = 20, 0x1fff
	headerLen := int(packet[0]&0xf) * 4
	switch {
	case headerLen < minHeader:
		return malformed
	case len(packet) < minHeader:
		return tooShort
	}
	k.setAddrs(packet[12:16], packet[16:20])
	if match == workload.IPPair {
		return notSkipped
	}
	k.proto = packet[9]
	if be16(packet[6:])&offsetMask != 0 {
		return notSkipped // a later fragment has no ports
	}
	return k.decodePorts(packet, headerLen)
}

func (k *key) decodeIPv6(packet []byte, match workload.Match) skipReason {
	const header, offsetMask = 40, 0xfff8
	if len(packet) < header {
		return tooShort
	}
	k.setAddrs(packet[8:24], packet[24:40])
	if match == workload.IPPair {
		return notSkipped
	}
	k.proto = packet[6]
	at := header
	for isExtension(k.proto) {
		if len(packet) < at+4 {
			return tooShort
		}
		kind, extension := k.proto, packet[at:]
		k.proto = extension[0]
		switch kind {
		case protoFragment:
			if be16(extension[2:])&offsetMask != 0 {
				k.proto = protoFragment // as Open vSwitch matches a later fragment
				return notSkipped
			}
			at += 8
		case protoAuth:
			at += (int(extension[1]) + 2) * 4
		default:
			at += (int(extension[1]) + 1) * 8
		}
	}
	return k.decodePorts(packet, at)
}

func isExtension(proto uint8) bool {
	return proto == protoHopByHop || proto == protoRouting || proto == protoFragment || proto == protoAuth || proto == protoOptions
}

func (k *key) decodePorts(packet []byte, at int) skipReason {
	switch {
	case !hasPorts(k.proto):
	case len(packet) < at+4:
		return tooShort
	default:
		k.srcPort, k.dstPort = be16(packet[at:]), be16(packet[at+2:])
	}
	return notSkipped
}

package frame

import (
	"bytes"

	"ovs-lru/harness/trace/internal/packet"
)

const ethernetLen = 14

const (
	etherMaxLength  = 1500 // up to here the type field is an 802.3 length
	etherIPv4       = 0x0800
	etherERSPAN3    = 0x22eb
	etherBridged    = 0x6558 // a whole Ethernet frame
	etherVLAN       = 0x8100
	etherIPv6       = 0x86dd
	etherPPP        = 0x880b
	etherMPLS       = 0x8847
	etherMPLSMulti  = 0x8848
	etherPPPoE      = 0x8864
	etherQinQ       = 0x88a8
	etherERSPAN     = 0x88be
	etherMACsec     = 0x88e5
	etherBackbone   = 0x88e7 // 802.1ah
	etherFabricPath = 0x8903
	etherCiscoMeta  = 0x8909
	etherVNTag      = 0x8926
	etherETag       = 0x893f // 802.1BR
	etherNSH        = 0x894f
	etherQinQOld    = 0x9100
	etherQinQOlder  = 0x9200
)

// typed reads a header of n bytes that has an Ethernet type at typeAt.
func typed(data []byte, typeAt, n int) layer {
	if len(data) < n {
		return skipped(packet.TooShort)
	}
	return etherPayload(be16(data[typeAt:]), data[n:])
}

func etherPayload(etherType uint16, rest []byte) layer {
	for {
		var tagLen int // of a tag that ends in the next type
		switch etherType {
		case etherIPv4, etherIPv6:
			return layer{link: RawIP, data: rest}
		case etherVLAN, etherQinQ, etherQinQOld, etherQinQOlder:
			tagLen = 4
		case etherVNTag:
			tagLen = 6
		case etherETag, etherCiscoMeta:
			tagLen = 8
		default:
			return untagged(etherType, rest)
		}
		if len(rest) < tagLen {
			return skipped(packet.TooShort)
		}
		etherType, rest = be16(rest[tagLen-2:]), rest[tagLen:]
	}
}

func untagged(etherType uint16, rest []byte) layer {
	switch etherType {
	case etherMPLS, etherMPLSMulti:
		return mplsPayload(rest)
	case etherPPPoE:
		return after(rest, 0, linkPPPoE)
	case etherPPP:
		return after(rest, 0, Serial)
	case etherBridged:
		return after(rest, 0, Ethernet)
	case etherBackbone:
		return after(rest, 4, Ethernet)
	case etherFabricPath:
		return after(rest, 2, Ethernet)
	case etherNSH:
		if len(rest) < 4 {
			return skipped(packet.TooShort)
		}
		return nextProtocol(rest[3], rest, int(rest[1]&0x3f)*4)
	case etherMACsec:
		return skipped(packet.Encrypted)
	}
	if etherType <= etherMaxLength {
		return after(rest, 0, LLC)
	}
	return skipped(packet.NotIP)
}

// nextProtocol reads what follows an NSH or VXLAN-GPE header of n bytes.
func nextProtocol(next byte, data []byte, n int) layer {
	switch next {
	case 1, 2:
		return after(data, n, RawIP)
	case 3:
		return after(data, n, Ethernet)
	case 4:
		return after(data, n, linkNSH)
	case 5:
		return after(data, n, linkMPLS)
	}
	return skipped(packet.NotIP)
}

// mplsPayload tells what follows the labels by its first four bits, as routers
// do: no label says it.
func mplsPayload(rest []byte) layer {
	const labelLen, controlWordLen = 4, 4
	for bottom := false; !bottom; rest = rest[labelLen:] {
		if len(rest) <= labelLen {
			return skipped(packet.TooShort)
		}
		bottom = rest[2]&1 != 0
	}
	switch rest[0] >> 4 {
	case 4, 6:
		return after(rest, 0, RawIP)
	case 0:
		// A pseudowire, whose control word is optional.
		if len(rest) >= ethernetLen && !carriesIP(rest[controlWordLen:]) && carriesIP(rest) {
			return after(rest, 0, Ethernet)
		}
		return after(rest, controlWordLen, Ethernet)
	}
	return after(rest, 0, Ethernet)
}

// carriesIP reports whether data looks like an Ethernet frame of IP, or a tagged one.
func carriesIP(data []byte) bool {
	if len(data) < ethernetLen {
		return false
	}
	etherType := be16(data[ethernetLen-2:])
	return etherType == etherIPv4 || etherType == etherIPv6 || etherType == etherVLAN
}

// llcPayload reads 802.2 with SNAP, also as RFC 2684 uses it to bridge Ethernet.
func llcPayload(data []byte) layer {
	const snapLen, padLen = 8, 2
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case starts("\xaa\xaa\x03\x00\x00\x00"), starts("\xaa\xaa\x03\x00\x00\xf8"):
		return typed(data, snapLen-2, snapLen)
	case starts("\xaa\xaa\x03\x00\x80\xc2\x00\x01"), starts("\xaa\xaa\x03\x00\x80\xc2\x00\x07"):
		return after(data, snapLen+padLen, Ethernet)
	}
	return skipped(packet.NotIP)
}

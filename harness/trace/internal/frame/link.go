package frame

import (
	"encoding/binary"
	"math/bits"
	"strconv"

	"ovs-lru/harness/trace/internal/packet"
)

// Link is a link type, as https://www.tcpdump.org/linktypes.html numbers them.
type Link uint16

// The link types that other formats than pcap map theirs to.
const (
	Ethernet Link = 1
	Serial   Link = 50 // PPP or Cisco HDLC
	LLC      Link = 100
	RawIP    Link = 101
	ERF      Link = 197
)

// A name that ends in DLT or BSD is a system's own number, which some writers
// store unconverted.
const (
	linkNull          = 0
	linkTokenRing     = 6
	linkSLIP          = 8
	linkPPP           = 9
	linkFDDI          = 10
	linkLLCDLT        = 11
	linkRawDLT        = 12
	linkRawBSD        = 14
	linkPPPoE         = 51
	linkCiscoHDLC     = 104
	linkWiFi          = 105
	linkClassicalIP   = 106
	linkFrameRelay    = 107
	linkLoop          = 108
	linkEnc           = 109
	linkHDLC          = 112
	linkSLL           = 113
	linkPFLog         = 117
	linkPrism         = 119
	linkSunATM        = 123
	linkRadiotap      = 127
	linkPKTAPDLT      = 149
	linkAVS           = 163
	linkJuniper       = 178
	linkPPI           = 192
	linkDirectedPPP   = 204
	linkDirectedHDLC  = 205
	linkMPLS          = 219
	linkIPNet         = 226
	linkIPv4          = 228
	linkIPv6          = 229
	linkNFLog         = 239
	linkNetAnalyzer   = 240
	linkPKTAP         = 258
	linkMPacket       = 274
	linkSLL2          = 276
	linkBroadcomTag   = 281
	linkBroadcomFirst = 282
	linkMarvellTag    = 284
	linkMarvellLong   = 285

	linkNSH = 0xffff // no file has this one
)

// unwrap takes one link header off.
func unwrap(link Link, data []byte) layer {
	switch link {
	case Ethernet:
		return typed(data, ethernetLen-2, ethernetLen)
	case linkSLL:
		return typed(data, 14, 16)
	case linkSLL2:
		return typed(data, 0, 20)
	case RawIP, linkRawDLT, linkRawBSD, linkIPv4, linkIPv6:
		return after(data, 0, RawIP)
	case linkNull, linkLoop:
		return loopbackPayload(data)

	case Serial, linkPPP, linkCiscoHDLC, linkHDLC:
		return serialPayload(data)
	case linkDirectedPPP, linkDirectedHDLC:
		return after(data, 1, Serial)
	case linkPPPoE:
		return pppoePayload(data)
	case linkFrameRelay:
		return frameRelayPayload(data)
	case linkSLIP:
		return after(data, 16, RawIP)
	case linkMPLS:
		return mplsPayload(data)
	case linkNSH:
		return untagged(etherNSH, data)

	case LLC, linkLLCDLT, linkClassicalIP:
		if link == linkClassicalIP && len(data) > 0 && data[0]>>4 == 4 {
			return after(data, 0, RawIP)
		}
		return llcPayload(data)
	case linkSunATM:
		return after(data, 4, LLC)
	case linkFDDI:
		return after(data, 13, LLC)
	case linkTokenRing:
		return tokenRingPayload(data)

	case linkWiFi:
		return wifiPayload(data, false)
	case linkRadiotap:
		return radiotapPayload(data)
	case linkPrism, linkAVS:
		return monitorPayload(data)
	case linkPPI:
		return ppiPayload(data)

	case linkNFLog:
		return nflogPayload(data)
	case linkPFLog:
		return pflogPayload(data)
	case linkEnc:
		return after(data, 12, RawIP)
	case linkIPNet:
		return after(data, 24, RawIP)
	case linkPKTAP, linkPKTAPDLT:
		return pktapPayload(data)
	case linkJuniper:
		return juniperPayload(data)
	case linkNetAnalyzer, linkBroadcomFirst:
		return after(data, 4, Ethernet)
	case linkMPacket:
		return after(data, 8, Ethernet)
	case linkBroadcomTag, linkMarvellTag:
		return typed(data, 16, 18)
	case linkMarvellLong:
		return typed(data, 20, 22)
	case ERF:
		return erfPayload(data)
	}
	return skipped(packet.UnknownLink + packet.Skip(" "+strconv.Itoa(int(link))))
}

// loopbackPayload reads an address family in the byte order, and with the
// numbering, of whichever system made the capture.
func loopbackPayload(data []byte) layer {
	if len(data) < 4 {
		return skipped(packet.TooShort)
	}
	family := le32(data)
	return familyPayload(min(family, bits.ReverseBytes32(family)), data, 4)
}

// familyPayload reads what follows a header of n bytes that names an address family.
func familyPayload(family uint32, data []byte, n int) layer {
	switch family {
	case 2, 10, 23, 24, 28, 30: // AF_INET; AF_INET6 of Linux, Windows, NetBSD, FreeBSD and macOS
		return after(data, n, RawIP)
	}
	return skipped(packet.NotIP)
}

func tokenRingPayload(data []byte) layer {
	const headerLen, sourceAt, routed = 14, 8, 0x80
	if len(data) > headerLen && data[sourceAt]&routed != 0 {
		return after(data, headerLen+int(data[headerLen]&0x1f), LLC)
	}
	return after(data, headerLen, LLC)
}

// nflogPayload finds the packet among attributes that are in the byte order of
// the host that logged it.
func nflogPayload(data []byte) layer {
	const headerLen, payloadType, bridgeFamily = 4, 9, 7
	if len(data) < 2*headerLen {
		return skipped(packet.TooShort)
	}
	var order binary.ByteOrder = binary.LittleEndian
	if data[headerLen] == 0 { // the first attribute is a short one
		order = binary.BigEndian
	}
	for at := headerLen; at+headerLen <= len(data); {
		length, kind := int(order.Uint16(data[at:])), order.Uint16(data[at+2:])
		switch {
		case length < headerLen:
			return skipped(packet.Malformed)
		case kind == payloadType && data[0] == bridgeFamily:
			return after(data, at+headerLen, RawIP)
		case kind == payloadType:
			return familyPayload(uint32(data[0]), data, at+headerLen)
		}
		at += roundUp(length, 4)
	}
	return skipped(packet.TooShort)
}

func pflogPayload(data []byte) layer {
	if len(data) < 2 {
		return skipped(packet.TooShort)
	}
	return familyPayload(uint32(data[1]), data, roundUp(int(data[0]), 4))
}

// pktapPayload reads the header of macOS, which names the link type inside.
func pktapPayload(data []byte) layer {
	const longest = 1 << 16
	if len(data) < 12 {
		return skipped(packet.TooShort)
	}
	return after(data, int(min(le32(data), longest)), Link(le32(data[8:])))
}

func juniperPayload(data []byte) layer {
	const extensions, noLinkHeader = 0x80, 0x02
	if len(data) < 6 {
		return skipped(packet.TooShort)
	}
	n := 4
	if data[3]&extensions != 0 {
		n += 2 + int(be16(data[4:]))
	}
	if data[3]&noLinkHeader != 0 {
		return after(data, n+4, RawIP)
	}
	return after(data, n, Ethernet)
}

package frame

import "ovs-lru/harness/trace/internal/packet"

// serialPayload reads PPP or Cisco HDLC. Captures often name the one and hold
// the other, and the first byte tells them apart.
func serialPayload(data []byte) layer {
	const ciscoUnicast, ciscoBroadcast, allStations = 0x0f, 0x8f, 0xff
	switch {
	case len(data) < 2:
		return skipped(packet.TooShort)
	case data[0] == ciscoUnicast || data[0] == ciscoBroadcast:
		return typed(data, 2, 4)
	case data[0] == allStations:
		return pppPayload(data[2:])
	}
	return pppPayload(data)
}

// pppPayload reads from the protocol field on, which may be compressed to one byte.
func pppPayload(data []byte) layer {
	const pppIPv4, pppBridged, pppIPv6, pppMPLS, pppMPLSMulti = 0x21, 0x31, 0x57, 0x281, 0x283
	if len(data) < 2 {
		return skipped(packet.TooShort)
	}
	protocol, n := be16(data), 2
	if data[0]&1 != 0 {
		protocol, n = uint16(data[0]), 1
	}
	switch protocol {
	case pppIPv4, pppIPv6:
		return after(data, n, RawIP)
	case pppMPLS, pppMPLSMulti:
		return after(data, n, linkMPLS)
	case pppBridged:
		return after(data, n+2, Ethernet)
	}
	return skipped(packet.NotIP)
}

func pppoePayload(data []byte) layer {
	const headerLen, sessionCode = 6, 0
	switch {
	case len(data) < headerLen:
		return skipped(packet.TooShort)
	case data[1] != sessionCode:
		return skipped(packet.NotIP)
	}
	return pppPayload(data[headerLen:])
}

// frameRelayPayload reads RFC 2427, or Cisco's form with an Ethernet type.
func frameRelayPayload(data []byte) layer {
	const addressLen, unnumbered, nlpidIPv4, nlpidIPv6 = 2, 0x03, 0xcc, 0x8e
	const snap = "\x00\x80\x00\x00\x00"
	switch {
	case len(data) < addressLen+1+len(snap):
		return skipped(packet.TooShort)
	case data[addressLen] != unnumbered:
		return typed(data, addressLen, addressLen+2)
	}
	switch rest := data[addressLen+1:]; {
	case rest[0] == nlpidIPv4 || rest[0] == nlpidIPv6:
		return after(rest, 1, RawIP)
	case string(rest[:len(snap)]) == snap:
		return typed(rest, len(snap), len(snap)+2)
	}
	return skipped(packet.NotIP)
}

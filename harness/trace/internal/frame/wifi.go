package frame

import (
	"encoding/binary"

	"ovs-lru/harness/trace/internal/packet"
)

// wifiPayload reads an 802.11 data frame. Of an aggregate it reads the first
// packet. Some drivers leave the header padded to four bytes.
func wifiPayload(data []byte, padded bool) layer {
	const (
		baseLen, subframeLen             = 24, 14
		typeMask, dataType, noData, qos  = 0x0f, 0x08, 0x40, 0x80 // in the first byte
		fourAddresses, protected, withHT = 0x03, 0x40, 0x80       // in the second
		aggregate                        = 0x80                   // in the QoS field
	)
	switch {
	case len(data) < 2:
		return skipped(packet.TooShort)
	case data[0]&typeMask != dataType || data[0]&noData != 0:
		return skipped(packet.NotIP)
	case data[1]&protected != 0:
		return skipped(packet.Encrypted)
	}
	n, aggregated := baseLen, false
	if data[1]&fourAddresses == fourAddresses {
		n += packet.MACLen
	}
	if data[0]&qos != 0 {
		aggregated = len(data) > n && data[n]&aggregate != 0
		n += 2
		if data[1]&withHT != 0 {
			n += 4
		}
	}
	if padded {
		n = roundUp(n, 4)
	}
	if aggregated {
		n += subframeLen
	}
	return after(data, n, LLC)
}

func radiotapPayload(data []byte) layer {
	const (
		fixedLen                         = 8
		hasTimer, hasFlags, anotherWord  = 1 << 0, 1 << 1, 1 << 31
		timerLen, flagPadded, flagBadFCS = 8, 0x20, 0x40
	)
	if len(data) < fixedLen || len(data) < int(le16(data[2:])) {
		return skipped(packet.TooShort)
	}
	length, present, at := int(le16(data[2:])), le32(data[4:]), fixedLen
	for at+4 <= length && le32(data[at-4:])&anotherWord != 0 {
		at += 4
	}
	if present&hasTimer != 0 {
		at = roundUp(at, timerLen) + timerLen
	}
	var flags byte
	if present&hasFlags != 0 && at < length {
		flags = data[at]
	}
	if flags&flagBadFCS != 0 {
		return skipped(packet.Malformed)
	}
	return wifiPayload(data[length:], flags&flagPadded != 0)
}

// monitorPayload reads an AVS or a Prism header, which share a link type.
func monitorPayload(data []byte) layer {
	const avsMagic, prismLen = 0x8021, 144
	if len(data) >= 8 && be16(data) == avsMagic {
		return after(data, int(uint16(binary.BigEndian.Uint32(data[4:]))), linkWiFi)
	}
	return after(data, prismLen, linkWiFi)
}

func ppiPayload(data []byte) layer {
	if len(data) < 8 {
		return skipped(packet.TooShort)
	}
	return after(data, int(le16(data[2:])), Link(le32(data[4:])))
}

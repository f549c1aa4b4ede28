package frame

import (
	"strconv"

	"ovs-lru/harness/trace/internal/packet"
)

// ERFHeaderLen is the length of an ERF record's header, without extensions.
const ERFHeaderLen = 16

// ERFType returns the type of a record, given its header.
func ERFType(header []byte) byte { return header[8] &^ erfExtended }

const erfExtended = 0x80

// erfPayload reads a whole ERF record. editcap keeps these, as link type 197.
func erfPayload(record []byte) layer {
	const extensionLen, ethernetPad, channelLen, cellHeaderLen = 8, 2, 4, 4
	if len(record) < ERFHeaderLen {
		return skipped(packet.TooShort)
	}
	n := ERFHeaderLen
	for more := record[8]&erfExtended != 0; more; n += extensionLen {
		if len(record) <= n {
			return skipped(packet.TooShort)
		}
		more = record[n]&erfExtended != 0
	}
	// Each link has further types for records that a card's filters have marked.
	switch kind := ERFType(record); kind {
	case 2, 11, 16, 20:
		return after(record, n+ethernetPad, Ethernet)
	case 1, 10, 15, 19:
		return after(record, n, Serial)
	case 5, 17:
		return after(record, n+channelLen, Serial)
	case 3, 4: // an ATM cell, or an AAL5 frame
		return after(record, n+cellHeaderLen, linkClassicalIP)
	case 7, 9:
		return after(record, n+channelLen+cellHeaderLen, linkClassicalIP)
	case 22, 23:
		return after(record, n, RawIP)
	default:
		return skipped("unsupported ERF type " + packet.Skip(strconv.Itoa(int(kind))))
	}
}

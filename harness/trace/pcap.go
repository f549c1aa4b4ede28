package trace

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"
)

const (
	pcapMicro    = 0xa1b2c3d4
	pcapNano     = 0xa1b23c4d
	pcapModified = 0xa1b2cd34 // microseconds, with 8 more bytes to a record header
)

// pcapOrder returns the byte order of a pcap file that starts with head, or nil.
func pcapOrder(head []byte) binary.ByteOrder {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		switch order.Uint32(head) {
		case pcapMicro, pcapNano, pcapModified:
			return order
		}
	}
	return nil
}

func isPcap(head []byte) bool { return len(head) >= 4 && pcapOrder(head) != nil }

func readPcap(c *capture) error {
	const fileHeaderLen = 24
	header, err := c.take(fileHeaderLen)
	if err != nil {
		return fmt.Errorf("byte %d, in the pcap file header: %w", c.offset, err)
	}
	c.order = pcapOrder(header)
	if major := c.order.Uint16(header[4:]); major != 2 {
		return fmt.Errorf("byte 4: %w", corrupt("its pcap version is %d, not 2", major))
	}
	link := uint16(c.order.Uint32(header[20:])) // the upper half describes the FCS
	// Some writers overrun their snap length, but none by more than libpcap reads.
	const libpcapMax = 256 << 10
	snapLen := cmp.Or(c.order.Uint32(header[16:]), maxRecord)
	tick, headerLen := time.Microsecond, 16
	switch c.order.Uint32(header) {
	case pcapNano:
		tick = time.Nanosecond
	case pcapModified:
		headerLen += 8
	}

	return c.records(func() error {
		h, err := c.take(headerLen)
		if err != nil {
			return err
		}
		when := time.Unix(int64(c.order.Uint32(h)), int64(c.order.Uint32(h[4:]))*int64(tick))
		captured, wireLen := c.order.Uint32(h[8:]), c.order.Uint32(h[12:])
		// Some writers leave the length on the wire at 0, or count a pseudo-header
		// in the captured length alone.
		const pseudoHeader = 64
		switch {
		case captured > maxRecord:
			return overLimit("frame", captured, maxRecord)
		case captured > max(snapLen, libpcapMax):
			return corrupt("it claims to hold %d bytes of a frame, with a snap length of %d", captured, snapLen)
		case wireLen > 0 && int64(captured) > int64(wireLen)+pseudoHeader:
			return corrupt("it claims to hold %d bytes of a frame of %d", captured, wireLen)
		}
		data, err := c.take(int(captured))
		if err != nil {
			return err
		}
		return c.frame(when, link, data, wireLen)
	})
}

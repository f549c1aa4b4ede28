package capture

import (
	"cmp"
	"fmt"
	"time"

	"ovs-lru/harness/trace/internal/frame"
)

const (
	pcapMicro    = 0xa1b2c3d4
	pcapNano     = 0xa1b23c4d
	pcapModified = 0xa1b2cd34 // microseconds, with 8 more bytes to a record header
)

// pcapOrder returns the byte order of a pcap file that starts with head.
func pcapOrder(head []byte) (order byteOrder, isPcap bool) {
	for _, order := range []byteOrder{littleEndian, bigEndian} {
		switch order.Uint32(head) {
		case pcapMicro, pcapNano, pcapModified:
			return order, true
		}
	}
	return order, false
}

func isPcap(head []byte) (found bool) {
	if len(head) >= 4 {
		_, found = pcapOrder(head)
	}
	return found
}

const (
	pcapHeaderLen = 24
	pcapVersion   = 2
)

// pcapFormat is what a file header says of the records after it.
type pcapFormat struct {
	link      frame.Link
	snapLen   uint32
	tick      time.Duration
	headerLen int // of a record
}

// readPcapHeader also sets c's byte order.
func readPcapHeader(c *capture) (pcapFormat, error) {
	header, err := c.take(pcapHeaderLen)
	if err != nil {
		return pcapFormat{}, err
	}
	c.order, _ = pcapOrder(header)
	if major := c.order.Uint16(header[4:]); major != pcapVersion {
		c.offset = c.start + 4 // where the fault is
		return pcapFormat{}, corrupt("its pcap version is %d, not %d", major, pcapVersion)
	}
	f := pcapFormat{
		link:    frame.Link(c.order.Uint32(header[20:])), // the upper half describes the FCS
		snapLen: cmp.Or(c.order.Uint32(header[16:]), maxFrame),
		tick:    time.Microsecond, headerLen: 16,
	}
	switch c.order.Uint32(header) {
	case pcapNano:
		f.tick = time.Nanosecond
	case pcapModified:
		f.headerLen += 8
	}
	return f, nil
}

// atPcapHeader reports whether another file starts here, as in the output of
// "cat *.pcap". A record looks the same only if its timestamp spells out both
// the magic number and version 2.4.
func atPcapHeader(c *capture) bool {
	head, _ := c.r.Peek(8)
	if len(head) < 8 || head[0] != 0xa1 && head[3] != 0xa1 {
		return false
	}
	order, found := pcapOrder(head)
	return found && order.Uint16(head[4:]) == pcapVersion && order.Uint16(head[6:]) == 4
}

func readPcap(c *capture) error {
	f, err := readPcapHeader(c)
	if err != nil {
		return fmt.Errorf("byte %d, in the pcap file header: %w", c.offset, err)
	}
	// Some writers overrun their snap length, but none by more than libpcap reads.
	const libpcapMax = 256 << 10
	return c.records(func() (err error) {
		if atPcapHeader(c) {
			f, err = readPcapHeader(c)
			return err
		}
		h, err := c.take(f.headerLen)
		if err != nil {
			return err
		}
		when := time.Unix(int64(c.order.Uint32(h)), int64(c.order.Uint32(h[4:]))*int64(f.tick))
		captured, wireLen := c.order.Uint32(h[8:]), c.order.Uint32(h[12:])
		// Some writers leave the length on the wire at 0, or count a pseudo-header
		// in the captured length alone.
		const pseudoHeader = 64
		switch {
		case captured > maxFrame:
			return overLimit("frame", captured, maxFrame)
		case captured > max(f.snapLen, libpcapMax):
			return corrupt("it claims to hold %d bytes of a frame, with a snap length of %d", captured, f.snapLen)
		case wireLen > 0 && int64(captured) > int64(wireLen)+pseudoHeader:
			return corrupt("it claims to hold %d bytes of a frame of %d", captured, wireLen)
		}
		data, err := c.take(int(captured))
		if err != nil {
			return err
		}
		return c.frame(when, f.link, data, wireLen)
	})
}

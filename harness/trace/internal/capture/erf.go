package capture

import (
	"bytes"
	"encoding/binary"
	"time"

	"ovs-lru/harness/trace/internal/frame"
)

// ERF has no file header, and nor have the formats of the DAG cards before it.
// They are known by a run of records that fit together.
const (
	sniffedRecords = 16
	erfLastType    = 27 // but for erfPad
	erfPad         = 48
)

// erfTime reads seconds with a binary fraction.
func erfTime(record []byte) time.Time {
	fraction, seconds := binary.LittleEndian.Uint32(record), binary.LittleEndian.Uint32(record[4:])
	return time.Unix(int64(seconds), int64((uint64(fraction)*uint64(time.Second)+1<<31)>>32))
}

func nearInTime(a, b []byte) bool {
	const year = 365 * 24 * time.Hour
	return erfTime(a).Sub(erfTime(b)).Abs() < year
}

// erfLength returns that of a record, or 0 if the header cannot be one's.
func erfLength(header []byte) int {
	kind, length := frame.ERFType(header), int(binary.BigEndian.Uint16(header[10:]))
	if kind == 0 || kind > erfLastType && kind != erfPad || length < frame.ERFHeaderLen {
		return 0
	}
	return length
}

// holdsFrame is false for padding, counters and the description of a capture.
func holdsFrame(header []byte) bool {
	const ipCounter, flowCounter, metadata = 13, 14, 27
	kind := frame.ERFType(header)
	return kind != erfPad && kind != ipCounter && kind != flowCounter && kind != metadata
}

func isERF(head []byte) bool {
	if len(head) < frame.ERFHeaderLen || isUTF16(head) {
		return false
	}
	var previous []byte
	records := 0
	for ; records < sniffedRecords && len(head) >= frame.ERFHeaderLen; records++ {
		length := erfLength(head)
		if length == 0 || holdsFrame(head) && previous != nil && !nearInTime(previous, head) {
			return records > 2 // reading it will say where it is corrupt
		}
		if holdsFrame(head) {
			previous = head
		}
		if length > len(head) {
			return records > 0
		}
		head = head[length:]
	}
	return records > 0
}

// isUTF16 knows text in which a tab or a line end looks like a record's type.
func isUTF16(head []byte) bool { return head[9]|head[11]|head[13]|head[15] == 0 && head[12] != 0 }

func readERF(c *capture) error {
	return c.records(func() error {
		length := frame.ERFHeaderLen
		if header, _ := c.r.Peek(length); len(header) == length {
			if length = erfLength(header); length == 0 {
				return corrupt("% x is not the header of an ERF record", header)
			}
		}
		record, err := c.take(length)
		if err != nil {
			return err
		}
		return c.frame(erfTime(record), frame.ERF, record, 0)
	})
}

// erfWireLength returns the length on the wire of the packet in a record.
func erfWireLength(record []byte) uint32 {
	const atmCell = 3
	if frame.ERFType(record) == atmCell {
		return cellPacketLength(record)
	}
	return uint32(binary.BigEndian.Uint16(record[14:]))
}

const snapIPv4 = "\xaa\xaa\x03\x00\x00\x00\x08\x00"

// cellPacketLength returns the length of the IPv4 packet that starts in an ATM
// cell. Header traces keep only that first cell.
func cellPacketLength(record []byte) uint32 {
	const cellLen = 53
	if _, ip, _ := bytes.Cut(record, []byte(snapIPv4)); len(ip) >= 4 {
		return uint32(binary.BigEndian.Uint16(ip[2:]))
	}
	return cellLen
}

// legacyFormat is one of the DAG formats before ERF. A record has legacyLen
// bytes, and starts with an ERF timestamp.
type legacyFormat struct {
	link       frame.Link
	frameAt    int
	marker     string // what most records have at markerAt
	markerAt   int
	wireLength func(record []byte) uint32
}

const legacyLen = 64

var legacyFormats = []legacyFormat{
	{frame.LLC, 16, snapIPv4, 16, cellPacketLength},
	{frame.Serial, 16, "\x00\x00\x00\x40", 8, func(r []byte) uint32 { return binary.BigEndian.Uint32(r[12:]) }},
	{frame.Ethernet, 10, "\x08\x00\x45", 22, func(r []byte) uint32 { return uint32(binary.LittleEndian.Uint16(r[8:])) }},
}

func (f legacyFormat) starts(head []byte) bool {
	records, marked := min(len(head)/legacyLen, sniffedRecords), 0
	for i := range records {
		if record := head[i*legacyLen:]; nearInTime(head, record) && bytes.HasPrefix(record[f.markerAt:], []byte(f.marker)) {
			marked++
		}
	}
	return marked > records/2
}

func (f legacyFormat) read(c *capture) error {
	return c.records(func() error {
		record, err := c.take(legacyLen)
		if err != nil {
			return err
		}
		return c.frame(erfTime(record), f.link, record[f.frameAt:], f.wireLength(record))
	})
}

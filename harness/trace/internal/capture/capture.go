// Package capture reads the frames of pcap, pcapng and ERF files.
//
// The records are framed here and not by gopacket's pcapgo, which gives no
// position with an error and cannot tell a cut-off record from a corrupt one.
package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"ovs-lru/harness/trace/internal/frame"
	"ovs-lru/harness/trace/internal/packet"
)

// Limits of a capture.
const (
	maxFrame = 1 << 20
	maxBlock = 16 << 20 // bytes in a pcapng block that holds no frame
)

// Format is a kind of capture file.
type Format struct {
	name string
	read func(*capture) error
}

// Detect returns the format of what r holds, if that is a capture. The buffer
// of r must have room for more than an ERF record, which is 64 KiB.
func Detect(r *bufio.Reader) (Format, bool) {
	// A live pipe may be slow to fill, so this waits for no more than it needs.
	// An error shows again when the bytes are read.
	head, _ := r.Peek(legacyLen)
	switch {
	case isPcap(head):
		return Format{"pcap", readPcap}, true
	case bytes.HasPrefix(head, []byte(pcapngMagic)):
		return Format{"pcapng", readPcapng}, true
	case bytes.IndexByte(head, 0) < 0:
		return Format{}, false // text
	}
	head, _ = r.Peek(r.Size())
	for _, legacy := range legacyFormats {
		if legacy.starts(head) {
			return Format{"legacy-erf", legacy.read}, true
		}
	}
	return Format{"erf", readERF}, isERF(head)
}

// Read gives out every frame of r.
func (f Format) Read(r *bufio.Reader, opts packet.Options, out packet.Sink) (packet.Findings, error) {
	c := &capture{r: r, decoder: frame.Decoder{Options: opts}, out: out}
	err := f.read(c)
	return packet.Findings{Format: f.name, CutOff: c.cutOff}, err
}

// capture is what reading every format has in common.
type capture struct {
	r       *bufio.Reader
	decoder frame.Decoder
	out     packet.Sink
	key     packet.Key // of the present frame; a local one would go to the heap

	order         byteOrder
	frames        int64  // before the present record
	start, offset int64  // of the present record and of the next byte, after unpacking
	large         []byte // for a record that r's buffer cannot hold
	cutOff        string
}

// byteOrder is binary.ByteOrder without the cost of an interface.
type byteOrder bool

const (
	littleEndian byteOrder = false
	bigEndian    byteOrder = true
)

func (o byteOrder) Uint16(b []byte) uint16 {
	if o == bigEndian {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (o byteOrder) Uint32(b []byte) uint32 {
	if o == bigEndian {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func (o byteOrder) Uint64(b []byte) uint64 {
	if o == bigEndian {
		return binary.BigEndian.Uint64(b)
	}
	return binary.LittleEndian.Uint64(b)
}

// records calls next, which reads one record, until the input ends.
func (c *capture) records(next func() error) error {
	for {
		c.start = c.offset
		err := next()
		switch {
		case err == nil:
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, io.ErrUnexpectedEOF):
			c.cutOff = c.position()
			return nil
		default:
			return fmt.Errorf("%s: %w", c.position(), err)
		}
	}
}

func (c *capture) position() string {
	return fmt.Sprintf("frame %d (byte %d)", c.frames+1, c.start)
}

// take returns the next n bytes, which are valid until the next call. It
// returns io.EOF only between records.
func (c *capture) take(n int) ([]byte, error) {
	var b []byte
	var err error
	if n <= c.r.Size() {
		b, err = c.r.Peek(n)
		_, _ = c.r.Discard(len(b)) // they are in the buffer
	} else {
		c.large = slices.Grow(c.large[:0], n)[:n]
		n, err = io.ReadFull(c.r, c.large)
		b = c.large[:n]
	}
	c.offset += int64(len(b))
	if err != nil && errors.Is(err, io.EOF) && c.offset > c.start {
		err = io.ErrUnexpectedEOF
	}
	return b, err
}

func (c *capture) frame(when time.Time, link frame.Link, data []byte, wireLen uint32) error {
	size := max(wireLen, uint32(len(data)))
	if link == frame.ERF && len(data) >= frame.ERFHeaderLen {
		if !holdsFrame(data) {
			return nil
		}
		size = erfWireLength(data)
	}
	c.key = packet.Key{}
	if why := c.decoder.Decode(&c.key, link, data); why != packet.NotSkipped {
		c.out.Skip(why, 1)
	} else if err := c.out.Packet(when, &c.key, size-min(size, uint32(c.decoder.Stripped))); err != nil {
		return err
	}
	if c.decoder.Tunnel != packet.NoTunnel {
		c.out.Tunnel(c.decoder.Tunnel)
	}
	c.frames++
	return nil
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("the capture is corrupt: "+format, args...)
}

func overLimit(what string, size, limit uint32) error {
	return fmt.Errorf("a %s of %d bytes is over the limit of %d: the capture is probably corrupt", what, size, limit)
}

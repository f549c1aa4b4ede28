package trace

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"ovs-lru/harness/workload"
)

// capture is what reading pcap and pcapng have in common. The records are
// framed here and not by gopacket's pcapgo, which gives no position with an
// error and cannot tell a cut-off record from a corrupt one.
type capture struct {
	r     *bufio.Reader
	match workload.Match
	out   *builder

	order         binary.ByteOrder
	start, offset int64  // of the present record and of the next byte, after unpacking
	large         []byte // for a record that r's buffer cannot hold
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
			c.out.stats.CutOff = c.position()
			return nil
		default:
			return fmt.Errorf("%s: %w", c.position(), err)
		}
	}
}

func (c *capture) position() string {
	return fmt.Sprintf("frame %d (byte %d)", c.out.stats.Frames+1, c.start)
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

func (c *capture) frame(when time.Time, link uint16, data []byte, wireLen uint32) error {
	var k key
	if why := k.decode(link, data, c.match); why != notSkipped {
		c.out.skip(why)
		return nil
	}
	return c.out.add(when, &k, max(wireLen, uint32(len(data))))
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("the capture is corrupt: "+format, args...)
}

func overLimit(what string, size, limit uint32) error {
	return fmt.Errorf("a %s of %d bytes is over the limit of %d: the capture is probably corrupt", what, size, limit)
}

package openflow

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
)

const bufferSize = 16 << 10

// Conn is a buffered OpenFlow connection. One goroutine may read while any
// number write. Nothing is sure to be sent before Flush.
type Conn struct {
	conn    net.Conn
	r       *bufio.Reader
	version Version
	lastXID atomic.Uint32

	mu sync.Mutex // guards w
	w  *bufio.Writer
}

// NewConn wraps conn. Send, Receive and Call need a Handshake first.
func NewConn(conn net.Conn) *Conn {
	return &Conn{conn: conn, r: bufio.NewReaderSize(conn, bufferSize), w: bufio.NewWriterSize(conn, bufferSize)}
}

// Close closes the connection without flushing it, and ends blocked calls.
func (c *Conn) Close() error { return c.conn.Close() }

// Version returns the version that Handshake agreed on.
func (c *Conn) Version() Version { return c.version }

// Handshake exchanges hellos and agrees on the highest of versions that the
// peer speaks. If ctx ends first, it closes the connection.
func (c *Conn) Handshake(ctx context.Context, versions ...Version) error {
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	err := c.exchangeHellos(versions)
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("OpenFlow handshake: %w", err)
	}
	return nil
}

func (c *Conn) exchangeHellos(versions []Version) error {
	c.version = slices.Max(versions)
	var hello Hello
	if c.version >= Version13 {
		hello.Versions = versions
	}
	if err := c.sendNow(0, hello); err != nil {
		return err
	}
	m, err := c.Read()
	if err != nil {
		return err
	}
	theirs, err := ParseHello(m)
	if err != nil {
		return err
	}
	agreed := min(c.version, m.Version())
	if len(theirs.Versions) > 0 {
		agreed = 0
		for _, v := range theirs.Versions {
			if slices.Contains(versions, v) {
				agreed = v
			}
		}
	}
	if !slices.Contains(versions, agreed) {
		refusal := fmt.Errorf("no common version: %v needed, but the peer offers %v", versions, m.Version())
		return errors.Join(refusal, c.sendNow(m.XID(), Error{Type: ErrorHelloFailed, Data: []byte(refusal.Error())}))
	}
	c.version = agreed
	return nil
}

// Read returns the next message, which the caller may keep. The error is io.EOF
// if the peer closed the connection between messages.
func (c *Conn) Read() (Message, error) {
	header, err := c.r.Peek(HeaderLen)
	if err != nil {
		if len(header) > 0 && errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return nil, err
	}
	n := be.Uint16(header[2:])
	if n < HeaderLen {
		return nil, fmt.Errorf("%w: length %d", ErrMalformed, n)
	}
	m := make(Message, n)
	if _, err := io.ReadFull(c.r, m); err != nil {
		return nil, err
	}
	return m, nil
}

// Ready reports whether a whole message has arrived, so that Read will not
// wait. A loop that flushes only when it is false batches its replies.
func (c *Conn) Ready() bool {
	if c.r.Buffered() < HeaderLen {
		return false
	}
	header, _ := c.r.Peek(HeaderLen)
	return c.r.Buffered() >= int(be.Uint16(header[2:]))
}

// Receive is Read, except that it answers echo requests itself.
func (c *Conn) Receive() (Message, error) {
	for {
		m, err := c.Read()
		if err != nil || m.Type() != TypeEchoRequest {
			return m, err
		}
		if err := c.sendNow(m.XID(), EchoReply(m.Payload())); err != nil {
			return nil, err
		}
	}
}

// Write queues encoded messages.
func (c *Conn) Write(m Message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.w.Write(m)
	return err
}

// NextXID returns a transaction id that this connection has not used lately.
func (c *Conn) NextXID() uint32 { return c.lastXID.Add(1) }

// Send queues bodies, each with a new transaction id.
func (c *Conn) Send(bodies ...Body) error {
	for _, body := range bodies {
		if err := c.SendXID(c.NextXID(), body); err != nil {
			return err
		}
	}
	return nil
}

// SendXID queues body with the given transaction id.
func (c *Conn) SendXID(xid uint32, body Body) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	m, err := Append(c.w.AvailableBuffer(), c.version, xid, body)
	if err != nil {
		return err
	}
	_, err = c.w.Write(m)
	return err
}

// Flush sends what is queued. It blocks while the peer is not reading.
func (c *Conn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.w.Flush()
}

func (c *Conn) sendNow(xid uint32, body Body) error {
	if err := c.SendXID(xid, body); err != nil {
		return err
	}
	return c.Flush()
}

// Call sends request and returns the parts of its reply; a refusal is returned
// as an Error. It reads the connection, and gives what else arrives meanwhile to
// other, which may be nil. If ctx ends first, it closes the connection.
func (c *Conn) Call(ctx context.Context, request Body, other func(Message)) ([]Message, error) {
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	reply, err := c.call(request, other)
	if !stop() {
		return nil, ctx.Err()
	}
	return reply, err
}

func (c *Conn) call(request Body, other func(Message)) ([]Message, error) {
	xid := c.NextXID()
	if err := c.sendNow(xid, request); err != nil {
		return nil, err
	}
	var parts []Message
	for {
		m, err := c.Receive()
		if err != nil {
			return nil, err
		}
		switch t := m.Type(); {
		case m.XID() != xid || t == TypePacketIn || t == TypeFlowRemoved || t == TypePortStatus:
			if other != nil {
				other(m)
			}
		case t == TypeError:
			refusal, err := ParseError(m)
			if err != nil {
				return nil, err
			}
			return nil, refusal
		case t == TypeStatsReply:
			parts = append(parts, m)
			if s, err := ParseStats(m); err != nil || !s.More {
				return parts, err
			}
		default:
			return append(parts, m), nil
		}
	}
}

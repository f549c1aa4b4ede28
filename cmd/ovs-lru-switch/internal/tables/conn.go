package tables

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/target"
)

var be = binary.BigEndian

// The versions that package openflow has no name for.
const (
	version11 openflow.Version = 2
	version12 openflow.Version = 3
)

// Subtypes of Nicira's extension messages.
const (
	nicira           = 0x2320
	nxSetFlowFormat  = 12
	nxFlowMod        = 13
	nxFlowModTableID = 15
	nxOptionMod      = 24
	nxOptionRequest  = 25
	nxGroupMod       = 31
)

// timeout bounds the life of a connection.
const timeout = 5 * time.Minute

// message puts a header, with transaction id 0, before the parts.
func message(v openflow.Version, t openflow.Type, parts ...[]byte) openflow.Message {
	// Raw fails only past the largest length, and what is sent here is no longer than the
	// reply that it was cut from.
	m, _ := openflow.Encode(v, 0, openflow.Raw{Type: t, Payload: slices.Concat(parts...)})
	return m
}

func niciraMessage(v openflow.Version, subtype uint32, parts ...[]byte) openflow.Message {
	return message(v, openflow.TypeExperimenter, u32(nicira), u32(subtype), slices.Concat(parts...))
}

func u16(n uint16) []byte { return be.AppendUint16(nil, n) }
func u32(n uint32) []byte { return be.AppendUint32(nil, n) }
func pad(n int) []byte    { return make([]byte, n) }

// session talks to one bridge, with a connection for each version that it is asked to use.
type session struct {
	socket   string
	versions []openflow.Version // those that the bridge speaks, newest first
	conns    map[openflow.Version]*openflow.Conn
	ctx      context.Context
	close    context.CancelFunc
}

func open(ctx context.Context, socket string) (*session, error) {
	s := &session{socket: socket, conns: map[openflow.Version]*openflow.Conn{}}
	s.ctx, s.close = context.WithTimeout(ctx, timeout)
	if _, err := s.dial(0); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) newest() openflow.Version { return s.versions[0] }

// dial returns the connection in version v, or in the bridge's newest if v is 0.
func (s *session) dial(v openflow.Version) (*openflow.Conn, error) {
	if c := s.conns[v]; c != nil {
		return c, nil
	}
	raw, err := target.DialUnix(s.ctx, s.socket)
	if err != nil {
		return nil, err
	}
	c := openflow.NewConn(raw)
	context.AfterFunc(s.ctx, func() { _ = c.Close() })
	hello, err := c.Read()
	if err == nil {
		s.versions, err = offered(hello)
	}
	if err != nil {
		return nil, fmt.Errorf("greet %s: %w", s.socket, err)
	}
	if v == 0 {
		v = s.newest()
	} else if !slices.Contains(s.versions, v) {
		return nil, fmt.Errorf("it no longer speaks %v", v)
	}
	s.conns[v] = c
	err = c.Write(message(v, openflow.TypeHello))
	if v == openflow.Version10 {
		const extensibleMatch = 2
		err = errors.Join(err, c.Write(niciraMessage(v, nxSetFlowFormat, u32(extensibleMatch))),
			c.Write(niciraMessage(v, nxFlowModTableID, []byte{1}, pad(7))))
	}
	return c, errors.Join(err, c.Flush())
}

func offered(m openflow.Message) (versions []openflow.Version, err error) {
	hello, err := openflow.ParseHello(m)
	for v := min(m.Version(), openflow.Version15); v >= openflow.Version10; v-- {
		if len(hello.Versions) == 0 || slices.Contains(hello.Versions, v) {
			versions = append(versions, v)
		}
	}
	if err == nil && len(versions) == 0 {
		err = errors.New("it speaks none of OpenFlow 1.0 to 1.5")
	}
	return versions, err
}

// exchange sends messages of one version, and hands each answer to got with the index of the
// message that it answers. It returns once the switch has dealt with them all.
func (s *session) exchange(messages []openflow.Message, got func(int, openflow.Message)) error {
	v := messages[0].Version()
	c, err := s.dial(v)
	if err != nil {
		return err
	}
	// The switch stops reading while its own output is backed up, so the two run side by side.
	written := make(chan error, 1)
	go func() {
		for i, m := range messages {
			m.SetXID(uint32(i + 1))
			_ = c.Write(m) // Flush repeats the error.
		}
		_ = c.Write(message(v, openflow.TypeBarrierRequest))
		written <- c.Flush()
	}()
	for {
		m, err := c.Read()
		switch {
		case err != nil:
			_ = c.Close() // Ends the writer, whose own error then says nothing.
			<-written     //nolint:errcheck
			return fmt.Errorf("read from %s: %w", s.socket, errors.Join(s.ctx.Err(), err))
		case m.Type() == openflow.TypeBarrierReply:
			return <-written
		case m.XID() >= 1 && int(m.XID()) <= len(messages):
			got(int(m.XID())-1, m)
		}
	}
}

// send sends messages in their order, and returns the switch's refusal of each, or nil.
func (s *session) send(messages []openflow.Message) ([]error, error) {
	refusals := make([]error, len(messages))
	for start, end := 0, 0; start < len(messages); start = end {
		for end < len(messages) && messages[end].Version() == messages[start].Version() {
			end++
		}
		err := s.exchange(messages[start:end], func(i int, m openflow.Message) { refusals[start+i] = refusalIn(m) })
		if err != nil {
			return nil, err
		}
	}
	return refusals, nil
}

func refusalIn(m openflow.Message) error {
	if m.Type() != openflow.TypeError {
		return nil
	}
	refusal, err := openflow.ParseError(m)
	if err != nil {
		return err
	}
	return refusal
}

// ask sends a request, and joins the parts of its reply without their first skip bytes.
func (s *session) ask(request openflow.Message, skip int) (body []byte, err error) {
	var refusal error
	err = s.exchange([]openflow.Message{request}, func(_ int, m openflow.Message) {
		refusal = errors.Join(refusal, refusalIn(m))
		body = append(body, m[min(skip, len(m)):]...)
	})
	return body, errors.Join(err, refusal)
}

// records asks for statistics of a kind, and cuts the reply into records of at least size bytes.
// In OpenFlow 1.0 the kind is one of Nicira's.
func (s *session) records(v openflow.Version, kind uint16, size int, request ...[]byte) ([][]byte, error) {
	header := slices.Concat(u16(kind), pad(6))
	if v == openflow.Version10 {
		header = slices.Concat(u16(0xffff), pad(2), u32(nicira), u32(uint32(kind)), pad(4))
	}
	body, err := s.ask(message(v, openflow.TypeStatsRequest, header, slices.Concat(request...)), openflow.HeaderLen+len(header))
	var records [][]byte
	for err == nil && len(body) > 0 {
		if len(body) < size || int(be.Uint16(body)) < size || int(be.Uint16(body)) > len(body) {
			return nil, openflow.ErrMalformed
		}
		n := be.Uint16(body)
		records, body = append(records, body[:n]), body[n:]
	}
	return records, err
}

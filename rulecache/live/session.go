package live

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"time"

	"ovs-lru/internal/openflow"
)

// answerTimeout is how long the switch may take over one request. Committing a
// million entries is the slowest.
const answerTimeout = 2 * time.Minute

// A session is one OpenFlow connection. It is used by one goroutine, which reads
// only while it waits for an answer.
type session struct {
	conn    *openflow.Conn
	bundles uint32
	removed []openflow.FlowRemoved // reports not yet taken
	refused *refusal               // the first since the bundle was opened
}

// A refusal is the switch's rejection of a bundle, which then changed nothing.
type refusal struct {
	xid    uint32
	change int // the index of the flow-mod at fault, or -1
	reason openflow.Error
}

func (r *refusal) Error() string { return r.reason.Error() }

func openSession(ctx context.Context, dial func(context.Context) (net.Conn, error)) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	conn, err := dial(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{conn: openflow.NewConn(conn)}
	if err = s.conn.Handshake(ctx, openflow.Version13, openflow.Version14); err == nil {
		err = s.askForRemovals(ctx)
	}
	if err != nil {
		s.conn.Close()
		return nil, err
	}
	return s, nil
}

// askForRemovals subscribes to FLOW_REMOVED, and to nothing else. A management
// socket is sent none until its miss_send_len is above 0. The message that sets
// that also sets the bridge's handling of fragments, which must stay as it is.
func (s *session) askForRemovals(ctx context.Context) error {
	reply, err := s.call(ctx, openflow.Raw{Type: openflow.TypeGetConfigRequest})
	if err != nil {
		return err
	}
	config := reply[0].Payload()
	if len(config) < 4 {
		return fmt.Errorf("%w: switch configuration of %d bytes", openflow.ErrMalformed, len(config))
	}
	binary.BigEndian.PutUint16(config[2:], openflow.WholePacket)
	return s.conn.Send(openflow.Raw{Type: openflow.TypeSetAsync, Payload: removalsOnly(s.conn.Version())},
		openflow.Raw{Type: openflow.TypeSetConfig, Payload: config})
}

// removalsOnly returns the masks of SET_ASYNC: packet-in, port status and flow
// removed, each for two roles. OpenFlow 1.4 wraps each in a property.
func removalsOnly(v openflow.Version) []byte {
	var body []byte
	for i, mask := range []uint32{0, 0, 0, 0, 1 << openflow.RemovedDelete, 1 << openflow.RemovedDelete} {
		if v >= openflow.Version14 {
			body = append(body, 0, byte(i), 0, 8)
		}
		body = binary.BigEndian.AppendUint32(body, mask)
	}
	return body
}

func (s *session) call(ctx context.Context, request openflow.Body) ([]openflow.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return s.conn.Call(ctx, request, s.note)
}

// note keeps what the switch says unasked.
func (s *session) note(m openflow.Message) {
	switch m.Type() {
	case openflow.TypeFlowRemoved:
		if removed, err := openflow.ParseFlowRemoved(m); err == nil {
			s.removed = append(s.removed, removed)
		}
	case openflow.TypeError:
		if s.refused == nil {
			reason, _ := openflow.ParseError(m) // even one that is cut short is a refusal
			s.refused = &refusal{xid: m.XID(), reason: reason}
		}
	}
}

// barrier returns when the switch has handled all that was sent.
func (s *session) barrier(ctx context.Context) error {
	_, err := s.call(ctx, openflow.BarrierRequest{})
	return err
}

// dump returns the entries of a table.
func (s *session) dump(ctx context.Context, table uint8) ([]openflow.FlowStats, error) {
	request := openflow.AllFlows()
	request.Table = table
	parts, err := s.call(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("read table %d: %w", table, err)
	}
	var flows []openflow.FlowStats
	for _, part := range parts {
		reply, err := openflow.ParseFlowStatsReply(part)
		if err != nil {
			return nil, fmt.Errorf("read table %d: %w", table, err)
		}
		flows = append(flows, reply.Flows...)
	}
	return flows, nil
}

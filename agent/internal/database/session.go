package database

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/internal/jsonstream"
)

const (
	schemaName = "Open_vSwitch"
	maxReply   = 32 << 20
)

// errMalformed marks a reply that no ovsdb-server would send.
var errMalformed = errors.New("the reply does not follow the OVSDB protocol")

// Refusal is the server's own reason for not carrying out a transaction.
type Refusal struct {
	Kind    string `json:"error"`
	Details string `json:"details"`
}

func (r *Refusal) Error() string { return fmt.Sprintf("the server says %q: %.300s", r.Kind, r.Details) }

// session is one connection to a database server (RFC 7047).
//
// libovsdb encodes the operations. Its client is left out: it panics when a
// server dies while it connects, and on replies of an unexpected shape.
type session struct {
	conn    net.Conn
	decoder *jsonstream.Decoder
	lastID  int
}

func newSession(conn net.Conn) *session {
	return &session{conn: conn, decoder: jsonstream.NewDecoder(conn, maxReply)}
}

// Result is that of one operation.
type Result struct {
	Refusal
	Count int   `json:"count"`
	Rows  []Row `json:"rows"`
}

// Row has room for each column that the agent selects, from whichever table.
type Row struct {
	UUID        [2]string `json:"_uuid"` // "uuid" and its value
	Name        string    `json:"name"`
	Type        string    `json:"type"`
	Config      stringMap `json:"other_config"`
	ExternalIDs stringMap `json:"external_ids"`
}

// stringMap is an OVSDB map from strings to strings.
type stringMap map[string]string

func (m *stringMap) UnmarshalJSON(text []byte) error {
	var (
		tag   string
		pairs [][2]string
	)
	if err := json.Unmarshal(text, &[2]any{&tag, &pairs}); err != nil || tag != "map" {
		return fmt.Errorf("%.60q is not a map of strings", text)
	}
	*m = stringMap{}
	for _, pair := range pairs {
		(*m)[pair[0]] = pair[1]
	}
	return nil
}

// transact runs operations as one transaction, and returns a result for each. If
// ctx ends first, it closes the connection.
func (s *session) transact(ctx context.Context, operations ...ovsdb.Operation) ([]Result, error) {
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	s.lastID++
	err := s.send(map[string]any{"id": s.lastID, "method": "transact", "params": ovsdb.NewTransactArgs(schemaName, operations...)})
	var results []Result
	if err == nil {
		results, err = s.receive()
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, err
	}
	// A commit that fails adds a result of its own after the last operation's.
	for _, r := range results {
		if r.Kind != "" {
			return nil, &r.Refusal
		}
	}
	if len(results) != len(operations) {
		return nil, fmt.Errorf("%w: %d results for %d operations", errMalformed, len(results), len(operations))
	}
	return results, nil
}

func (s *session) send(message map[string]any) error { return json.NewEncoder(s.conn).Encode(message) }

// receive waits for the reply to the latest request, and answers the server's
// inactivity probes meanwhile.
func (s *session) receive() ([]Result, error) {
	for {
		var m struct {
			ID, Params, Error json.RawMessage
			Method            string
			Result            []Result
		}
		err := s.decoder.Decode(&m)
		switch {
		case connectionFailed(err):
			return nil, err
		case err != nil:
			return nil, fmt.Errorf("%w: %w", errMalformed, err)
		case m.Method == "echo":
			if err := s.send(map[string]any{"id": m.ID, "result": m.Params, "error": nil}); err != nil {
				return nil, err
			}
		case string(m.ID) != fmt.Sprint(s.lastID):
			return nil, fmt.Errorf("%w: it has the id %.40q, not %d", errMalformed, m.ID, s.lastID)
		case m.Error != nil && string(m.Error) != "null":
			refused := &Refusal{}
			if json.Unmarshal(m.Error, refused) != nil || refused.Kind == "" {
				refused.Kind, refused.Details = "error", string(m.Error)
			}
			return nil, refused
		default:
			return m.Result, nil
		}
	}
}

// connectionFailed tells a broken connection from a peer that talks nonsense.
func connectionFailed(err error) bool {
	_, network := errors.AsType[*net.OpError](err)
	return network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

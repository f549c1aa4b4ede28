// Package database runs transactions on a switch's database. It keeps no
// replica and no lasting connection, so a restart of the server needs no handling.
package database

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ovn-org/libovsdb/ovsdb"

	"ovs-lru/agent/internal/fault"
	"ovs-lru/internal/target"
)

// Servers are the places where the database may be. It is safe for concurrent use.
type Servers struct {
	addresses []target.Target
	preferred atomic.Int64 // index of the address that last served
	runDir    string
	tls       target.TLSFiles
	timeout   time.Duration
}

// New reads list, the value of --db. An empty one stands for db.sock in runDir.
// timeout bounds each connection attempt and each transaction.
func New(list, runDir string, files target.TLSFiles, timeout time.Duration) (*Servers, error) {
	s := &Servers{runDir: runDir, tls: files, timeout: timeout}
	if list == "" {
		s.addresses = []target.Target{{Method: "unix", Address: filepath.Join(runDir, "db.sock")}}
		return s, nil
	}
	var err error
	if s.addresses, err = parseAddresses(list); err != nil {
		return nil, err
	}
	if slices.ContainsFunc(s.addresses, target.Target.Secure) {
		if _, err := files.Load(); err != nil {
			return nil, fmt.Errorf("--db %s: %w", list, err)
		}
	}
	return s, nil
}

// Open connects to the first server for which accept, if given, returns nil.
func (s *Servers) Open(ctx context.Context, accept func(*Conn) error) (*Conn, error) {
	var failures []error
	first := int(s.preferred.Load())
	for i := range s.addresses {
		i = (first + i) % len(s.addresses)
		conn, err := s.connect(ctx, s.addresses[i])
		if err != nil {
			failures = append(failures, unreachable(err))
			continue
		}
		if accept != nil {
			err = accept(conn)
		}
		if err == nil {
			s.preferred.Store(int64(i))
			return conn, nil
		}
		conn.Close()
		failures = append(failures, err)
	}
	return nil, errors.Join(failures...)
}

func (s *Servers) connect(ctx context.Context, address target.Target) (_ *Conn, err error) {
	var config *tls.Config
	if address.Method == "unix" {
		address.Address = LocateSocket(s.runDir, address.Address)
	} else if address.Secure() {
		// The files are read anew, so that renewed certificates take effect.
		if config, err = s.tls.Load(); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	conn, err := address.Dial(ctx, config)
	if err != nil {
		return nil, err
	}
	return &Conn{address, newSession(conn), s.timeout}, nil
}

func unreachable(err error) error {
	return fault.Unreachable("cannot tune through the database", err, "ovsdb-server", "--db")
}

// Conn is a connection to one server, for one goroutine.
type Conn struct {
	address target.Target
	session *session
	timeout time.Duration
}

// String returns the server's address.
func (c *Conn) String() string { return c.address.String() }

// Close ends the connection.
func (c *Conn) Close() { _ = c.session.conn.Close() } // every request has been answered or given up

// Read runs a transaction that only selects.
func (c *Conn) Read(ctx context.Context, operations ...ovsdb.Operation) ([]Result, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	results, err := c.session.transact(ctx, operations...)
	if err != nil {
		return nil, unreachable(fmt.Errorf("read %s: %w", c, err))
	}
	if slices.ContainsFunc(results, func(r Result) bool { return r.Rows == nil }) {
		return nil, c.Incomplete()
	}
	return results, nil
}

// Incomplete returns the error for a reply that lacks something that was selected.
func (c *Conn) Incomplete() error {
	return unreachable(fmt.Errorf("read %s: %w: rows or columns are missing", c, errMalformed))
}

// Write runs a transaction that mutates. If the error holds a *Refusal, nothing
// was written; after any other it may have been.
func (c *Conn) Write(ctx context.Context, operations ...ovsdb.Operation) ([]Result, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	// The comment names the writer in "ovsdb-tool show-log".
	comment := ovsdb.Operation{Op: ovsdb.OperationComment, Comment: new("ovs-lru-agent")}
	results, err := c.session.transact(ctx, append(slices.Clip(operations), comment)...)
	if _, refused := errors.AsType[*Refusal](err); refused {
		return nil, fault.Errorf("the database refuses writes",
			"write to %s: %w; give --db a server that takes writes and has disk space, or run with --no-tune", c, err)
	} else if err != nil {
		return nil, unreachable(fmt.Errorf("write to %s: %w", c, err))
	}
	return results, nil
}

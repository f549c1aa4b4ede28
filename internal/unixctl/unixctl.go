// Package unixctl is a client for the control socket of an Open vSwitch
// daemon: what ovs-appctl does, without a process for each command.
package unixctl

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"ovs-lru/internal/jsonstream"
	"ovs-lru/internal/target"
)

// defaultTimeout bounds a call whose context has no deadline.
const defaultTimeout = 2 * time.Minute

// defaultMaxReply has room for a dump of a million flows.
const defaultMaxReply = 512 << 20

// Command is a command's name followed by its arguments.
type Command []string

// CommandError is a daemon's refusal of a command. The connection stays usable.
type CommandError struct {
	Command string
	Message string
}

func (e *CommandError) Error() string { return e.Command + ": " + e.Message }

// Unknown reports whether the daemon has no such command.
func (e *CommandError) Unknown() bool {
	return strings.Contains(e.Message, "is not a valid command")
}

// Client is one connection to a daemon, safe for concurrent use. After any
// error but a *CommandError its replies may be out of step, so it closes
// itself and later calls fail: dial again.
type Client struct {
	path string
	conn net.Conn

	turn    chan struct{} // holds a token while a call owns the fields below; never closed
	decoder *jsonstream.Decoder
	nextID  uint64
	broken  error
}

type request struct {
	ID     uint64   `json:"id"`
	Method string   `json:"method"`
	Params []string `json:"params"`
}

type reply struct {
	ID     uint64  `json:"id"`
	Result string  `json:"result"`
	Error  *string `json:"error"`
}

// Dial connects to the control socket at path.
func Dial(ctx context.Context, path string) (*Client, error) {
	conn, err := target.DialUnix(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("connect to control socket: %w", err)
	}
	// Ids start at 1, so that a reply without one is noticed.
	return &Client{
		path: path, conn: conn, turn: make(chan struct{}, 1), decoder: jsonstream.NewDecoder(conn, defaultMaxReply), nextID: 1,
	}, nil
}

// LimitReplies refuses replies of more than size bytes. Call it before any command.
func (c *Client) LimitReplies(size int64) { c.decoder.Limit = size }

// Close ends the connection and any call in progress.
func (c *Client) Close() error {
	if err := c.conn.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// Call runs one command and returns its output. It gives up when ctx ends, or
// after two minutes if ctx has no deadline.
func (c *Client) Call(ctx context.Context, name string, args ...string) (string, error) {
	outputs, err := c.Batch(ctx, append(Command{name}, args...))
	if err != nil {
		return "", err
	}
	return outputs[0], nil
}

// Batch sends all commands without waiting for replies, and returns their
// outputs in order. The daemon runs up to ten in one turn of its main loop. A
// refused command does not stop the later ones: the error is then the first
// *CommandError, and the other outputs are valid.
func (c *Client) Batch(ctx context.Context, commands ...Command) ([]string, error) {
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, defaultTimeout)
		defer cancel()
	}
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("call %s: %w", c.path, err)
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return nil, fmt.Errorf("call %s: %w", c.path, ctx.Err())
	}
	if c.broken != nil {
		return nil, c.broken
	}
	requests, err := encode(commands, c.nextID)
	if err != nil {
		return nil, err
	}

	stop := context.AfterFunc(ctx, func() { _ = c.conn.Close() })
	replies, err := c.exchange(requests, len(commands))
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		c.broken = fmt.Errorf("call %s: %w", c.path, err)
		return nil, c.broken
	}

	outputs := make([]string, len(replies))
	for i, r := range replies {
		outputs[i] = r.Result
		if r.Error != nil && err == nil {
			err = &CommandError{Command: commands[i][0], Message: strings.TrimSpace(*r.Error)}
		}
	}
	return outputs, err
}

func encode(commands []Command, firstID uint64) ([]byte, error) {
	var requests []byte
	for i, command := range commands {
		if len(command) == 0 {
			return nil, fmt.Errorf("command %d of the batch is empty", i+1)
		}
		text, err := json.Marshal(request{ID: firstID + uint64(i), Method: command[0], Params: command[1:]})
		if err != nil {
			return nil, err
		}
		requests = append(requests, text...)
	}
	return requests, nil
}

// exchange writes requests and reads n replies. The two run side by side,
// because the daemon stops reading while its own output is backed up.
func (c *Client) exchange(requests []byte, n int) ([]reply, error) {
	written := make(chan error, 1)
	go func() {
		_, err := c.conn.Write(requests)
		written <- err
	}()
	replies := make([]reply, n)
	for i := range replies {
		err := c.decoder.Decode(&replies[i])
		if err == nil && replies[i].ID != c.nextID {
			err = fmt.Errorf("got id %d, want %d", replies[i].ID, c.nextID)
		}
		if err != nil {
			_ = c.conn.Close() // Ends the writer.
			return nil, fmt.Errorf("read reply: %w", err)
		}
		c.nextID++
	}
	return replies, <-written
}

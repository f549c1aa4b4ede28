package unixctl

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

// maxLine bounds a line of streamed output, and any other part of the reply.
const maxLine = 1 << 20

var errLongLine = fmt.Errorf("a line is longer than the limit of %d MiB", maxLine>>20)

// CallLines runs one command and hands its output to each, a line at a time, so
// that a large output is never whole in memory. It returns how long the daemon
// took to start its reply: the time for which the command held its main thread.
// It gives up when ctx ends.
func (c *Client) CallLines(ctx context.Context, command Command, each func(line string)) (held time.Duration, err error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return 0, fmt.Errorf("call %s: %w", c.path, ctx.Err())
	}
	if c.broken != nil {
		return 0, c.broken
	}
	request, err := encode([]Command{command}, c.nextID)
	if err != nil {
		return 0, err
	}

	stop := context.AfterFunc(ctx, func() { _ = c.conn.Close() })
	start, in := time.Now(), bufio.NewReaderSize(c.conn, 64<<10)
	var r reply
	if _, err = c.conn.Write(request); err == nil {
		_, _ = in.Peek(1) // the next read meets the same error
		held = time.Since(start)
		r, err = streamReply(in, each)
	}
	if !stop() {
		err = ctx.Err()
	} else if err == nil && r.ID != c.nextID {
		err = fmt.Errorf("got id %d, want %d", r.ID, c.nextID)
	}
	if err != nil {
		_ = c.conn.Close()
		c.broken = fmt.Errorf("call %s: %w", c.path, err)
		return held, c.broken
	}
	if c.nextID++; r.Error != nil {
		return held, &CommandError{Command: command[0], Message: strings.TrimSpace(*r.Error)}
	}
	return held, nil
}

// streamReply decodes a reply, but for its result, whose lines go to each.
// encoding/json cannot read a string in parts.
func streamReply(in *bufio.Reader, each func(string)) (r reply, err error) {
	var rest []byte // the reply, with an empty result
	for inString := false; len(rest) < maxLine; {
		b, err := in.ReadByte()
		if err != nil {
			return r, fmt.Errorf("read reply: %w", err)
		}
		switch rest = append(rest, b); {
		case inString && b == '\\':
			b, err = in.ReadByte()
			rest = append(rest, b)
		case !inString && bytes.HasSuffix(rest, []byte(`"result":"`)):
			err = streamString(in, each)
			rest = append(rest, '"')
		case b == '"':
			inString = !inString
		case !inString && b == '}':
			return r, json.Unmarshal(rest, &r)
		}
		if err != nil {
			return r, fmt.Errorf("read reply: %w", err)
		}
	}
	return r, errLongLine
}

// streamString reads the rest of a JSON string, its closing quote included.
func streamString(in io.ByteReader, each func(string)) error {
	line, escaped := []byte{'"'}, false
	flush := func() (err error) {
		text := string(line[1:])
		if escaped {
			err = json.Unmarshal(append(line, '"'), &text)
		}
		if line, escaped = line[:1], false; err == nil {
			each(text)
		}
		return err
	}
	for len(line) < maxLine {
		b, err := in.ReadByte()
		switch {
		case err != nil:
		case b == '"' && len(line) == 1:
			return nil
		case b == '"':
			return flush()
		case b != '\\':
			line = append(line, b)
		default:
			if b, err = in.ReadByte(); b == 'n' {
				err = flush()
			} else {
				line, escaped = append(line, '\\', b), true
			}
		}
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
	}
	return errLongLine
}

package trace

import (
	"context"
	"io"

	"ovs-lru/internal/textfile"
)

// unpacker reads and decompresses the input on a goroutine of its own. That
// overlaps with parsing, and lets a cancellation end the wait on a silent pipe.
type unpacker struct {
	ctx     context.Context
	full    chan chunk  // never closed; the last chunk has an error
	free    chan []byte // has room for every buffer
	current chunk
	read    int // of current.data
}

type chunk struct {
	data []byte
	err  error // follows data
}

// newUnpacker starts the goroutine. It ends with the input, or after the first
// read that returns once ctx is done.
func newUnpacker(ctx context.Context, r io.Reader) *unpacker {
	const buffers = 16
	u := &unpacker{ctx: ctx, full: make(chan chunk, buffers), free: make(chan []byte, buffers)}
	for range buffers {
		u.free <- make([]byte, bufferSize/2)
	}
	go u.fill(r)
	return u
}

func (u *unpacker) fill(r io.Reader) {
	plain, err := textfile.Decompress(r)
	if err != nil {
		u.full <- chunk{err: err}
	}
	for err == nil && u.ctx.Err() == nil {
		select {
		case buf := <-u.free:
			var n int
			n, err = plain.Read(buf)
			u.full <- chunk{buf[:n], err}
		case <-u.ctx.Done():
		}
	}
}

func (u *unpacker) Read(p []byte) (int, error) {
	for u.read == len(u.current.data) {
		if u.current.err != nil {
			return 0, u.current.err
		}
		if used := u.current.data; used != nil {
			u.free <- used[:cap(used)]
		}
		u.read = 0
		select {
		case u.current = <-u.full:
		case <-u.ctx.Done():
			u.current = chunk{err: u.ctx.Err()}
		}
	}
	n := copy(p, u.current.data[u.read:])
	u.read += n
	return n, nil
}

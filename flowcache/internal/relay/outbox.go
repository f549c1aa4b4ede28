package relay

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"ovs-lru/internal/openflow"
)

const (
	// With forwardLimit bytes queued for one peer, the other is not read.
	forwardLimit = 32 << 10
	// With congestionLimit bytes queued, the proxy stops making messages of its
	// own where it has the choice. It never waits for the peer that it reads
	// from, which may be waiting for it.
	congestionLimit = 256 << 10
	// stallTimeout is how long a peer may refuse to take a byte.
	stallTimeout = time.Minute
)

// outbox queues the messages for one peer, in the order in which the session
// decided on them. One goroutine drains it.
type outbox struct {
	mu      sync.Mutex
	changed sync.Cond
	queued  []byte
	backlog atomic.Int64 // queued and being written
	closed  bool
}

func newOutbox() *outbox {
	o := new(outbox)
	o.changed.L = &o.mu
	return o
}

func (o *outbox) put(m openflow.Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.closed {
		o.queued = append(o.queued, m...)
		o.backlog.Add(int64(len(m)))
		o.changed.Broadcast()
	}
}

// holds reports whether at least n bytes wait for the peer.
func (o *outbox) holds(n int64) bool { return o.backlog.Load() >= n }

// awaitRoom is the back-pressure. It reports false if the outbox is closed.
func (o *outbox) awaitRoom() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.holds(forwardLimit) && !o.closed {
		o.changed.Wait()
	}
	return !o.closed
}

// close refuses further messages. Those queued are still written.
func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.changed.Broadcast()
}

// swap notes that the bytes of done are written, and waits for more. It returns
// none when the outbox is closed and empty.
func (o *outbox) swap(done []byte) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.backlog.Add(-int64(len(done)))
	o.changed.Broadcast()
	for len(o.queued) == 0 && !o.closed {
		o.changed.Wait()
	}
	if cap(done) > 2*forwardLimit {
		done = nil
	}
	next := o.queued
	o.queued = done[:0]
	return next
}

// drain writes to conn until the outbox is closed and empty.
func (o *outbox) drain(conn net.Conn) error {
	for batch := o.swap(nil); len(batch) > 0; batch = o.swap(batch) {
		for rest := batch; len(rest) > 0; {
			if err := conn.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
				return err
			}
			n, err := conn.Write(rest[:min(len(rest), 2*forwardLimit)])
			if err != nil {
				return err
			}
			rest = rest[n:]
		}
	}
	return nil
}

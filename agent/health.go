package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"ovs-lru/agent/internal/fault"
)

// health follows the state of a peer, and logs only when it changes.
type health struct {
	peer string
	log  *slog.Logger

	mu      sync.Mutex
	tried   bool
	problem string // empty while all is well
	err     error
}

// report records the outcome of a request, whose error should be a fault. A
// request whose caller has given up says nothing about the peer.
func (h *health) report(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	var problem string
	if f, ok := errors.AsType[fault.Fault](err); ok {
		problem = f.Summary
	} else if err != nil {
		problem = "cannot use the " + h.peer
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.tried && problem == h.problem:
	case err == nil:
		h.log.Info("the " + h.peer + " is up")
	default:
		h.log.Warn(problem, "err", err)
	}
	h.tried, h.problem, h.err = true, problem, err
}

// state returns nil if the latest request succeeded.
func (h *health) state() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.tried {
		return fmt.Errorf("the %s has not answered yet; the agent has only just started", h.peer)
	}
	return h.err
}

package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"ovs-lru/flowcache/internal/tally"
)

const (
	// connectTimeout covers a switch's TLS handshake and the dial to the controller.
	connectTimeout = 10 * time.Second
	// acceptPause follows a failure to accept, such as a lack of file descriptors.
	acceptPause = 100 * time.Millisecond
	// troubleTime is how long a controller counts as failing if no switch tries it again.
	troubleTime = 30 * time.Second
)

// Serve relays each switch that connects to listener over a connection of its
// own from dial. It closes listener and returns nil once ctx has ended and every
// connection is closed.
func (r *Relay) Serve(ctx context.Context, listener net.Listener, dial func(context.Context) (net.Conn, error)) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var connections sync.WaitGroup
	defer connections.Wait()
	up := new(upstream)
	r.mu.Lock()
	r.upstreams = append(r.upstreams, up)
	r.mu.Unlock()
	slots := make(chan struct{}, r.options.MaxSwitches)
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept a switch: %w", err)
		default:
			r.options.Log.Warn("cannot accept a switch", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		select {
		case slots <- struct{}{}:
			connections.Go(func() {
				defer func() { <-slots }()
				r.serveSwitch(ctx, conn, dial, up)
			})
		default:
			r.turnAway(conn, tally.FailureLimit, fmt.Errorf("%d switches are connected; raise --max-switches", cap(slots)))
		}
	}
}

func (r *Relay) turnAway(conn net.Conn, why tally.Failure, err error) {
	r.Counters.Failures[why].Add(1)
	r.options.Log.Warn("turned a switch away", "switch", conn.RemoteAddr().String(), "error", err)
	_ = conn.Close()
}

func (r *Relay) serveSwitch(ctx context.Context, conn net.Conn, dial func(context.Context) (net.Conn, error), up *upstream) {
	connecting, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	// A peer that has not proved who it is gets no connection to the controller.
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.HandshakeContext(connecting); err != nil {
			r.turnAway(conn, tally.FailureTLS, err)
			return
		}
	}
	controller, err := dial(connecting)
	if err != nil {
		up.failed(err)
		r.turnAway(conn, tally.FailureDial, err)
		return
	}
	log := r.options.Log.With("switch", conn.RemoteAddr().String())
	log.Info("connected")
	if err := r.join(ctx, conn, controller, up); err != nil {
		log.Warn("disconnected", "error", err)
	} else {
		log.Info("disconnected")
	}
}

// upstream is one controller, as all its switches find it.
type upstream struct{ trouble atomic.Pointer[trouble] }

type trouble struct {
	err error
	at  time.Time
}

func (u *upstream) failed(err error) { u.trouble.Store(&trouble{err, time.Now()}) }
func (u *upstream) answered()        { u.trouble.Store(nil) }

// Ready returns an error if no controller of a Serve answered when last tried.
func (r *Relay) Ready() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	var errs []error
	for _, u := range r.upstreams {
		t := u.trouble.Load()
		if t == nil || time.Since(t.at) > troubleTime {
			return nil
		}
		errs = append(errs, t.err)
	}
	return errors.Join(errs...)
}

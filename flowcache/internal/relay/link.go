package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"ovs-lru/flowcache/internal/session"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

const (
	tickPeriod = 100 * time.Millisecond
	// lingerTime is how long the last messages of a connection may take to leave.
	lingerTime = 2 * time.Second
)

// link is a connection from a switch, and the one to its controller.
type link struct {
	relay      *Relay
	upstream   *upstream
	switchHost string
	outboxes   [2]*outbox    // by session.Side
	ended      chan struct{} // closed by run
	identified bool          // only the switch's reader uses it

	hub     atomic.Pointer[hub] // whose lock guards all below
	channel *session.Channel
	watch   watch
	closed  bool
}

// Join relays between one switch and its controller, from the hellos on, and closes
// both connections. It returns nil if ctx ended or a peer hung up between messages.
func (r *Relay) Join(ctx context.Context, sw, controller net.Conn) error {
	return r.join(ctx, sw, controller, new(upstream))
}

func (r *Relay) join(ctx context.Context, sw, controller net.Conn, up *upstream) error {
	log := r.options.Log.With("switch", sw.RemoteAddr().String())
	l := &link{relay: r, upstream: up, switchHost: hostOf(sw.RemoteAddr()), outboxes: [2]*outbox{newOutbox(), newOutbox()}, ended: make(chan struct{})}
	l.channel, l.watch = session.NewChannel(l), newWatch(l, log, r.now())
	r.open(l, log)
	err := l.run(ctx, sw, controller)
	switch {
	case err == nil || errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, openflow.ErrMalformed):
		r.Counters.Failures[tally.FailureMalformed].Add(1)
	default:
		r.Counters.Failures[tally.FailureIO].Add(1)
	}
	return err
}

func (l *link) run(ctx context.Context, sw, controller net.Conn) error {
	toSwitch, toController := l.outboxes[session.ToSwitch], l.outboxes[session.ToController]
	failed := make(chan error, 4) // one for each goroutine; never closed
	var readers, writers sync.WaitGroup
	readers.Go(func() { failed <- wrap("read from the switch", pump(sw, toController, l.fromSwitch)) })
	readers.Go(func() { failed <- wrap("read from the controller", pump(controller, toSwitch, l.fromController)) })
	writers.Go(func() { failed <- wrap("write to the switch", toSwitch.drain(sw)) })
	writers.Go(func() { failed <- wrap("write to the controller", toController.drain(controller)) })
	err := l.tickUntil(ctx, failed)

	l.relay.close(l, ctx.Err() != nil)
	l.watch.setSilent(false)
	close(l.ended)
	toSwitch.close()
	toController.close()
	hangUp := sync.OnceFunc(func() { _, _ = sw.Close(), controller.Close() })
	defer time.AfterFunc(lingerTime, hangUp).Stop()
	writers.Wait()
	hangUp()
	readers.Wait()
	return err
}

// tickUntil drives the timers until ctx ends or something fails.
func (l *link) tickUntil(ctx context.Context, failed <-chan error) error {
	var ticks <-chan time.Time
	if l.relay.options.Clock == nil {
		ticker := time.NewTicker(tickPeriod)
		defer ticker.Stop()
		ticks = ticker.C
	}
	for {
		select {
		case <-ticks:
			l.step(func(s *session.Switch, now time.Duration) session.Output {
				l.watch.tick(now, s.Caching())
				return s.Tick(now)
			})
		case err := <-failed:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

// lock returns the link's hub, locked.
func (l *link) lock() *hub {
	for {
		h := l.hub.Load()
		if h.mu.Lock(); h == l.hub.Load() {
			return h
		}
		h.mu.Unlock()
	}
}

// step runs one event in the session, unless the link is closed, and sends its output.
// Then the other switches act on what that has done to their paths.
func (l *link) step(event func(*session.Switch, time.Duration) session.Output) {
	defer l.relay.network.Deliver()
	h := l.lock()
	defer h.mu.Unlock()
	if !l.closed {
		deliver(event(h.session, l.relay.now()))
	}
}

func (l *link) fromSwitch(m openflow.Message) (err error) {
	if !l.identified {
		var datapath uint64
		if datapath, l.identified = session.DatapathID(m); l.identified {
			l.relay.identify(l, datapath)
		}
	}
	l.step(func(_ *session.Switch, now time.Duration) (out session.Output) {
		l.watch.heardSwitch(m, now)
		out, err = l.channel.FromSwitch(now, m)
		return out
	})
	return err
}

func (l *link) fromController(m openflow.Message) error {
	l.relay.reclaim(l)
	l.step(func(s *session.Switch, now time.Duration) session.Output {
		if l.watch.heardController(m, now) {
			return s.Expire(now) // a delete may have waited for this sign of life
		}
		return l.channel.FromController(now, m)
	})
	return nil
}

// Congested and the next three methods make a session.Line.
func (l *link) Congested(side session.Side) bool {
	return l.outboxes[side].holds(congestionLimit)
}

func (l *link) Stalled() bool { return l.outboxes[session.ToController].holds(forwardLimit) }

func (l *link) ControllerSilent() bool { return l.watch.silent }

func (l *link) ControllerJustHeard() bool {
	return l.relay.options.Clock != nil || l.watch.justHeard(l.relay.now())
}

// pump hands each message of conn to handle, as fast as onward drains.
func pump(conn net.Conn, onward *outbox, handle func(openflow.Message) error) error {
	in := openflow.NewConn(conn)
	for onward.awaitRoom() {
		m, err := in.Read()
		if err != nil {
			return err
		}
		if err := handle(m); err != nil {
			return err
		}
	}
	return nil
}

func wrap(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", doing, err)
}

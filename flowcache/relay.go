package flowcache

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"ovs-lru/internal/openflow"
)

const (
	tickPeriod = 100 * time.Millisecond
	// connectTimeout covers a switch's TLS handshake and the dial to the controller.
	connectTimeout = 10 * time.Second
	// lingerTime is how long the last messages of a connection may take to leave.
	lingerTime = 2 * time.Second
	// acceptPause follows a failure to accept, such as a lack of file descriptors.
	acceptPause = 100 * time.Millisecond
)

// Serve relays each switch that connects to listener over a connection of its
// own from dial. It closes listener and returns nil once ctx has ended and every
// connection is closed.
func (p *Proxy) Serve(ctx context.Context, listener net.Listener, dial func(context.Context) (net.Conn, error)) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var connections sync.WaitGroup
	defer connections.Wait()
	slots := make(chan struct{}, p.config.MaxSwitches)
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept a switch: %w", err)
		default:
			p.config.Log.Warn("cannot accept a switch", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		select {
		case slots <- struct{}{}:
			connections.Go(func() {
				defer func() { <-slots }()
				p.serveSwitch(ctx, conn, dial)
			})
		default:
			p.turnAway(conn, failureLimit, fmt.Errorf("%d switches are connected; raise --max-switches", cap(slots)))
		}
	}
}

func (p *Proxy) turnAway(conn net.Conn, why failure, err error) {
	p.metrics.failures[why].Add(1)
	p.config.Log.Warn("turned a switch away", "switch", conn.RemoteAddr().String(), "error", err)
	_ = conn.Close()
}

func (p *Proxy) serveSwitch(ctx context.Context, conn net.Conn, dial func(context.Context) (net.Conn, error)) {
	connecting, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	// A peer that has not proved who it is gets no connection to the controller.
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.HandshakeContext(connecting); err != nil {
			p.turnAway(conn, failureTLS, err)
			return
		}
	}
	controller, err := dial(connecting)
	if err != nil {
		p.turnAway(conn, failureDial, err)
		return
	}
	log := p.config.Log.With("switch", conn.RemoteAddr().String())
	log.Info("connected")
	if err := p.Relay(ctx, conn, controller); err != nil {
		log.Warn("disconnected", "error", err)
	} else {
		log.Info("disconnected")
	}
}

// Relay joins one switch to its controller, from the hellos on, and closes both
// connections. It returns nil if ctx ended or a peer hung up between messages.
func (p *Proxy) Relay(ctx context.Context, sw, controller net.Conn) error {
	s := newSession(p, p.config.Log.With("switch", sw.RemoteAddr().String()))
	ended := make(chan struct{})
	p.register(s, ended)

	failed := make(chan error, 4) // one for each goroutine; never closed
	var readers, writers sync.WaitGroup
	readers.Go(func() { failed <- wrap("read from the switch", pump(sw, s.toController, s.fromSwitch)) })
	readers.Go(func() {
		failed <- wrap("read from the controller", pump(controller, s.toSwitch, func(m openflow.Message) error {
			p.reclaim(s)
			return s.fromController(m)
		}))
	})
	writers.Go(func() { failed <- wrap("write to the switch", s.toSwitch.drain(sw)) })
	writers.Go(func() { failed <- wrap("write to the controller", s.toController.drain(controller)) })
	err := p.tickUntil(ctx, s, failed)

	s.close()
	close(ended)
	s.toSwitch.close()
	s.toController.close()
	hangUp := sync.OnceFunc(func() { _, _ = sw.Close(), controller.Close() })
	defer time.AfterFunc(lingerTime, hangUp).Stop()
	writers.Wait()
	hangUp()
	readers.Wait()
	p.unregister(s)

	switch {
	case err == nil || errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, openflow.ErrMalformed):
		p.metrics.failures[failureMalformed].Add(1)
	default:
		p.metrics.failures[failureIO].Add(1)
	}
	return err
}

// tickUntil drives the timers of s until ctx ends or something fails.
func (p *Proxy) tickUntil(ctx context.Context, s *session, failed <-chan error) error {
	var ticks <-chan time.Time
	if p.realTime {
		ticker := time.NewTicker(tickPeriod)
		defer ticker.Stop()
		ticks = ticker.C
	}
	for {
		select {
		case <-ticks:
			s.tick()
		case err := <-failed:
			return err
		case <-ctx.Done():
			return nil
		}
	}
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

package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/controller"
	"ovs-lru/internal/openflow"
)

const (
	connectTimeout = 10 * time.Second
	// A user's controller is taken to be ready once it has answered everything
	// and been silent for quietTime, or else after warmUpTime.
	quietTime  = 500 * time.Millisecond
	warmUpTime = 10 * time.Second
)

func (t *Testbed) controllerSocket(sw int) string {
	return filepath.Join(t.Switch.Dir(), BridgeName(sw)+".controller")
}

// connect makes the bridges, joins each to the controller, and waits until the
// controller is ready for traffic.
func (t *Testbed) connect(ctx context.Context) error {
	s := t.plan.Settings
	if t.equipment.OwnController() {
		timeout := s.EntryTimeout()
		if timeout != backend.LongestIdleTimeout {
			timeout = t.scale(timeout)
		}
		t.controller = controller.New(controller.Config{Network: t.plan.Network, IdleTimeout: timeout, FiveTuple: !t.macPairs()})
	}
	if s.Scheme.FlowCache {
		if err := t.startFlowCache(); err != nil {
			return err
		}
	}
	var listeners []*net.UnixListener
	for sw := range t.plan.Network.Switches {
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: t.controllerSocket(sw)})
		if err != nil {
			return err
		}
		defer listener.Close()
		defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
		listeners = append(listeners, listener)
	}
	if err := t.addBridges(ctx); err != nil {
		return err
	}
	for sw, listener := range listeners {
		if err := t.attach(ctx, sw, listener); err != nil {
			return fmt.Errorf("connect switch %s to the controller: %w", t.plan.Network.Switches[sw].Name, err)
		}
	}
	if err := t.Switch.Reconfigure(ctx); err != nil {
		return err
	}
	if !t.equipment.OwnController() {
		return t.announceHosts(ctx)
	}
	for _, p := range t.taps {
		if err := p.await(ctx, replyTimeout, func(s tapState) bool { return s.adds > 0 }); err != nil {
			return fmt.Errorf("wait for the table-miss entry: %w", err)
		}
	}
	return t.drain(ctx)
}

// attach accepts a switch's connection and builds its path to the controller.
func (t *Testbed) attach(ctx context.Context, sw int, listener *net.UnixListener) error {
	if err := listener.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	toSwitch, err := listener.Accept()
	if err != nil {
		return err
	}
	toController, err := t.dialController(ctx)
	if err == nil && t.plan.Settings.Scheme.FlowCache {
		toController, err = t.insertFlowCache(ctx, sw, toController)
	}
	if err != nil {
		_ = toSwitch.Close()
		return err
	}
	scheme := t.plan.Settings.Scheme
	p := &tap{
		relay: newRelay(toSwitch, toController), sw: sw, ledger: t.ledger,
		stepped: t.plan.stepped(), last: !scheme.FlowCache, longTimeout: scheme.LongTimeout,
		changed: make(chan struct{}, 1), unanswered: map[uint32]int{}, missCookie: map[uint8]uint64{},
	}
	t.taps = append(t.taps, p)
	t.spawn(func() error {
		return p.run(ctx, p.fromSwitch, p.fromController, func() {
			p.update(func(s *tapState) { s.ready = true })
		})
	})
	timeout := replyTimeout
	if !t.equipment.OwnController() {
		timeout = connectTimeout
	}
	if err := p.await(ctx, timeout, func(s tapState) bool { return s.ready }); err != nil {
		return fmt.Errorf("no OpenFlow hello: %w", err)
	}
	return nil
}

func (t *Testbed) dialController(ctx context.Context) (net.Conn, error) {
	if t.equipment.OwnController() {
		ends, err := pipe()
		if err != nil {
			return nil, err
		}
		t.tasks.Go(func() {
			defer ends[1].Close()
			// When the tap hangs up, it reports the better reason itself.
			if err := t.controller.Serve(ctx, ends[1]); !errors.Is(err, io.EOF) && !errors.As(err, new(*net.OpError)) {
				t.fail(err)
			}
		})
		return ends[0], nil
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := t.equipment.controller.Dial(ctx, nil)
	if err != nil {
		return nil, fmt.Errorf("%w; start the controller first, or leave out --controller", err)
	}
	return conn, nil
}

// announceHosts lets a user's controller learn where the hosts are. They never
// answer a packet, so it would otherwise flood much of the traffic.
func (t *Testbed) announceHosts(ctx context.Context) error {
	if err := t.awaitQuiet(ctx); err != nil {
		return err
	}
	for host := range t.plan.Network.Hosts() {
		frame, err := announcement(host)
		if err != nil {
			return err
		}
		if err := t.Inject(host, frame); err != nil {
			return err
		}
	}
	if err := t.drain(ctx); err != nil {
		return err
	}
	return t.awaitQuiet(ctx)
}

func (t *Testbed) awaitQuiet(ctx context.Context) error {
	for range warmUpTime / quietTime {
		start := time.Now()
		select {
		case <-time.After(quietTime):
		case <-ctx.Done():
			return ctx.Err()
		}
		quiet := true
		for _, p := range t.taps {
			s := p.snapshot()
			// Only OpenFlow 1.0 sends misses to the controller without being told to.
			listening := s.adds > 0 || p.toSwitch.Version() == openflow.Version10 && !s.lastHeard.IsZero()
			quiet = quiet && listening && s.announcements <= 0 && s.lastHeard.Before(start)
		}
		if quiet {
			break
		}
	}
	return t.drain(ctx)
}

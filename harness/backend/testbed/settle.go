package testbed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ovs-lru/internal/openflow"
)

const (
	// replyTimeout bounds the wait for something that must happen.
	replyTimeout = time.Minute
	// addGrace is how long a packet-out may follow a user's controller's add.
	addGrace = 20 * time.Millisecond
	// maxSilences is how many waits in a row that controller may ignore.
	maxSilences = 10
)

var errTimeout = errors.New("timed out")

// Inject queues a frame as if it had come from a host. Nothing is sure to
// happen before Settle.
func (t *Testbed) Inject(host int, frame []byte) error {
	network := t.plan.Network
	return t.taps[network.SwitchOf(host)].send(uint32(network.HostPort(host)), openflow.PortTable, frame)
}

// Settle returns when the switches have handled every injected frame, and the
// controller has answered the misses that this caused, hop after hop. It needs
// the dummy datapath, where nothing else happens meanwhile.
func (t *Testbed) Settle(ctx context.Context) error {
	for {
		if err := t.drain(ctx); err != nil {
			return err
		}
		if len(t.taps) > 1 {
			// A packet may have crossed into a switch that had drained already.
			if err := t.drain(ctx); err != nil {
				return err
			}
		}
		missed := false
		for _, p := range t.taps {
			if p.hasMisses() {
				missed = true
				if err := t.awaitAnswers(ctx, p); err != nil {
					return err
				}
			}
		}
		// A lone switch reads the answers before any later frame.
		if !missed || len(t.taps) == 1 {
			return nil
		}
	}
}

// drain waits until each switch has handled all that it has been sent, and its
// packet-ins have arrived.
func (t *Testbed) drain(ctx context.Context) error {
	t.markers++
	for _, p := range t.taps {
		if err := errors.Join(p.sendMarker(noFlow), p.toSwitch.Flush()); err != nil {
			return fmt.Errorf("write to %s: %w", BridgeName(p.sw), err)
		}
	}
	for _, p := range t.taps {
		if err := p.await(ctx, replyTimeout, func(s tapState) bool { return s.markers >= t.markers }); err != nil {
			return fmt.Errorf("wait for a packet-in from %s: %w", BridgeName(p.sw), err)
		}
	}
	return nil
}

func (t *Testbed) awaitAnswers(ctx context.Context, p *tap) error {
	defer p.closeMisses()
	answered := func(s tapState) bool { return s.unanswered == 0 }
	if t.equipment.OwnController() {
		if err := p.await(ctx, replyTimeout, answered); err != nil {
			return fmt.Errorf("wait for the controller to answer %s: %w", BridgeName(p.sw), err)
		}
		return nil
	}

	// A user's controller may send the add or the packet-out first, or only
	// one of them, or neither.
	err := p.await(ctx, patience, func(s tapState) bool { return answered(s) || s.addedSince })
	if errors.Is(err, errTimeout) {
		if t.silences++; t.silences == maxSilences {
			return fmt.Errorf("the controller at %v answers no packet-in; check that its forwarding application is running",
				t.equipment.controller)
		}
		return nil
	}
	t.silences = 0
	if err = p.await(ctx, addGrace, func(s tapState) bool { return answered(s) && s.addedSince }); errors.Is(err, errTimeout) {
		return nil
	}
	return err
}

// await waits until the tap's state is as wanted.
func (p *tap) await(ctx context.Context, timeout time.Duration, wanted func(tapState) bool) error {
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	for !wanted(p.snapshot()) {
		select {
		case <-p.changed:
		case <-timer.C:
			return fmt.Errorf("%w after %v", errTimeout, timeout)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

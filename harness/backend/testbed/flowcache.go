package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"ovs-lru/flowcache"
	"ovs-lru/internal/openflow"
)

// cache is the ovs-flow-cache that all switches of a run share.
type cache struct {
	proxy *flowcache.Proxy
	clock atomic.Int64 // the switch's clock if that is moved, as a time.Duration
}

// startFlowCache gives the proxy its defaults, and the run's bounds on idleness and staleness.
func (t *Testbed) startFlowCache() (err error) {
	config := flowcache.DefaultConfig()
	config.MaxIdle = t.scale(t.plan.Settings.Retain.MaxIdle)
	config.MaxStale = t.scale(t.plan.Settings.Retain.MaxStale)
	config.PollInterval = t.scale(config.PollInterval)
	if t.plan.MovedClock {
		config.Clock = func() time.Duration { return time.Duration(t.cache.clock.Load()) }
	}
	t.cache.proxy, err = flowcache.New(config)
	return err
}

// insertFlowCache puts the proxy before a switch's controller, and returns the
// connection that takes the controller's place.
func (t *Testbed) insertFlowCache(ctx context.Context, sw int, toController net.Conn) (net.Conn, error) {
	below, err := pipe()
	if err != nil {
		return nil, errors.Join(err, toController.Close())
	}
	above, err := pipe()
	if err != nil {
		return nil, errors.Join(err, toController.Close(), below[0].Close(), below[1].Close())
	}
	t.spawn(func() error {
		return fmt.Errorf("flow cache: %w", cmp.Or(t.cache.proxy.Relay(ctx, below[1], above[0]), errHungUp))
	})
	t.spawn(func() error {
		pass := func(openflow.Message) (bool, error) { return true, nil }
		return newRelay(above[1], toController).run(ctx, t.countAsked(sw), pass, func() {})
	})
	return below[0], nil
}

var errHungUp = errors.New("the switch or the controller hung up")

// countAsked is the filter between the flow cache and the controller.
func (t *Testbed) countAsked(sw int) filter {
	return func(m openflow.Message) (bool, error) {
		if m.Type() != openflow.TypePacketIn {
			return true, nil
		}
		in, err := openflow.ParsePacketIn(m)
		if magic, flow := identify(in.Data); magic == packetMagic {
			t.ledger.asked(sw, flow)
		}
		return true, err
	}
}

func (t *Testbed) tickFlowCache(ctx context.Context, at time.Duration) error {
	if t.cache.proxy == nil || !t.plan.MovedClock {
		return nil
	}
	t.cache.clock.Store(int64(at) / int64(t.plan.Divisor))
	return t.cache.proxy.Sync(ctx)
}

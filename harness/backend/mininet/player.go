package mininet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/internal/sandbox"
)

const (
	// A packet is late if it leaves a tenth of the idle timeout after its time:
	// the error that the switch's own sweep has at the default settings.
	lateFraction = 10
	// spareSilence is how much real time a silence lasts once its entries are idle.
	spareSilence = 10 * time.Second
	// The last packets are lost when none has arrived for drainTime.
	drainTime    = 2 * time.Second
	pollInterval = 10 * time.Millisecond
	tickInterval = 100 * time.Millisecond
)

// player sends a workload's packets on time. Times are the workload's unless
// they are said to be real.
type player struct {
	hosts    *hosts
	settings backend.Settings
	// The workload's seconds in a real second, and in one of the switch's.
	speed, divisor time.Duration
	// settling is how long after a packet the switch still changes by itself.
	settling time.Duration

	start    time.Time
	skipped  atomic.Int64    // time cut from silences
	lastSeen []time.Duration // by flow

	moved       time.Duration // by which the switch's clock is ahead of real time
	lastMove    time.Duration // real time since the start
	longestJump time.Duration

	sent, late, silences int64
	worstLag             time.Duration
}

func (p *player) now() time.Duration {
	return time.Since(p.start)*p.speed + time.Duration(p.skipped.Load())
}

// observer follows the switch while the traffic runs.
type observer interface {
	SampleOccupancy(ctx context.Context) error
	Tick(ctx context.Context, at time.Duration) error
}

func (p *player) play(ctx context.Context, sw *sandbox.Sandbox, traffic *testbed.Traffic, o observer) (delivered int64, err error) {
	p.start = time.Now()
	done := make(chan struct{}) // closed by the sender
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(done)
		if err := p.sendAll(ctx, traffic); err != nil {
			return err
		}
		return p.awaitDelivery(ctx)
	})
	group.Go(func() error {
		ticker := time.NewTicker(min(tickInterval, testbed.SweepPeriod/p.speed))
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return nil
			case <-ticker.C:
			}
			if err := p.tick(ctx, sw, o); err != nil {
				return err
			}
		}
	})
	err = group.Wait()
	return p.hosts.delivered.Load(), err
}

func (p *player) movesClock() bool { return p.divisor < p.speed }

func (p *player) tick(ctx context.Context, sw *sandbox.Sandbox, o observer) error {
	if err := o.SampleOccupancy(ctx); err != nil {
		return err
	}
	behind := (p.now()/p.divisor - time.Since(p.start) - p.moved).Truncate(time.Millisecond)
	if p.movesClock() && behind > 0 {
		if err := sw.MoveClock(ctx, behind); err != nil {
			return err
		}
		p.moved += behind
		now := time.Since(p.start)
		p.longestJump, p.lastMove = max(p.longestJump, (now-p.lastMove)*p.speed), now
	}
	return o.Tick(ctx, p.now())
}

func (p *player) longestSilence() time.Duration {
	return p.settling + spareSilence*p.speed
}

func (p *player) sendAll(ctx context.Context, traffic *testbed.Traffic) error {
	var previous time.Duration
	for {
		packet, err := traffic.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if excess := packet.At - previous - p.longestSilence(); excess > 0 {
			p.skipped.Add(int64(excess))
			p.silences++
		}
		previous = packet.At
		if err := sleep(ctx, (packet.At-p.now())/p.speed); err != nil {
			return err
		}
		lag := p.now() - packet.At
		p.worstLag = max(p.worstLag, lag)
		if lag > p.settings.IdleTimeout/lateFraction {
			p.late++
		}
		if err := p.hosts.send(packet, p.opensBurst(packet)); err != nil {
			return err
		}
		p.sent++
	}
}

func (p *player) opensBurst(packet testbed.Packet) bool {
	if int(packet.Flow) == len(p.lastSeen) {
		p.lastSeen = append(p.lastSeen, packet.At)
		return true
	}
	pause := packet.At - p.lastSeen[packet.Flow]
	p.lastSeen[packet.Flow] = packet.At
	return pause >= p.settings.IdleTimeout
}

func (p *player) awaitDelivery(ctx context.Context) error {
	delivered, since := int64(-1), time.Now()
	for delivered < p.sent && time.Since(since) < drainTime {
		if err := sleep(ctx, pollInterval); err != nil {
			return err
		}
		if n := p.hosts.delivered.Load(); n > delivered {
			delivered, since = n, time.Now()
		}
	}
	return nil
}

func (p *player) warnings() []string {
	var warnings []string
	if p.late > 0 {
		warnings = append(warnings, fmt.Sprintf(
			"The run fell behind its schedule: %d of %d packets left late, by up to %.1f s of the workload's time. "+
				"Lower --speed, or use --backend warp.", p.late, p.sent, p.worstLag.Seconds()))
	}
	if p.longestJump > max(p.settings.IdleTimeout/2, 2*testbed.SweepPeriod) {
		warnings = append(warnings, fmt.Sprintf(
			"The switch's clock fell behind its schedule by up to %.1f s of the workload's time. Lower --speed, or use --backend warp.",
			p.longestJump.Seconds()))
	}
	if p.movesClock() {
		warnings = append(warnings, "At this --speed the switch's clock was moved, which pauses it and adds up to 10 ms to the latency.")
	} else if p.silences > 0 {
		warnings = append(warnings, fmt.Sprintf(
			"Long silences: %d. Each was cut to %v, so entries may have outlived them. --backend warp plays them in full.",
			p.silences, p.longestSilence()))
	}
	return warnings
}

// sleep waits for a real time, which may be negative.
func sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func summarise(latencies []time.Duration) *backend.Latency {
	if len(latencies) == 0 {
		return nil
	}
	ms := make([]float64, len(latencies))
	for i, d := range latencies {
		ms[i] = float64(d) / float64(time.Millisecond)
	}
	slices.Sort(ms)
	return &backend.Latency{
		Samples: len(ms),
		Mean:    stat.Mean(ms, nil),
		Median:  stat.Quantile(0.5, stat.Empirical, ms, nil),
		P99:     stat.Quantile(0.99, stat.Empirical, ms, nil),
	}
}

// Package warp runs workloads through the real ovs-vswitchd, on its dummy
// datapath and with its clock stopped. It needs no root.
//
// The switch sleeps for 10 ms whenever its clock is moved, so the clock moves
// in steps and the packets of a step arrive at one instant. They enter by
// packet-out, which keeps them in order with the controller's entries.
package warp

import (
	"context"
	"errors"
	"io"
	"strconv"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/unixctl"
)

// A step ends at the switch's next sweep, or sooner if traffic is dense: after
// stepPackets packets, or flows for a quarter of the table.
const (
	stepPackets  = 512
	minStepFlows = 8
)

type warp struct{ *testbed.Equipment }

// New returns the warp back end.
func New(equipment *testbed.Equipment) backend.Backend { return warp{equipment} }

func (warp) Name() string { return "warp" }

func (b warp) Check(s backend.Settings) error {
	if s.LateHits {
		return errors.New("warp shows the switch every hit at once; for --late-hits use --backend sim, or mininet, where hits are always late")
	}
	return b.Equipment.Check(s)
}

func (b warp) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	network, err := s.Network(w.Info())
	if err != nil {
		return backend.Result{}, err
	}
	plan := testbed.Plan{
		Backend: b.Name(), Workload: w, Settings: s, Network: network,
		Datapath: sandbox.Dummy, Divisor: 1, MovedClock: true,
	}
	return b.Equipment.Run(ctx, plan, func(ctx context.Context, t *testbed.Testbed) (int64, error) {
		r := &run{Testbed: t, settings: s, batch: newBatch(t, s), stepFlows: map[uint32]bool{}}
		return r.replay(ctx)
	})
}

// run holds the clock of one run.
type run struct {
	*testbed.Testbed
	settings backend.Settings
	batch    *batch

	now, lastPacket time.Duration
	stepPackets     int
	stepFlows       map[uint32]bool
}

func (r *run) replay(ctx context.Context) (delivered int64, err error) {
	// Entries expire after a round of the revalidator, so each step waits for one.
	// While the clock stands, rounds are max-idle + 5 ms of real time apart, and
	// moving the clock starts one. The next then ends just after the 10 ms sleep.
	if _, err := r.Switch.Vsctl(ctx, "set", "Open_vSwitch", ".", "other_config:max-idle=6"); err != nil {
		return 0, err
	}
	for {
		p, err := r.Traffic.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		if err := r.advance(ctx, p.At); err != nil {
			return 0, err
		}
		if err := r.batch.add(ctx, p); err != nil {
			return 0, err
		}
		r.lastPacket = p.At
		r.stepPackets++
		r.stepFlows[p.Flow] = true
	}
	if err := r.step(ctx, r.now+time.Millisecond); err != nil {
		return 0, err
	}
	return r.Delivered(ctx)
}

// advance moves the clock to the step of a packet that is due at a given time.
func (r *run) advance(ctx context.Context, at time.Duration) error {
	for sweep := at.Truncate(testbed.SweepPeriod); r.now < sweep; {
		next := r.now.Truncate(testbed.SweepPeriod) + testbed.SweepPeriod
		// Once every entry is idle the steps grow, so that a day passes quickly.
		next += max(0, r.now-r.lastPacket-r.settings.IdleTimeout).Truncate(2*testbed.SweepPeriod) / 2
		if err := r.step(ctx, min(next, sweep)); err != nil {
			return err
		}
	}
	dense := r.stepPackets >= stepPackets || len(r.stepFlows) >= max(minStepFlows, r.settings.TableSize/4)
	if at = at.Truncate(time.Millisecond); dense && at > r.now {
		return r.step(ctx, at)
	}
	return nil
}

// step finishes the present step, moves the clock and lets the switch sweep.
func (r *run) step(ctx context.Context, to time.Duration) error {
	if err := r.batch.finish(ctx); err != nil {
		return err
	}
	// This also keeps the switch from dropping the probes in a long silence.
	if err := r.SampleOccupancy(ctx); err != nil {
		return err
	}
	ms := strconv.FormatInt((to - r.now).Milliseconds(), 10)
	if _, err := r.Switch.Batch(ctx, unixctl.Command{"time/warp", ms}, unixctl.Command{"revalidator/wait"}); err != nil {
		return err
	}
	r.now, r.stepPackets = to, 0
	clear(r.stepFlows)
	return r.Tick(ctx, to)
}

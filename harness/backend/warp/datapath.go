package warp

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/unixctl"
)

const (
	// laneFrames is what a dummy port can queue.
	laneFrames = 100
	// Over its flow limit, the datapath loses the flows that have been idle for
	// crowdedIdle. A step starts that long before each round, so that packets
	// fall on the right side of it.
	crowdedIdle = 100 * time.Millisecond
	// The count of flows that decides an install is refreshed only as the clock
	// moves. So a step also ends once it is minStep long and has had flows for
	// one part in limitShare of the limit.
	minStep    = 25 * time.Millisecond
	limitShare = 50

	tunedWorkers = 4
	drainTimeout = time.Minute
)

type datapath struct{ equipment *testbed.Equipment }

// NewDatapath returns the warp back end for the datapath's flow cache.
func NewDatapath(equipment *testbed.Equipment) backend.Backend { return datapath{equipment} }

func (datapath) Name() string { return "warp" }

func (b datapath) Check(s backend.Settings) error { return b.equipment.CheckDatapath(s) }

func (b datapath) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	network, err := s.Network(w.Info())
	if err != nil {
		return backend.Result{}, err
	}
	return backend.RunDatapath(ctx, w.Info(), s, tunedWorkers, func(ctx context.Context, s backend.Settings, maxIdle time.Duration) (backend.Result, error) {
		plan := testbed.Plan{Backend: b.Name(), Workload: w, Settings: s, Network: network, Datapath: sandbox.Dummy, Divisor: 1}
		return b.equipment.RunDatapath(ctx, plan, maxIdle, func(ctx context.Context, h *testbed.Host) (int64, error) {
			r := &datapathRun{Host: h, limit: s.TableSize, stepFlows: map[uint32]bool{}}
			return r.replay(ctx)
		})
	})
}

// datapathRun feeds frames to dummy ports, and lets the revalidators make one
// round in each SweepPeriod. Left alone, they would make one whenever the clock moves.
type datapathRun struct {
	*testbed.Host
	limit int

	lanes     [testbed.Lanes][]string // frames in hex that wait to be sent
	frame     []byte
	offered   int64
	stepFlows map[uint32]bool

	now, lastPacket time.Duration
}

func (r *datapathRun) replay(ctx context.Context) (int64, error) {
	if err := r.Switch.HoldSweeps(ctx, true); err != nil {
		return 0, err
	}
	for {
		p, err := r.Traffic.Next()
		if errors.Is(err, io.EOF) {
			return r.offered, r.send(ctx)
		} else if err != nil {
			return 0, err
		}
		if err := r.advance(ctx, p.At.Truncate(time.Millisecond)); err != nil {
			return 0, err
		}
		if err := r.queue(ctx, p); err != nil {
			return 0, err
		}
	}
}

func (r *datapathRun) queue(ctx context.Context, p testbed.Packet) error {
	r.offered++
	r.lastPacket = p.At
	r.stepFlows[p.Flow] = true
	p.Size = 0 // The flow cache does not look at sizes, and short frames are faster.
	r.frame = p.AppendFrame(r.frame[:0], 0)
	lane := &r.lanes[p.Flow%testbed.Lanes]
	if *lane = append(*lane, hex.EncodeToString(r.frame)); len(*lane) == laneFrames {
		return r.send(ctx)
	}
	return nil
}

// send returns when the datapath has handled every frame that was queued.
func (r *datapathRun) send(ctx context.Context) error {
	var commands []unixctl.Command
	for i, frames := range r.lanes {
		if len(frames) > 0 {
			commands = append(commands, append(unixctl.Command{"netdev-dummy/receive", testbed.PortName(0, i+1)}, frames...))
			r.lanes[i] = frames[:0]
		}
	}
	if len(commands) == 0 {
		return nil
	}
	if _, err := r.Switch.Batch(ctx, commands...); err != nil {
		return err
	}
	deadline := time.Now().Add(drainTimeout)
	for {
		counts, err := r.Counts(ctx)
		waiting := r.offered - counts.Hits - counts.Upcalls
		switch {
		case err != nil || waiting <= 0:
			return err
		case time.Now().After(deadline):
			return fmt.Errorf("the datapath has not handled %d frames after %v", waiting, drainTimeout)
		}
		// Asking takes the switch longer than a frame does.
		const frameTime = 10 * time.Microsecond
		time.Sleep(time.Duration(waiting) * frameTime)
	}
}

// advance makes the rounds that are due before a packet, and moves the clock to
// that packet's step.
func (r *datapathRun) advance(ctx context.Context, at time.Duration) error {
	lastRound := at.Truncate(testbed.SweepPeriod)
	for r.now < lastRound {
		if err := r.round(ctx, lastRound); err != nil {
			return err
		}
	}
	if at-r.now >= minStep && len(r.stepFlows) >= max(minStepFlows, r.limit/limitShare) {
		return r.moveClock(ctx, at)
	}
	if edge := lastRound + testbed.SweepPeriod - crowdedIdle; r.now < edge && edge <= at {
		return r.moveClock(ctx, edge)
	}
	return nil
}

// round makes the next round. In a long silence it skips ever more rounds, up
// to the one at last, so that a day passes quickly.
func (r *datapathRun) round(ctx context.Context, last time.Duration) error {
	next := r.now.Truncate(testbed.SweepPeriod) + testbed.SweepPeriod
	skipped := min(max(0, r.now-r.lastPacket-backend.DefaultMaxIdle).Truncate(2*testbed.SweepPeriod)/2, last-next)
	if err := r.moveClock(ctx, next+skipped); err != nil {
		return err
	}
	if err := r.Switch.Sweep(ctx); err != nil {
		return err
	}
	if skipped > 0 {
		// The revalidators take the time for which they were held for a slow round.
		if err := r.RestoreFlowLimit(ctx); err != nil {
			return err
		}
	}
	return r.Tick(ctx, r.now)
}

func (r *datapathRun) moveClock(ctx context.Context, to time.Duration) error {
	if err := r.send(ctx); err != nil {
		return err
	}
	clear(r.stepFlows)
	step := to - r.now
	r.now = to
	return r.Switch.MoveClock(ctx, step)
}

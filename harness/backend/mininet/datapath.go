package mininet

import (
	"context"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/workload"
)

// tunedWorkers is low because every run sends all of the traffic in real time.
const tunedWorkers = 2

type datapath struct{ mininet }

// NewDatapath returns the mininet back end for the datapath's flow cache. It
// plays workloads in real time: the datapath has limits of 100 ms that no
// setting shortens.
func NewDatapath(equipment *testbed.Equipment) backend.Backend {
	return datapath{newMininetAt(equipment, 1)}
}

func (b datapath) Check(s backend.Settings) error {
	if err := b.equipment.CheckDatapath(s); err != nil {
		return err
	}
	return b.machine()
}

func (b datapath) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	return backend.RunDatapath(ctx, w.Info(), s, tunedWorkers, func(ctx context.Context, s backend.Settings, maxIdle time.Duration) (backend.Result, error) {
		return b.withNetwork(ctx, w, s, func(plan testbed.Plan, p *player) (backend.Result, error) {
			// A cut silence must not spare a flow that this max-idle would delete.
			if p.settling = maxIdle; s.Scheme.Name == backend.Tuner {
				p.settling = max(maxIdle, backend.LongMaxIdle)
			}
			return b.equipment.RunDatapath(ctx, plan, maxIdle, func(ctx context.Context, h *testbed.Host) (int64, error) {
				return p.play(ctx, h.Switch, h.Traffic, h)
			})
		})
	})
}

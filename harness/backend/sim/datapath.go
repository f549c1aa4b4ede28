package sim

import (
	"context"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

type datapathSimulator struct{ simulator }

// NewDatapath returns the sim back end for the datapath's flow cache.
func NewDatapath() backend.Backend { return datapathSimulator{} }

func (datapathSimulator) Check(s backend.Settings) error {
	if err := s.ValidateDatapath(); err != nil || s.Scheme.Policy == optimal {
		return err
	}
	_, err := twinOf(s.Scheme.Policy)
	return err
}

// Run offers w to an empty datapath.
func (b datapathSimulator) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	return backend.RunDatapath(ctx, w.Info(), s, 1, func(ctx context.Context, s backend.Settings, maxIdle time.Duration) (backend.Result, error) {
		if s.Scheme.Policy == optimal {
			return b.simulator.Run(ctx, w, s)
		}
		// The network is built for stock tables, and then given the datapath in their place.
		stock := s
		stock.Scheme = backend.Scheme{Name: "stock"}
		n, err := newNetwork(w.Info(), stock)
		if err != nil {
			return backend.Result{}, err
		}
		if s.Scheme.Name == backend.Tuner {
			n.switches[0].table = newTunedDatapath(s, maxIdle)
		} else if s.Scheme.Policy == "" {
			n.switches[0].table = newDatapathCache(s, msec(maxIdle.Milliseconds()))
		} else {
			n.switches[0].table = newRetainingDatapath(s, msec(maxIdle.Milliseconds()), func(flow uint32) traits { return n.traits[flow] })
		}
		if err := replay(ctx, w, n, s); err != nil {
			return backend.Result{}, err
		}
		return backend.NewResult(b.Name(), s.Scheme, n.results(), n.flows), nil
	})
}

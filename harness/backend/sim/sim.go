// Package sim runs workloads through a model of the flow table.
//
// Entries are installed at once. As in Open vSwitch, they expire at a sweep
// every 500 ms, and time is counted in whole milliseconds.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

type simulator struct{}

// New returns the sim back end.
func New() backend.Backend { return simulator{} }

func (simulator) Name() string { return "sim" }

// Check refuses what needs a real switch, and schemes that have no model.
func (simulator) Check(s backend.Settings) error {
	if err := s.ValidateTable(); err != nil {
		return err
	}
	switch {
	case s.Scheme.FlowCache:
		return fmt.Errorf("scheme %s runs ovs-flow-cache before a real switch; use --backend warp or mininet", s.Scheme.Name)
	case s.Agent:
		return errors.New("the agent tunes a real switch; use --backend warp or mininet")
	}
	_, err := newTable(s, nil)
	return err
}

// Run offers w to a network with empty tables.
func (b simulator) Run(ctx context.Context, w workload.Workload, s backend.Settings) (backend.Result, error) {
	if err := b.Check(s); err != nil {
		return backend.Result{}, err
	}
	var warnings []string
	if s.Scheme.Policy == optimal && s.Routing != topology.Shortest && len(s.Topology.Links) > 0 {
		s.Routing = topology.Shortest
		warnings = append(warnings, "The optimal bound is that of shortest-path routing.")
	}
	n, err := newNetwork(w.Info(), s)
	if err != nil {
		return backend.Result{}, err
	}
	if err := replay(ctx, w, n, s); err != nil {
		return backend.Result{}, err
	}
	for _, sw := range n.switches {
		switch t := sw.table.(type) {
		case *belady:
			t.solve(sw, n.flows)
		case *ownTable:
			if t.fault != nil {
				return backend.Result{}, t.fault
			}
		}
	}
	r := backend.NewResult(b.Name(), s.Scheme, n.results(), n.flows)
	r.Warnings = warnings
	return r, nil
}

const batchSize = 4096

func replay(ctx context.Context, w workload.Workload, n *network, s backend.Settings) (err error) {
	stream, err := w.Open()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stream.Close()) }()

	batch := make([]workload.Packet, batchSize)
	for ctx.Err() == nil {
		count, err := stream.Read(batch)
		n.offer(batch[:count], stream)
		if count > 0 && s.Progress != nil {
			s.Progress(batch[count-1].At)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

package testbed

import (
	"context"
	"fmt"
	"time"

	"ovs-lru/harness/topology"
)

// monitor holds what Tick needs.
type monitor struct {
	probes      []*probe // by switch
	sentBefore  int64    // packets that left the host ports before the run
	nextVacancy time.Duration
	retention   retentionLog
}

func (m *monitor) close() {
	if m.retention.agent != nil {
		_ = m.retention.agent.Close() // Its keys go with the database anyway.
	}
	for _, p := range m.probes {
		_ = p.conn.Close()
	}
}

func (t *Testbed) startMonitor(ctx context.Context) error {
	m := &t.monitor
	for sw := range t.plan.Network.Switches {
		p, err := dialProbe(ctx, t.Switch.OpenFlowSocket(BridgeName(sw)))
		if err != nil {
			return fmt.Errorf("connect to %s: %w", BridgeName(sw), err)
		}
		m.probes = append(m.probes, p)
		if t.plan.Settings.Routing == topology.Vacancy {
			if err := p.enableVacancy(); err != nil {
				return err
			}
		}
	}
	if err := t.readTables(ctx); err != nil {
		return err
	}
	for _, p := range m.probes {
		p.lookupsBefore = p.lookups
	}
	var err error
	if m.sentBefore, err = t.transmitted(ctx); err != nil {
		return err
	}
	return t.startRetention(ctx)
}

// Tick does the periodic work that is due at a time of the workload. A driver
// calls it once in each SweepPeriod or so, from one goroutine at a time.
func (t *Testbed) Tick(ctx context.Context, at time.Duration) error {
	if progress := t.plan.Settings.Progress; progress != nil {
		progress(at)
	}
	for _, p := range t.monitor.probes {
		p.occupancy.tick(at)
	}
	if t.plan.Settings.Routing == topology.Vacancy && due(&t.monitor.nextVacancy, at, topology.VacancyPeriod) {
		if err := t.readVacancy(ctx); err != nil {
			return err
		}
	}
	if err := t.tickFlowCache(ctx, at); err != nil {
		return err
	}
	return t.tickRetention(ctx, at)
}

// due reports whether at has reached *next, and if so moves that to the
// following multiple of period.
func due(next *time.Duration, at, period time.Duration) bool {
	if at < *next {
		return false
	}
	*next = at.Truncate(period) + period
	return true
}

// SampleOccupancy looks at how full the tables are. Peak occupancy is the most
// that it sees. It must not overlap Tick.
func (t *Testbed) SampleOccupancy(ctx context.Context) error {
	if t.plan.stepped() {
		// The probes would overtake adds that the switches have not read yet.
		if err := t.drain(ctx); err != nil {
			return err
		}
	}
	return t.readTables(ctx)
}

func (t *Testbed) readTables(ctx context.Context) error {
	for sw, p := range t.monitor.probes {
		if err := p.readTable(ctx, t.taps[sw].missEntries()); err != nil {
			return fmt.Errorf("read the table of %s: %w", BridgeName(sw), err)
		}
	}
	return nil
}

func (t *Testbed) readVacancy(ctx context.Context) (err error) {
	vacancy := make([]int, len(t.monitor.probes))
	for sw, p := range t.monitor.probes {
		if vacancy[sw], err = p.vacancy(ctx); err != nil {
			return fmt.Errorf("read the vacancy of %s: %w", BridgeName(sw), err)
		}
	}
	t.controller.SetVacancy(vacancy)
	return nil
}

// Delivered returns, after the last Settle, the number of packets that the
// switches have sent to hosts during the run.
func (t *Testbed) Delivered(ctx context.Context) (int64, error) {
	if !t.equipment.OwnController() {
		if err := t.awaitQuiet(ctx); err != nil {
			return 0, err
		}
	}
	total, err := t.transmitted(ctx)
	return total - t.monitor.sentBefore, err
}

func (t *Testbed) transmitted(ctx context.Context) (total int64, _ error) {
	for sw, p := range t.monitor.probes {
		n, err := p.transmitted(ctx, t.plan.Network.Switches[sw].Hosts)
		if err != nil {
			return 0, fmt.Errorf("read the ports of %s: %w", BridgeName(sw), err)
		}
		total += n
	}
	return total, nil
}

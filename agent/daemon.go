package agent

import (
	"context"
	"time"

	"ovs-lru/agent/internal/fault"
	"ovs-lru/agent/internal/tuner"
	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/retention"
)

// maxReply bounds a reply of the switch. The statistics of a table take about 1 KiB.
const maxReply = 32 << 20

// daemon reads ovs-vswitchd's counters. Each read has its own connection, so
// reads never wait for each other and a restart needs no handling.
type daemon struct {
	runDir  string
	socket  string // empty to follow the pid file
	timeout time.Duration
	health  *health
}

func (v *daemon) read(ctx context.Context) (stats retention.Stats, err error) {
	defer func() { v.health.report(ctx, err) }()
	limited, cancel := context.WithTimeout(ctx, v.timeout)
	defer cancel()
	client, err := vswitch.Dial(limited, v.runDir, v.socket)
	if err != nil {
		return stats, err
	}
	defer client.Close()
	client.LimitReplies(maxReply)
	return vswitch.ReadRetention(limited, client)
}

// await returns once the switch shows the wanted targets, in those of its
// tables that have retention.
func (v *daemon) await(ctx context.Context, wanted map[tableID]int) error {
	deadline := time.Now().Add(v.timeout)
	for pause := time.Millisecond; ; pause *= 2 {
		stats, err := v.read(ctx)
		if err != nil {
			return nil // a switch that comes back reads the whole database
		}
		id, pending := unapplied(stats, wanted)
		if !pending {
			return nil
		}
		if time.Now().After(deadline) {
			return fault.Errorf("the switch does not follow the database",
				"after %v ovs-vswitchd has not applied %s of bridge %q; check that it uses the database at --db",
				v.timeout, retention.TargetKey(id.table), id.bridge)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(pause, time.Until(deadline))):
		}
	}
}

// unapplied returns a table that shows another target than the wanted one, if any does.
func unapplied(stats retention.Stats, wanted map[tableID]int) (tableID, bool) {
	for id, target := range wanted {
		if table, ok := stats.Bridges[id.bridge].Tables[id.table]; ok && shownTarget(table) != target {
			return id, true
		}
	}
	return tableID{}, false
}

// shownTarget returns the target that the switch has in force.
func shownTarget(table retention.Table) int {
	if table.Target == nil {
		return tuner.None
	}
	return *table.Target
}

package agent

import (
	"cmp"
	"context"
	"errors"
	"time"

	"ovs-lru/agent/internal/fault"
	"ovs-lru/agent/internal/tuner"
	"ovs-lru/agent/internal/vswitch"
	"ovs-lru/internal/maxidle"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/unixctl"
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

// reading is what could be learned of the switch. Each part is there if it could
// be read, whatever became of the others.
type reading struct {
	vswitch.State
	answered bool  // the switch is running, whether or not it is understood
	err      error // nil if State is whole
	// kernel holds the kernel's own counters, which need no ovs-vswitchd.
	kernel []vswitch.Counters
}

// stats returns those of retention, which are empty without the patches.
func (r reading) stats() retention.Stats {
	if r.Retention == nil {
		return retention.Stats{}
	}
	return *r.Retention
}

func (v *daemon) read(ctx context.Context) (r reading) {
	// Without the module, the host's network namespace or netlink, the switch gives the same counters.
	limited, cancel := context.WithTimeout(ctx, v.timeout)
	r.kernel, _ = vswitch.ReadKernel(limited)
	cancel()

	r.err = v.call(ctx, v.timeout, func(ctx context.Context, client *unixctl.Client) error {
		stats, err := vswitch.ReadRetention(ctx, client)
		if err == nil {
			r.Retention = &stats
		} else if errors.Is(err, vswitch.ErrUnpatched) {
			err = nil
		} else if !errors.Is(err, vswitch.ErrUnreadable) {
			return err
		}
		r.answered = true
		var versionErr, datapathErr error
		r.Version, versionErr = vswitch.ReadVersion(ctx, client)
		r.Datapaths, datapathErr = vswitch.ReadDatapaths(ctx, client, r.kernel)
		return cmp.Or(err, versionErr, datapathErr)
	})
	v.health.report(ctx, r.err)
	return r
}

func (v *daemon) call(ctx context.Context, timeout time.Duration, use func(context.Context, *unixctl.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	client, err := vswitch.Dial(ctx, v.runDir, v.socket)
	if err != nil {
		return err
	}
	defer client.Close()
	client.LimitReplies(maxReply)
	return use(ctx, client)
}

func (v *daemon) census(ctx context.Context, datapaths []vswitch.Datapath) (flows []maxidle.Flow, held time.Duration, err error) {
	err = v.call(ctx, censusTimeouts*v.timeout, func(ctx context.Context, client *unixctl.Client) (err error) {
		flows, held, err = vswitch.ReadCensus(ctx, client, datapaths)
		return err
	})
	return flows, held, err
}

// await returns once the switch shows the wanted targets, in those of its
// tables that have retention.
func (v *daemon) await(ctx context.Context, wanted map[tableID]int) error {
	deadline := time.Now().Add(v.timeout)
	for pause := time.Millisecond; ; pause *= 2 {
		var stats retention.Stats
		err := v.call(ctx, v.timeout, func(ctx context.Context, client *unixctl.Client) (err error) {
			stats, err = vswitch.ReadRetention(ctx, client)
			return err
		})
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

package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"ovs-lru/agent/internal/tuner"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/unixctl"
)

// vswitch reads ovs-vswitchd's counters. Each read has its own connection, so
// reads never wait for each other and a restart needs no handling.
type vswitch struct {
	runDir  string
	socket  string // empty to follow the pid file
	timeout time.Duration
	health  *health
}

func (v *vswitch) read(ctx context.Context) (retention.Stats, error) {
	reply, err := v.call(ctx)
	if unknown(err) {
		err = fmt.Errorf("ovs-vswitchd has no %s command; install the one built with the ovs-lru patches", retention.StatsCommand)
		v.health.report(ctx, err, "the switch is not patched")
		return retention.Stats{}, err
	}
	if err != nil {
		v.health.report(ctx, err, "cannot reach the switch")
		return retention.Stats{}, err
	}
	stats, err := retention.ParseStats(reply)
	v.health.report(ctx, err, "cannot understand the switch")
	return stats, err
}

func (v *vswitch) call(ctx context.Context) (string, error) {
	socket, err := v.findSocket()
	if err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, v.timeout)
	defer cancel()
	client, err := unixctl.Dial(ctx, socket)
	if err != nil {
		return "", err
	}
	defer client.Close()
	reply, err := client.Call(ctx, retention.StatsCommand)
	if !unknown(err) {
		return reply, err
	}
	// Until it has read the database, even a patched switch lacks the command,
	// along with the stock ones that are registered beside it.
	if _, err := client.Call(ctx, "ofproto/list"); unknown(err) {
		return "", errors.New("ovs-vswitchd is still waiting for its database")
	}
	return client.Call(ctx, retention.StatsCommand)
}

func unknown(err error) bool {
	refusal, ok := errors.AsType[*unixctl.CommandError](err)
	return ok && refusal.Unknown()
}

func (v *vswitch) findSocket() (string, error) {
	if v.socket != "" {
		return v.socket, nil
	}
	pidFile := filepath.Join(v.runDir, "ovs-vswitchd.pid")
	text, err := os.ReadFile(pidFile)
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %w; if it is running, check --ovs-rundir or give --unixctl", err)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %s holds no process id", pidFile)
	}
	return filepath.Join(v.runDir, fmt.Sprintf("ovs-vswitchd.%d.ctl", pid)), nil
}

// await returns once the switch shows the changes, so that the next sample is
// taken under them.
func (v *vswitch) await(ctx context.Context, changes []change) error {
	deadline := time.Now().Add(v.timeout)
	for pause := time.Millisecond; ; pause *= 2 {
		stats, err := v.read(ctx)
		if err != nil {
			return nil // a switch that comes back reads the whole database
		}
		pending := slices.IndexFunc(changes, func(c change) bool {
			table, ok := stats.Bridges[c.bridge].Tables[c.table]
			return ok && shownTarget(table) != c.Target
		})
		if pending < 0 {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("after %v ovs-vswitchd has not applied %s of bridge %q; check that it uses the database at --db",
				v.timeout, retention.TargetKey(changes[pending].table), changes[pending].bridge)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(pause, time.Until(deadline))):
		}
	}
}

// shownTarget returns the target that the switch has in force.
func shownTarget(table retention.Table) int {
	if table.Target == nil {
		return tuner.None
	}
	return *table.Target
}

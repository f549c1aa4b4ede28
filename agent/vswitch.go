package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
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

var errStarting = errors.New("ovs-vswitchd is still waiting for its database; start ovsdb-server")

func (v *vswitch) read(ctx context.Context) (stats retention.Stats, err error) {
	defer func() { v.health.report(ctx, err) }()
	reply, err := v.call(ctx)
	switch {
	case unknown(err):
		return stats, faultf("the switch is not patched",
			"ovs-vswitchd has no %s command; select the one with the ovs-lru patches, with \"ovs-lru-switch use\"", retention.StatsCommand)
	case errors.Is(err, errStarting):
		return stats, fault{"the switch is starting", err}
	case err != nil:
		return stats, fault{"cannot reach the switch", withRemedy(err, "ovs-vswitchd", "--ovs-rundir or --unixctl")}
	}
	if stats, err = retention.ParseStats(reply); err != nil {
		return stats, fault{"cannot understand the switch", err}
	}
	return stats, nil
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
	client.LimitReplies(maxReply)
	reply, err := client.Call(ctx, retention.StatsCommand)
	if !unknown(err) {
		return reply, err
	}
	// Until it has read the database, even a patched switch lacks the command,
	// along with the stock ones that are registered beside it.
	if _, err := client.Call(ctx, "ofproto/list"); unknown(err) {
		return "", errStarting
	}
	return client.Call(ctx, retention.StatsCommand)
}

func unknown(err error) bool {
	refusal, ok := errors.AsType[*unixctl.CommandError](err)
	return ok && refusal.Unknown()
}

func (v *vswitch) findSocket() (string, error) {
	if v.socket != "" {
		return locateSocket(v.runDir, v.socket), nil
	}
	pidFile := filepath.Join(v.runDir, "ovs-vswitchd.pid")
	text, err := os.ReadFile(pidFile)
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %w", err)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %s holds no process id", pidFile)
	}
	return filepath.Join(v.runDir, fmt.Sprintf("ovs-vswitchd.%d.ctl", pid)), nil
}

// await returns once the switch shows the wanted targets, in those of its
// tables that have retention.
func (v *vswitch) await(ctx context.Context, wanted map[tableID]int) error {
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
			return faultf("the switch does not follow the database",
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

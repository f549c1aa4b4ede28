// Package vswitch reads the state of any Open vSwitch from 2.17 on, patched or
// not, and says where a long max-idle is unsafe. It changes nothing.
package vswitch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"ovs-lru/agent/internal/database"
	"ovs-lru/agent/internal/fault"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/unixctl"
)

var (
	// ErrUnpatched marks the error of ReadRetention on a switch without retention.
	ErrUnpatched = errors.New("ovs-vswitchd has no " + retention.StatsCommand + " command")
	// ErrUnreadable marks an answer that is not what any known release gives.
	ErrUnreadable = errors.New("this release of Open vSwitch may be newer than the agent")
)

// Dial connects to ovs-vswitchd's control socket. If socket is empty, the pid
// file in runDir tells where it is.
func Dial(ctx context.Context, runDir, socket string) (*unixctl.Client, error) {
	socket, err := findSocket(runDir, socket)
	if err != nil {
		return nil, unreachable(err)
	}
	client, err := unixctl.Dial(ctx, socket)
	if err != nil {
		return nil, unreachable(err)
	}
	return client, nil
}

func findSocket(runDir, socket string) (string, error) {
	if socket != "" {
		return database.LocateSocket(runDir, socket), nil
	}
	pidFile := filepath.Join(runDir, "ovs-vswitchd.pid")
	text, err := os.ReadFile(pidFile)
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %w", err)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return "", fmt.Errorf("find ovs-vswitchd: %s holds no process id", pidFile)
	}
	return filepath.Join(runDir, fmt.Sprintf("ovs-vswitchd.%d.ctl", pid)), nil
}

// State is what a switch says of itself.
type State struct {
	Version   Version
	Datapaths []Datapath       // none until it has a bridge
	Retention *retention.Stats // nil unless it is patched
}

// Retains reports whether retain-datapath is in force. The key alone does not
// tell, since an unpatched switch ignores it.
func (s State) Retains() bool { return s.Retention != nil && len(s.Retention.Datapaths) > 0 }

// Read returns the whole state, or an error if any of it is unreadable.
func Read(ctx context.Context, client *unixctl.Client) (state State, err error) {
	if stats, err := ReadRetention(ctx, client); err == nil {
		state.Retention = &stats
	} else if !errors.Is(err, ErrUnpatched) {
		return State{}, err
	}
	if state.Version, err = ReadVersion(ctx, client); err != nil {
		return State{}, err
	}
	kernel, _ := ReadKernel(ctx) // the switch has the same counters
	if state.Datapaths, err = ReadDatapaths(ctx, client, kernel); err != nil {
		return State{}, err
	}
	return state, nil
}

// ReadRetention returns the statistics of a patched switch.
func ReadRetention(ctx context.Context, client *unixctl.Client) (retention.Stats, error) {
	reply, err := client.Call(ctx, retention.StatsCommand)
	if unknown(err) {
		// Until it has read the database, even a patched switch lacks the command,
		// along with the stock ones that are registered beside it.
		if _, err := client.Call(ctx, "ofproto/list"); unknown(err) {
			return retention.Stats{}, fault.Errorf("the switch is starting", "ovs-vswitchd is still waiting for its database; start ovsdb-server")
		}
		reply, err = client.Call(ctx, retention.StatsCommand)
	}
	if unknown(err) {
		return retention.Stats{}, fault.Errorf("the switch is not patched",
			"%w; select the one with the ovs-lru patches, with \"ovs-lru-switch use\"", ErrUnpatched)
	} else if err != nil {
		return retention.Stats{}, unreachable(err)
	}
	stats, err := retention.ParseStats(reply)
	if err != nil {
		return stats, fault.Errorf(cannotUnderstand, "%w; %w", err, ErrUnreadable)
	}
	return stats, nil
}

// ask runs a command that every known release has.
func ask(ctx context.Context, client *unixctl.Client, command string, args ...string) (string, error) {
	reply, err := client.Call(ctx, command, args...)
	if err != nil {
		return "", unanswered(command, err)
	}
	return reply, nil
}

func unanswered(command string, err error) error {
	if unknown(err) {
		return unreadable(command, "the switch has no such command")
	}
	return unreachable(err)
}

func unknown(err error) bool {
	refusal, ok := errors.AsType[*unixctl.CommandError](err)
	return ok && refusal.Unknown()
}

const cannotUnderstand = "cannot understand the switch"

func unreadable(command, format string, args ...any) error {
	return fault.Errorf(cannotUnderstand, "read \"ovs-appctl %s\": %s; %w", command, fmt.Sprintf(format, args...), ErrUnreadable)
}

func unreachable(err error) error {
	return fault.Unreachable("cannot reach the switch", err, "ovs-vswitchd", "--ovs-rundir or --unixctl")
}

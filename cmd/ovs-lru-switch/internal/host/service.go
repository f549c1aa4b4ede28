package host

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// service starts and stops the selected ovs-vswitchd, and leaves the database running.
type service interface {
	// shouldRun reports whether the switch is meant to run even if it does not.
	shouldRun() bool
	// guard arranges for a recovery if this process is killed before it calls the result.
	guard(ctx context.Context) (stop func())
	// prepare comes before stop, and release after the last start.
	prepare(ctx context.Context) error
	stop(ctx context.Context) error
	start(ctx context.Context) error
	release(ctx context.Context) error
}

// findService picks systemd if that runs the switch, or should and has failed to.
func (h *Host) findService(ctx context.Context) service {
	if d := h.daemon(); d.pid != 0 {
		if strings.Contains(readLine(fmt.Sprintf("/proc/%d/cgroup", d.pid))+"\n", "/ovs-vswitchd.service\n") {
			return systemd{}
		}
	} else if _, err := os.Stat("/run/systemd/system"); err == nil {
		states, _ := run(ctx, "systemctl", "show", "-P", "ActiveState", "ovsdb-server", "ovs-vswitchd")
		if slices.ContainsFunc(strings.Fields(states), func(state string) bool { return state != "inactive" }) {
			return systemd{}
		}
	}
	return ovsCtl{}
}

type systemd struct{}

const dropIn = "/run/systemd/system/ovs-vswitchd.service.d/ovs-lru.conf"

func (systemd) shouldRun() bool { return true }

// The unit waits for this process's lock, so it acts only if this process is killed. A host
// without it can still be recovered by hand.
func (systemd) guard(ctx context.Context) func() {
	_ = do(ctx, "systemctl", "start", "--no-block", "ovs-lru-recover")
	return func() { _ = do(ctx, "systemctl", "stop", "ovs-lru-recover") }
}

func (systemd) prepare(ctx context.Context) error {
	// systemd answers a failed start by restarting all of Open vSwitch, the database included.
	// That would undo each attempt to put the old switch back.
	if restart, _ := run(ctx, "systemctl", "show", "-P", "Restart", "ovs-vswitchd"); restart != "no" {
		if err := os.MkdirAll(filepath.Dir(dropIn), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(dropIn, []byte("[Service]\nRestart=no\n"), 0o644); err != nil {
			return err
		}
		if err := do(ctx, "systemctl", "daemon-reload"); err != nil {
			return err
		}
	}
	// It fails for a unit that is not loaded, and so has not failed.
	_ = do(ctx, "systemctl", "reset-failed", "ovsdb-server", "ovs-vswitchd", "openvswitch-switch")
	return do(ctx, "systemctl", "start", "ovsdb-server")
}

// "systemctl reload" will not do: systemd sees the main process exit, and stops the new one.
// The job mode keeps the units that depend on the switch running.
func (systemd) stop(ctx context.Context) error {
	return do(ctx, "systemctl", "--job-mode=ignore-dependencies", "stop", "ovs-vswitchd")
}

func (systemd) start(ctx context.Context) error {
	return do(ctx, "systemctl", "--job-mode=ignore-dependencies", "start", "ovs-vswitchd")
}

func (systemd) release(ctx context.Context) error {
	// An earlier failure may have taken down the unit that stands for the whole service.
	if do(ctx, "systemctl", "is-enabled", "openvswitch-switch") == nil && do(ctx, "systemctl", "is-active", "ovs-vswitchd") == nil {
		_ = do(ctx, "systemctl", "start", "openvswitch-switch")
	}
	if os.Remove(dropIn) != nil {
		return nil
	}
	return do(ctx, "systemctl", "daemon-reload")
}

// ovsCtl is for a switch that was started by hand or by an init script.
type ovsCtl struct{}

func (ovsCtl) shouldRun() bool                   { return false }
func (ovsCtl) guard(context.Context) func()      { return func() {} }
func (ovsCtl) prepare(context.Context) error     { return nil }
func (ovsCtl) release(context.Context) error     { return nil }
func (c ovsCtl) stop(ctx context.Context) error  { return c.run(ctx, "stop") }
func (c ovsCtl) start(ctx context.Context) error { return c.run(ctx, "start") }

func (ovsCtl) run(ctx context.Context, verb string) error {
	return do(ctx, "sh", "-c", `[ ! -r /etc/default/openvswitch-switch ] || . /etc/default/openvswitch-switch
		exec /usr/share/openvswitch/scripts/ovs-ctl --no-ovsdb-server --no-record-hostname "$0" ${OVS_CTL_OPTS:-}`, verb)
}

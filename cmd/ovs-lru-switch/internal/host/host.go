// Package host selects the ovs-vswitchd that the system's Open vSwitch service runs, and restarts
// the service so that it ends with the chosen switch or else the old one, with the same tables.
package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Host is a machine's Open vSwitch.
type Host struct {
	patched  string // the ovs-vswitchd with retention
	link     string // what the service starts
	root     string // that update-alternatives works under; empty for the system's
	runDir   string // of Open vSwitch
	dbFile   string
	stateDir string // survives a boot
	tempDir  string // does not
	service  service
	// settle is how long a switch must have forwarded to count as running.
	settle         time.Duration
	stdout, stderr io.Writer
	// beforeStep lets tests fail a step of the restart.
	beforeStep func(name string) error
}

// System returns this machine, with ovs-lru installed under prefix.
func System(prefix string, stdout, stderr io.Writer) *Host {
	return &Host{
		patched: filepath.Join(prefix, "lib/ovs-lru/sbin/ovs-vswitchd"), link: "/usr/sbin/ovs-vswitchd",
		runDir: "/var/run/openvswitch", dbFile: "/etc/openvswitch/conf.db", stateDir: "/var/lib/ovs-lru", tempDir: "/run",
		settle: 2 * time.Second, stdout: stdout, stderr: stderr,
	}
}

var errNoSwitch = errors.New("the system has no Open vSwitch; install openvswitch-switch")

// Use selects the patched switch and, if restart is set, has it take over from a running one.
func (h *Host) Use(ctx context.Context, restart bool) error {
	return h.change(ctx, func(a alternatives) error {
		if h.unpatched(a) == "" {
			return errNoSwitch
		}
		return h.choose(ctx, a, h.patched, restart)
	})
}

// Rollback is Use for the switch that was selected before.
func (h *Host) Rollback(ctx context.Context, restart bool) error {
	return h.change(ctx, func(a alternatives) error {
		switch previous := h.unpatched(a); {
		case previous != "":
			return h.choose(ctx, a, previous, restart)
		case a.selected != h.patched:
			return errNoSwitch
		}
		err := h.selectSwitch(ctx, "")
		if err == nil {
			fmt.Fprintln(h.stdout, "selected: none (openvswitch-switch is not installed)")
		}
		return err
	})
}

// Recover undoes a restart that was cut short, and otherwise does nothing.
func (h *Host) Recover(ctx context.Context) error {
	return h.locked(ctx, func() error {
		if err := h.recover(ctx); err != nil {
			return err
		}
		return h.Status(ctx)
	})
}

// Status prints which switch is selected, and which runs.
func (h *Host) Status(ctx context.Context) error {
	selected, kind := h.alternatives(ctx).selected, "without"
	switch selected {
	case "":
		return errNoSwitch
	case h.patched:
		kind = "with"
	}
	running := "none"
	switch d := h.daemon(); {
	case d.pid == 0:
	case d.path == "":
		running = "unknown (only root can tell)"
	case d.runs(selected):
		running = selected + " (the selected one)"
	default:
		running = d.path + " (not the selected one)"
	}
	fmt.Fprintf(h.stdout, "selected: %s (%s retention)\nrunning: %s\n", selected, kind, running)
	if _, err := os.Stat(h.unfinishedFile()); err == nil {
		h.say("a restart is unfinished; if it was cut short, run 'ovs-lru-switch recover'")
	}
	return nil
}

func (h *Host) change(ctx context.Context, f func(alternatives) error) error {
	return h.locked(ctx, func() error {
		// What follows may still mend the host.
		if err := h.recover(ctx); err != nil {
			h.say("%v", err)
		}
		return f(h.alternatives(ctx))
	})
}

// locked runs f once no other ovs-lru-switch is at work.
func (h *Host) locked(ctx context.Context, f func() error) error {
	lock, err := os.OpenFile(filepath.Join(h.tempDir, "ovs-lru-switch.lock"), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	if !poll(ctx, 15*time.Minute, func() bool { return unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil }) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return errors.New("another ovs-lru-switch has been running for 15 minutes")
	}
	if h.service == nil {
		h.service = h.findService(ctx)
	}
	return f()
}

// choose selects the switch at path, and prints the status.
func (h *Host) choose(ctx context.Context, a alternatives, path string, restart bool) error {
	d := h.daemon()
	restart = restart && !d.runs(path) && (d.pid != 0 || h.service.shouldRun())
	if path == a.selected && path != h.patched && !restart {
		return h.Status(ctx)
	}

	trial, err := h.try(ctx, path, a)
	if err != nil {
		return fmt.Errorf("%w; nothing has changed", err)
	}
	defer trial.close()
	if restart {
		err = h.changeOver(ctx, a, path, trial)
	} else if err = h.selectSwitch(context.WithoutCancel(ctx), path); err == nil && !d.runs(path) {
		h.say("this takes effect when Open vSwitch next starts")
	}
	if err != nil {
		return err
	}
	return h.Status(context.WithoutCancel(ctx))
}

func (h *Host) say(format string, args ...any) {
	fmt.Fprintf(h.stderr, "ovs-lru-switch: "+format+"\n", args...)
}

// poll reports whether done became true within the time.
func poll(ctx context.Context, within time.Duration, done func() bool) bool {
	for end := time.Now().Add(within); !done(); time.Sleep(200 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(end) {
			return false
		}
	}
	return true
}

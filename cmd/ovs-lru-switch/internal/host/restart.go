package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
)

// changeOver ends with the switch at path running, or else with the one that ran before.
func (h *Host) changeOver(ctx context.Context, a alternatives, path string, trial trial) error {
	fallback := h.daemon().path
	if _, err := os.Stat(fallback); err != nil {
		fallback = a.selected
	}
	if fallback == resolve(h.patched) {
		fallback = h.patched
	}
	if fallback == path {
		fallback = h.unpatched(a)
	}

	interruptible, ctx := ctx, undisturbed(ctx)
	if err := h.writeState(h.unfinishedFile(), fallback+"\n"); err != nil {
		return fmt.Errorf("%w; nothing has changed", err)
	}
	defer h.service.guard(ctx)()
	// What a client changes between the snapshot and the stop is lost, so the slow part of
	// preparing comes first. bringUp does it again, and reports a failure.
	_ = h.service.prepare(ctx)
	s, err := h.takeSnapshot(interruptible, trial)
	if err = cmp.Or(interruptible.Err(), err); err == nil {
		err = h.writeSnapshot(s)
	}
	if err != nil {
		err = fmt.Errorf("cannot save the flows, so nothing has changed: %w; "+
			"--no-restart selects the switch and leaves the restart to you", err)
	} else if err = h.bringUp(ctx, path, s); err != nil {
		h.say("%s did not take over: %v", path, err)
		if err = h.putBack(ctx, fallback, s); err == nil {
			err = fmt.Errorf("%s is selected and running again", fallback)
		}
	}
	return errors.Join(err, h.finish(ctx))
}

// undisturbed returns a context that no signal ends, and keeps them from ending the process: the
// caller's session may well run over the switch that is about to stop. They are caught, not
// ignored, since the new switch would inherit that.
func undisturbed(ctx context.Context) context.Context {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGPIPE)
	return context.WithoutCancel(ctx)
}

// bringUp selects and starts the switch at path, and gives it s.
func (h *Host) bringUp(ctx context.Context, path string, s *snapshot) error {
	var started daemon
	for _, step := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"select it", func(ctx context.Context) error { return h.selectSwitch(ctx, path) }},
		{"prepare the service", h.service.prepare},
		{"set " + waitKey, h.beginWait},
		{"stop the running switch", h.service.stop},
		{"start it", h.service.start},
		{"look at the process", func(context.Context) error {
			if started = h.daemon(); !started.runs(path) {
				return fmt.Errorf("the service runs %s", cmp.Or(started.path, "nothing"))
			}
			return nil
		}},
		{"check the ports", func(ctx context.Context) error { return h.checkPorts(ctx, s) }},
		{"restore the tables", func(ctx context.Context) error { return h.fill(ctx, s, slices.Sorted(maps.Keys(s.Bridges))) }},
		{"remove " + waitKey, func(ctx context.Context) error { return h.endWait(ctx) }},
		{"refill the bridges that have a controller", func(ctx context.Context) error { h.refill(ctx, s); return nil }},
		{"watch it forward", func(ctx context.Context) error {
			time.Sleep(h.settle)
			if !started.answers(ctx) {
				return errors.New("it stopped once it began to forward")
			}
			return nil
		}},
	} {
		var err error
		if h.beforeStep != nil {
			err = h.beforeStep(step.name)
		}
		if err == nil {
			err = step.run(ctx)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	return nil
}

// refill is no reason for another restart if it fails: by now the controllers are at work.
func (h *Host) refill(ctx context.Context, s *snapshot) {
	if err := h.fill(ctx, s, s.Controlled); err != nil {
		h.say("some flows are left for the controller to add again: %v", err)
	}
}

// putBack leaves the switch at path running with s, or else with as much of s as it can.
func (h *Host) putBack(ctx context.Context, path string, s *snapshot) error {
	// A switch that never stopped has newer tables than s.
	if d := h.daemon(); d.pid == s.PID && d.runs(path) && d.answers(ctx) {
		return h.selectSwitch(ctx, path)
	}
	err := h.bringUp(ctx, path, s)
	if err == nil {
		return nil
	}
	// Each of these helps even if the others fail, and err says what is wrong.
	_ = h.service.start(ctx)
	_ = h.endWait(ctx)
	_ = h.fill(ctx, s, slices.Sorted(maps.Keys(s.Bridges)))
	err = fmt.Errorf("%s did not come back whole: %w; see /var/log/openvswitch/ovs-vswitchd.log", path, err)
	kept, keepErr := h.keep(s)
	if keepErr != nil {
		return errors.Join(err, keepErr)
	}
	return fmt.Errorf("%w; the saved flows are in %s, for 'ovs-ofctl ofp-parse'", err, kept)
}

// finish leaves the restart unfinished if the database cannot be told to end the wait.
func (h *Host) finish(ctx context.Context) error {
	_ = os.RemoveAll(h.snapshotDir()) // A boot does it too.
	if err := h.service.release(ctx); err != nil {
		h.say("%v", err)
	}
	if err := h.endWait(ctx, "--no-wait"); err != nil {
		return fmt.Errorf("remove %s: %w; run 'ovs-lru-switch recover' once the database is up", waitKey, err)
	}
	return h.removeState(h.unfinishedFile())
}

// recover finishes a restart that was cut short. flow-restore-wait is in the database, so that
// would otherwise keep new flows from being forwarded for good, even after a boot.
func (h *Host) recover(ctx context.Context) error {
	fallback := readLine(h.unfinishedFile())
	if fallback == "" {
		return nil
	}
	h.say("an earlier restart was cut short")
	ctx = undisturbed(ctx)
	s, err := h.readSnapshot()
	saved := err == nil
	if !saved && !errors.Is(err, fs.ErrNotExist) {
		h.say("%v", err)
	}
	c, _ := h.readConfig(ctx) // If it cannot be read, finish says so.
	err = nil
	switch d := h.daemon(); {
	case d.pid == 0 || saved && (d.pid == s.PID || c.settings[waitKey] != ""):
		if err = h.putBack(ctx, fallback, s); err == nil {
			h.say("%s is selected and running again", fallback)
		}
	// The new switch forwards. Once it has done so for a while, the saved tables are stale.
	case saved && time.Since(s.Taken) < 5*time.Minute:
		h.refill(ctx, s)
	}
	return errors.Join(err, h.finish(ctx))
}

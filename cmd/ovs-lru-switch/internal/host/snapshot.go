package host

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"ovs-lru/cmd/ovs-lru-switch/internal/tables"
)

const snapshotVersion = 1

// snapshot is what a switch must have after a restart.
type snapshot struct {
	Version int
	PID     int // of the switch that it was taken from
	Taken   time.Time
	Ports   map[string]port
	Bridges map[string]*tables.Tables
	// Controlled names the bridges that have a controller. The switch empties them when it
	// takes that up, at the end of its wait.
	Controlled []string
}

func (h *Host) takeSnapshot(ctx context.Context, trial trial) (*snapshot, error) {
	d := h.daemon()
	s := &snapshot{Version: snapshotVersion, PID: d.pid, Bridges: map[string]*tables.Tables{}}
	if d.pid == 0 {
		return s, nil
	}
	if !d.answers(ctx) {
		return nil, errors.New("the running switch does not answer")
	}
	c, err := h.readConfig(ctx)
	if err != nil {
		return nil, err
	}
	h.flushRetained(ctx, d, c)
	s.Ports = c.ports
	for _, b := range c.bridges {
		// A bridge that the switch failed to make has nothing to lose.
		if _, err := os.Stat(d.bridge(b.name).Socket); err != nil {
			continue
		}
		t, err := tables.Save(ctx, d.bridge(b.name), b.limits, trial.Sandbox)
		if err != nil {
			return nil, fmt.Errorf("bridge %s: %w", b.name, err)
		}
		if len(t.Reworded) > 0 {
			h.say("bridge %s: its versions of OpenFlow cannot say %d flows as they are; for example, %s", b.name, len(t.Reworded), t.Reworded[0])
		}
		s.Bridges[b.name] = t
		if len(b.controllers) > 0 {
			s.Controlled = append(s.Controlled, b.name)
		}
	}
	s.Taken = time.Now()
	return s, nil
}

// statusInterval is how often the switch tells the database about its controllers, and a second.
const statusInterval = 6 * time.Second

// flushRetained removes the entries that a stock switch would not have, since they would come
// back as new ones. A revived entry carries traffic, so it goes only where a controller is
// there to put it back.
func (h *Host) flushRetained(ctx context.Context, d daemon, c config) {
	if _, err := d.appctl(ctx, "retention/stats"); err != nil {
		return // The switch is stock.
	}
	// A controller may have gone since the last report, so only the next one counts.
	for _, b := range c.bridges {
		connected := false
		poll(ctx, statusInterval, func() bool {
			now, _ := h.readConfig(ctx)
			i := slices.IndexFunc(now.bridges, func(other bridgeConfig) bool { return other.name == b.name })
			if i < 0 || !slices.ContainsFunc(now.bridges[i].controllers, func(c controller) bool { return c.connected }) {
				return true
			}
			connected = slices.ContainsFunc(now.bridges[i].controllers, func(c controller) bool {
				return c.connected && !slices.Contains(b.controllers, c)
			})
			return connected
		})
		if connected {
			_, _ = d.appctl(ctx, "retention/flush", "--revived", b.name) // An early release lacks the flag.
		}
	}
	_, _ = d.appctl(ctx, "retention/flush") // At worst, some idle entries live one more timeout.
}

// checkPorts checks that the switch has each port of s, under the same number. Containers come
// and go meanwhile, and take their ports or just their devices along.
func (h *Host) checkPorts(ctx context.Context, s *snapshot) error {
	c, err := h.readConfig(ctx)
	if err != nil {
		return err
	}
	for id, was := range s.Ports {
		now, kept := c.ports[id]
		if !kept || was.Number < 1 || now.Number == was.Number {
			continue
		}
		if now.Number > 0 {
			return fmt.Errorf("port %s has the number %d in place of %d", was.Name, now.Number, was.Number)
		}
		if _, err := net.InterfaceByName(now.Name); err == nil || now.Type != "" && now.Type != "system" {
			return fmt.Errorf("it lacks port %s: %s", was.Name, now.problem)
		}
	}
	return nil
}

// fill gives the named bridges what they lack of s. It goes on after a failure.
func (h *Host) fill(ctx context.Context, s *snapshot, names []string) (failures error) {
	d := h.daemon()
	for _, name := range names {
		added, err := s.Bridges[name].Load(ctx, d.bridge(name))
		// A controller that got there first, be it remote or local like ovn-controller, may
		// have emptied the bridge and believe that it knows the content. Connecting again
		// gives it the last word.
		if added {
			_, reconnectErr := d.appctl(ctx, "bridge/reconnect", name)
			err = errors.Join(err, reconnectErr)
		}
		switch {
		case err == nil:
		case errors.Is(err, tables.ErrFull): // The rehearsal had room, so a client has taken it.
			h.say("bridge %s keeps the flows that it was given meanwhile: %v", name, err)
		case h.hasBridge(ctx, name):
			failures = errors.Join(failures, fmt.Errorf("bridge %s: %w", name, err))
		}
	}
	return failures
}

// hasBridge is false only if the bridge has surely been deleted.
func (h *Host) hasBridge(ctx context.Context, name string) bool {
	c, err := h.readConfig(ctx)
	return err != nil || slices.ContainsFunc(c.bridges, func(b bridgeConfig) bool { return b.name == name })
}

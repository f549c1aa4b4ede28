package host

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const alternativeName = "ovs-vswitchd"

// alternatives is what update-alternatives knows of ovs-vswitchd.
type alternatives struct {
	selected   string // empty if the system has no switch
	manual     bool
	priorities map[string]int
}

func (h *Host) updateAlternatives(ctx context.Context, args ...string) (string, error) {
	if h.root != "" {
		args = append([]string{"--altdir", h.root + "/links", "--admindir", h.root + "/admin", "--log", os.DevNull}, args...)
	}
	return run(ctx, "update-alternatives", append([]string{"--quiet"}, args...)...)
}

func (h *Host) alternatives(ctx context.Context) alternatives {
	a := alternatives{priorities: map[string]int{}}
	text, _ := h.updateAlternatives(ctx, "--query", alternativeName) // It fails if there are none.
	path := ""
	for line := range strings.Lines(text) {
		switch field, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); field {
		case "Value":
			if value != "none" {
				a.selected = value
			}
		case "Status":
			a.manual = value == "manual"
		case "Alternative":
			path = value
		case "Priority":
			a.priorities[path], _ = strconv.Atoi(value)
		}
	}
	// An earlier release registered its switch under the prefix as the user spelled it.
	if resolve(a.selected) == resolve(h.patched) {
		h.patched = a.selected
	}
	return a
}

// previousFile names the switch that was selected by hand before the patched one, if any was.
func (h *Host) previousFile() string { return filepath.Join(h.stateDir, "previous-switch") }

// unpatched returns the switch that a rollback selects, or "" if the system has none.
func (h *Host) unpatched(a alternatives) (best string) {
	if a.selected != h.patched {
		return a.selected
	}
	previous := readLine(h.previousFile())
	for path, priority := range a.priorities {
		if path == previous {
			return path
		}
		if path != h.patched && (best == "" || priority > a.priorities[best]) {
			best = path
		}
	}
	return best
}

// selectSwitch points the alternative at path. With any other path than the patched switch's it
// leaves no trace of that one, and the alternative manual or automatic as it was.
func (h *Host) selectSwitch(ctx context.Context, path string) error {
	update := func(args ...string) error {
		_, err := h.updateAlternatives(ctx, args...)
		return err
	}
	a := h.alternatives(ctx)
	if path == h.patched {
		if path == a.selected {
			return nil
		}
		previous := ""
		if a.manual {
			previous = a.selected + "\n"
		}
		if err := h.writeState(h.previousFile(), previous); err != nil {
			return err
		}
		if err := update("--install", h.link, alternativeName, path, "0"); err != nil {
			return err
		}
		return update("--set", alternativeName, path)
	}

	if _, registered := a.priorities[h.patched]; registered || a.selected == h.patched {
		if err := update("--remove", alternativeName, h.patched); err != nil {
			return err
		}
	}
	if path != "" && (readLine(h.previousFile()) != "" || h.alternatives(ctx).selected != path) {
		if err := update("--set", alternativeName, path); err != nil {
			return err
		}
	}
	return h.removeState(h.previousFile())
}

package host

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ovs-lru/internal/sandbox"
)

// trial is a private copy of the new switch. It has a database of its own and the dummy
// datapath, so it touches no port.
type trial struct {
	*sandbox.Sandbox
	prefix string
}

func (t trial) close() {
	if t.Sandbox != nil {
		_ = t.Close() // It has served.
	}
	_ = os.RemoveAll(t.prefix)
}

// try starts the switch at path, and checks that it has all that the system uses.
func (h *Host) try(ctx context.Context, path string, a alternatives) (t trial, err error) {
	if _, err := os.Stat(path); err != nil {
		return t, fmt.Errorf("%s does not start on this system: %w", path, errors.Unwrap(err))
	}
	t.prefix = filepath.Join(h.tempDir, "ovs-lru-trial")
	t.close() // A run that was killed has left it.
	defer func() {
		if err != nil {
			t.close()
		}
	}()
	// The sandbox takes all that this prefix lacks from the system.
	sbin := filepath.Join(t.prefix, "sbin")
	if err := errors.Join(os.MkdirAll(sbin, 0o700), os.Symlink(path, filepath.Join(sbin, "ovs-vswitchd"))); err != nil {
		return t, err
	}
	if t.Sandbox, err = sandbox.Start(ctx, sandbox.Options{Prefix: t.prefix}); err != nil {
		return t, fmt.Errorf("%s does not start on this system: %w", path, err)
	}
	if ours, system := release(version(ctx, path)), release(version(ctx, h.unpatched(a))); ours != system {
		return t, fmt.Errorf("the patched switch is release %s but the system's is %s; build ovs-lru again on this system", ours, system)
	}
	// A system whose database cannot be read uses nothing.
	c, _ := h.readConfig(ctx)
	return t, t.covers(ctx, c, path, a.selected)
}

// covers checks that the trial of the switch at path has what c uses of the old switch.
func (t trial) covers(ctx context.Context, c config, path, old string) error {
	hasDPDK := func(path string) bool { return strings.Contains(version(ctx, path), "DPDK") }
	if start := strings.ToLower(c.settings["dpdk-init"]); (start == "true" || start == "try") && hasDPDK(old) && !hasDPDK(path) {
		return fmt.Errorf("the switch uses DPDK (other_config:dpdk-init), which %s lacks", path)
	}
	types, err := t.Vsctl(ctx, "--bare", "--columns=iface_types", "list", "Open_vSwitch")
	if err != nil {
		return err
	}
	for _, p := range c.ports {
		lost := slices.Contains(c.portTypes, p.Type) && !slices.Contains(strings.Fields(types), p.Type)
		// A switch lists DPDK's types only once it has started DPDK.
		if lost && (!strings.HasPrefix(p.Type, "dpdk") || !hasDPDK(path)) {
			return fmt.Errorf("the switch has ports of type %s, which %s lacks", p.Type, path)
		}
	}
	return nil
}

// version returns "" for a program that does not start.
func version(ctx context.Context, path string) string {
	text, _ := run(ctx, path, "--version")
	return text
}

var releaseInVersion = regexp.MustCompile(`\(Open vSwitch\) (\d+\.\d+)`)

// release returns "3.1" for 3.1.0, whatever follows that.
func release(version string) string {
	if found := releaseInVersion.FindStringSubmatch(version); found != nil {
		return found[1]
	}
	return "unknown"
}

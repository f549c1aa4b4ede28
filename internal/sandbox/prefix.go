package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Environment variables that replace the search for a switch, for example to
// run the tests on a sanitizer build.
const (
	PrefixEnv      = "OVS_LRU_PREFIX"
	StockPrefixEnv = "OVS_LRU_STOCK_PREFIX"
)

const systemPrefix = "/usr"

// ErrNotInstalled marks errors that come from a missing part of Open vSwitch.
var ErrNotInstalled = errors.New("no Open vSwitch found")

// Find returns the prefix of the switch that should be the patched one: the
// explicit prefix if there is one, else $OVS_LRU_PREFIX, else the first that
// exists of build/ovs or lib/ovs-lru beside the executable's directory,
// build/ovs in the current checkout, and /usr. Only a running switch can tell
// whether it is patched: see [Sandbox.RequirePatched].
func Find(explicit string) (string, error) {
	return find(cmp.Or(explicit, os.Getenv(PrefixEnv)), "build/ovs", "lib/ovs-lru")
}

// FindStock returns the prefix of an unpatched switch: $OVS_LRU_STOCK_PREFIX,
// else build/ovs-stock, else /usr.
func FindStock() (string, error) {
	return find(os.Getenv(StockPrefixEnv), "build/ovs-stock")
}

func find(explicit string, folders ...string) (string, error) {
	candidates := []string{explicit}
	if explicit == "" {
		candidates = nil
		for _, root := range roots() {
			for _, folder := range folders {
				candidates = append(candidates, filepath.Join(root, folder))
			}
		}
		candidates = append(candidates, systemPrefix)
	}
	for _, prefix := range candidates {
		if exists(filepath.Join(prefix, "sbin/ovs-vswitchd")) {
			return filepath.Abs(prefix)
		}
	}
	return "", fmt.Errorf("%w: no sbin/ovs-vswitchd under %s; run \"make ovs\" or name the prefix of a build",
		ErrNotInstalled, strings.Join(candidates, ", "))
}

// roots lists the directories that may hold a build or an installation.
func roots() []string {
	var dirs []string
	if executable, err := os.Executable(); err == nil {
		// An executable elsewhere, such as /tmp/x/bench, must not pick up
		// what another user left in /tmp/build.
		if dir := filepath.Dir(executable); strings.HasSuffix(dir, "/bin") || strings.HasSuffix(dir, "/sbin") {
			dirs = append(dirs, filepath.Dir(dir))
		}
	}
	dir, err := os.Getwd()
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if exists(filepath.Join(dir, "go.mod")) {
			return append(dirs, dir)
		}
	}
	return dirs
}

// locate returns the path of a file of Open vSwitch, such as "bin/ovs-vsctl".
// The patches change only ovs-vswitchd, so a prefix may leave the rest to the
// distribution's packages.
func locate(prefix, name string) (string, error) {
	for _, dir := range []string{prefix, systemPrefix} {
		if path := filepath.Join(dir, name); exists(path) {
			return path, nil
		}
	}
	return "", fmt.Errorf("%w: %s is neither under %s nor under %s; run \"make ovs\" or install openvswitch-switch",
		ErrNotInstalled, name, prefix, systemPrefix)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

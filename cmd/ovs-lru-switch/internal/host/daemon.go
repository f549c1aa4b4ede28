package host

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"ovs-lru/cmd/ovs-lru-switch/internal/tables"
	"ovs-lru/internal/unixctl"
)

// daemon is the running ovs-vswitchd, or the zero value.
type daemon struct {
	pid int
	// path is empty for other users than root, and ends in " (deleted)" once an upgrade has
	// replaced the file.
	path   string
	runDir string
}

func (h *Host) daemon() daemon {
	pid, _ := strconv.Atoi(readLine(filepath.Join(h.runDir, "ovs-vswitchd.pid")))
	// The pid may have been used again, and a zombie has no command line.
	if !strings.Contains(readLine(fmt.Sprintf("/proc/%d/cmdline", pid)), "ovs-vswitchd") {
		return daemon{}
	}
	path, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid))
	return daemon{pid, path, h.runDir}
}

func (d daemon) runs(path string) bool { return d.path != "" && d.path == resolve(path) }

func (d daemon) appctl(ctx context.Context, command string, args ...string) (string, error) {
	client, err := unixctl.Dial(ctx, filepath.Join(d.runDir, fmt.Sprintf("ovs-vswitchd.%d.ctl", d.pid)))
	if err != nil {
		return "", err
	}
	defer client.Close()
	return client.Call(ctx, command, args...)
}

func (d daemon) answers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	_, err := d.appctl(ctx, "version")
	return err == nil
}

func (d daemon) bridge(name string) tables.Bridge {
	return tables.Bridge{Name: name, Socket: filepath.Join(d.runDir, name+".mgmt"), Appctl: d.appctl}
}

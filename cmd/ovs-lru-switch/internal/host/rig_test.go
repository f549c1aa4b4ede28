package host

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) {
	sandboxtest.Isolate()
	os.Exit(m.Run())
}

// rig is a host in a folder: real daemons on the dummy datapath, and real alternatives.
type rig struct {
	*testing.T
	*Host
	ovs   *sandbox.Sandbox // only its database runs
	stock string
	said  strings.Builder
	// afterStart runs when a switch has started, before the restart goes on.
	afterStart func()
}

const someTables = `ovs-ofctl -O OpenFlow13 add-meter br meter=1,kbps,bands=type=drop,rate=5
	ovs-ofctl -O OpenFlow13 add-group br group_id=1,type=all,bucket=output:2
	ovs-ofctl -O OpenFlow13 add-flow br in_port=1,actions=meter:1,group:1
	ovs-ofctl add-flow br cookie=7,actions=normal`

// newRig has the stock switch running, with a bridge "br" of two ports that holds someTables.
func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t, ovs: sandboxtest.Stock(t, sandbox.Options{})}
	r.check(r.ovs.AddBridge(t.Context(), "br", 2))
	r.ovs.Kill(sandbox.Switch)
	patched, err := sandbox.Find("")
	r.check(err)
	r.stock = resolve(filepath.Join(r.ovs.Prefix(), "sbin/ovs-vswitchd"))
	root := t.TempDir()
	r.Host = &Host{
		patched: resolve(filepath.Join(patched, "sbin/ovs-vswitchd")), link: root + "/ovs-vswitchd", root: root,
		runDir: r.ovs.Dir(), dbFile: r.ovs.DBFile(), stateDir: root + "/state", tempDir: root,
		service: r, stdout: &r.said, stderr: &r.said,
	}
	if r.patched == r.stock {
		sandboxtest.Missing(t, "the patched switch is missing; run 'make ovs'")
	}
	r.sh("mkdir " + root + "/links " + root + "/admin")
	r.install(r.stock, "100")
	t.Cleanup(func() { r.check(r.stop(context.Background())) })
	r.check(r.start(t.Context()))
	r.sh(someTables)
	return r
}

func (r *rig) install(path, priority string) {
	_, err := r.updateAlternatives(r.Context(), "--install", r.link, alternativeName, path, priority)
	r.check(err)
}

func (r *rig) shouldRun() bool               { return false }
func (r *rig) guard(context.Context) func()  { return func() {} }
func (r *rig) prepare(context.Context) error { return nil }
func (r *rig) release(context.Context) error { return nil }

func (r *rig) stop(ctx context.Context) error {
	if d := r.daemon(); d.pid != 0 {
		r.check(syscall.Kill(d.pid, syscall.SIGKILL))
		sandboxtest.Eventually(r, "the switch to end", func() bool {
			// Its sockets and its lock go with its last thread.
			threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", d.pid))
			return len(threads) <= 1 && r.daemon().pid == 0
		})
	}
	return nil
}

func (r *rig) start(ctx context.Context) error {
	if r.daemon().pid != 0 {
		return nil
	}
	cmd := exec.CommandContext(ctx, r.link, r.ovs.DB(), "--enable-dummy=override", "--disable-system", "--disable-system-route",
		"--detach", "--no-chdir", "--pidfile", "--log-file")
	cmd.Env = r.ovs.Env()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	if r.afterStart != nil {
		r.afterStart()
	}
	return nil
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatalf("%v\n%s", err, &r.said)
	}
}

func (r *rig) sh(script string) string {
	r.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Env = r.ovs.Env()
	out, err := cmd.CombinedOutput()
	if err != nil {
		r.Fatalf("%s: %v: %s", script, err, out)
	}
	return string(out)
}

// flows returns the entries of the bridge without their counters.
func (r *rig) flows() string {
	r.Helper()
	return r.sh("ovs-ofctl -O OpenFlow15 dump-flows br --no-stats --no-names --sort")
}

// wantRunning checks that path is selected and runs, with these flows and no trace of a restart.
func (r *rig) wantRunning(path, flows string) {
	r.Helper()
	if selected, d := r.alternatives(r.Context()).selected, r.daemon(); selected != path || !d.runs(path) {
		r.Fatalf("%q is selected and %q runs, want %q\n%s", selected, d.path, path, &r.said)
	}
	if got := r.flows(); got != flows {
		r.Fatalf("the bridge has\n%swant\n%s%s", got, flows, &r.said)
	}
	c, err := r.readConfig(r.Context())
	r.check(err)
	if len(c.settings) > 0 {
		r.Fatalf("the database has %v", c.settings)
	}
	leftovers := []string{r.unfinishedFile(), r.snapshotDir()}
	if path != r.patched {
		leftovers = append(leftovers, r.stateDir)
	}
	for _, name := range leftovers {
		if _, err := os.Stat(name); err == nil {
			r.Fatalf("%s is left", name)
		}
	}
}

func (r *rig) wantError(err error, text string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		r.Fatalf("got error %v, want %q\n%s", err, text, &r.said)
	}
}

// script writes a stand-in for the patched switch.
func (r *rig) script(body string) {
	path := filepath.Join(r.root, "patched")
	// A file that this process had open for writing may be busy in another test's child.
	r.sh(fmt.Sprintf("cat >%s <<'EOF'\n#!/bin/sh\n%s\nEOF\nchmod +x %[1]s", path, body))
	r.patched = path
}

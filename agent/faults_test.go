package agent

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// failSteps checks that a few steps, and readiness, all fail with want.
func (a testAgent) failSteps(want string) {
	a.rig.Helper()
	ctx := a.rig.Context()
	for _, err := range []error{a.Step(ctx, 0), a.Step(ctx, 0), a.Ready(ctx)} {
		if err == nil || !strings.Contains(err.Error(), want) {
			a.rig.Fatalf("error %v, want one with %q", err, want)
		}
	}
}

func TestStartBeforeOpenVSwitch(t *testing.T) {
	r := newRig(t)
	r.ovs.Kill(sandbox.Switch)
	r.ovs.Kill(sandbox.Database)
	a := r.start(withHeadroom)
	a.failSteps("ovs-vswitchd")
	a.expectMetrics("ovs_lru_up 0", "ovs_lru_switch_up 0", "ovs_lru_database_up 0")
	a.expectLog("cannot reach the switch", 1)
	a.expectLog("cannot tune through the database", 1)
	r.check(r.start(withHeadroom).Close()) // with no keys to remove, stopping is no fault

	r.check(r.ovs.Restart(t.Context(), sandbox.Database))
	r.check(r.ovs.Restart(t.Context(), sandbox.Switch))
	a.step(0)
	r.expectConfig("br0", headroomConfig)
	a.expectMetrics("ovs_lru_up 1", "ovs_lru_database_up 1")
	r.check(a.Ready(t.Context()))
}

func TestUnpatchedSwitch(t *testing.T) {
	r := rig{t, sandboxtest.Stock(t, sandbox.Options{})}
	a := r.start(Config{})
	a.step(0)
	r.check(a.Ready(t.Context()))
	a.expectMetrics("ovs_lru_up 0", "ovs_lru_switch_up 1", "ovs_lru_database_up 1")
	a.expectLog("WARN", 0)

	if err := r.start(withHeadroom).Ready(t.Context()); err == nil || !strings.Contains(err.Error(), "ovs-lru patches") {
		t.Errorf("with --headroom: %v", err)
	}

	// With nothing to tune, the agent can do without the database.
	r.ovs.Kill(sandbox.Database)
	_ = a.Step(t.Context(), time.Second)
	r.check(a.Ready(t.Context()))
}

func TestStartingSwitchIsNotCalledUnpatched(t *testing.T) {
	r := newRig(t)
	socket := filepath.Join(r.ovs.Dir(), "starting.ctl")
	starting := exec.CommandContext(t.Context(), filepath.Join(r.ovs.Prefix(), "sbin", "ovs-vswitchd"),
		"unix:"+filepath.Join(r.ovs.Dir(), "absent.sock"), "--unixctl="+socket, "--disable-system", "--disable-system-route", "-voff")
	starting.Env = r.ovs.Env()
	r.check(starting.Start())
	t.Cleanup(func() { _ = starting.Wait() }) // the test's context has killed it

	a := r.start(Config{Control: socket, Mode: NoTune})
	sandboxtest.Eventually(t, "the switch to answer", func() bool {
		err := a.Ready(t.Context())
		return err != nil && strings.Contains(err.Error(), "waiting for its database")
	})
	a.expectLog("not patched", 0)
}

func TestHungDaemons(t *testing.T) {
	r := newRig(t)
	for daemon, metric := range map[sandbox.Daemon]string{sandbox.Switch: "ovs_lru_up", sandbox.Database: "ovs_lru_database_up"} {
		a := r.start(Config{Timeout: 100 * time.Millisecond})
		working := func() bool { return a.Step(t.Context(), 0) == nil }
		sandboxtest.Eventually(t, "a first step", working)

		r.check(syscall.Kill(r.ovs.PID(daemon), syscall.SIGSTOP))
		sandboxtest.Eventually(t, "the daemon to stop", func() bool { return !working() })
		a.failSteps("deadline exceeded")
		a.expectMetrics(metric + " 0")

		r.check(syscall.Kill(r.ovs.PID(daemon), syscall.SIGCONT))
		sandboxtest.Eventually(t, "the agent to recover", working)
	}
}

func TestCloseAfterTheDatabaseRestarts(t *testing.T) {
	r := newRig(t)
	a := r.start(withHeadroom)
	a.step(0)
	r.ovs.Kill(sandbox.Database)
	if err := a.Close(); err == nil || !strings.Contains(err.Error(), "stay in force") {
		t.Errorf("Close without a database: %v", err)
	}

	r.check(r.ovs.Restart(t.Context(), sandbox.Database))
	r.expectConfig("br0", headroomConfig)
	a = r.start(withHeadroom)
	a.step(0)
	r.check(r.ovs.Restart(t.Context(), sandbox.Database)) // under an open connection
	r.check(a.Close())
	r.expectConfig("br0", "retain-tables=0")
}

func TestDatabaseOfAnotherSwitch(t *testing.T) {
	r, other := newRig(t), newRig(t)
	const theirs = "retain-tables=0 retain-target-0=77"
	other.vsctl("set", "Bridge", "br0", "other_config:retain-target-0=77")
	for _, headroom := range [][]string{withHeadroom.Headroom, nil} {
		a := r.start(Config{DB: other.ovs.DB(), Headroom: headroom})
		a.failSteps("is not the database of this ovs-vswitchd")
		a.expectMetrics("ovs_lru_up 1", "ovs_lru_database_up 0", "ovs_lru_database_writes_total 0")
		r.check(a.Close())
		other.expectConfig("br0", theirs)
	}

	// While its own switch is down, the agent cannot tell whose database it has.
	r.ovs.Kill(sandbox.Switch)
	a := r.start(Config{DB: other.ovs.DB()})
	a.failSteps("ovs-vswitchd")
	r.check(a.Close())
	other.expectConfig("br0", theirs)
}

// A cloned machine's database has the same UUIDs.
func TestCopyOfTheDatabase(t *testing.T) {
	t.Parallel()
	r, clone := newRig(t), newRig(t)
	clone.ovs.Kill(sandbox.Database)
	content, err := os.ReadFile(r.ovs.DBFile())
	r.check(err)
	r.check(os.WriteFile(clone.ovs.DBFile(), content, 0o600))
	r.check(clone.ovs.Restart(t.Context(), sandbox.Database))

	// The step waits for the whole timeout, which must also do for each request on a busy machine.
	a := r.start(Config{DB: clone.ovs.DB(), Headroom: withHeadroom.Headroom, Timeout: 5 * time.Second})
	a.failSteps("check that it uses the database at --db")
	a.expectMetrics("ovs_lru_database_up 0", "ovs_lru_database_writes_total 1")
}

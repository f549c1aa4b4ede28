package sandbox_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ofctl(t *testing.T, s *sandbox.Sandbox, args ...string) string {
	t.Helper()
	output, err := s.Ofctl(t.Context(), args...)
	must(t, err)
	return output
}

// expectForwarding checks that n frames into port 1 leave by port 2 alone.
func expectForwarding(t *testing.T, s *sandbox.Sandbox, n int) {
	t.Helper()
	frames := slices.Repeat([][]byte{sandboxtest.Frame(t, 1, 2)}, n)
	must(t, s.Inject(t.Context(), "br0", 1, frames...))
	sent, err := s.Sent("br0")
	must(t, err)
	if !reflect.DeepEqual(sent, map[int][][]byte{2: frames}) {
		t.Fatalf("%d ports sent frames, port 2 sent %d; want all %d from port 2", len(sent), len(sent[2]), n)
	}
}

func TestForwardsAndExpiresOnAStoppedClock(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true})
	must(t, s.AddBridge(t.Context(), "br0", 3))
	ofctl(t, s, "add-flow", "br0", "in_port=1,idle_timeout=10,actions=2")
	expectForwarding(t, s, 1)
	expectForwarding(t, s, 250)

	must(t, s.Warp(t.Context(), 9*time.Second))
	if flows := ofctl(t, s, "-O", "OpenFlow10", "dump-flows", "br0"); !strings.Contains(flows, "n_packets=251") {
		t.Errorf("after 9 s: %s", flows)
	}
	must(t, s.Warp(t.Context(), 2*time.Second))
	if flows := ofctl(t, s, "dump-flows", "br0"); strings.Contains(flows, "in_port") {
		t.Errorf("after 11 s: %s", flows)
	}
}

func TestCapturesSurviveAPortComingBack(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true})
	must(t, s.AddBridge(t.Context(), "br0", 2))
	ofctl(t, s, "add-flow", "br0", "in_port=1,actions=2")
	expectForwarding(t, s, 3)
	_, err := s.Vsctl(t.Context(), "del-port", sandbox.PortName("br0", 2))
	must(t, err)
	must(t, s.AddPort(t.Context(), "br0", 2))
	expectForwarding(t, s, 1)
}

func TestRestart(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{RealTime: true})
	must(t, s.AddBridge(t.Context(), "br0", 2))
	for _, daemon := range []sandbox.Daemon{sandbox.Switch, sandbox.Switch, sandbox.Database} {
		before := s.PID(daemon)
		must(t, s.Restart(t.Context(), daemon))
		if after := s.PID(daemon); after == before || after == 0 {
			t.Errorf("%s had pid %d and has %d", daemon, before, after)
		}
		ofctl(t, s, "add-flow", "br0", "in_port=1,actions=2")
		expectForwarding(t, s, 2)
	}
}

func TestCloseReportsACrashAndLeavesNothing(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{})
	pids := []int{s.PID(sandbox.Switch), s.PID(sandbox.Database)}
	must(t, syscall.Kill(pids[0], syscall.SIGKILL))
	if err := s.Close(); err == nil || !strings.Contains(err.Error(), "ovs-vswitchd ended with signal: killed") {
		t.Errorf("Close = %v", err)
	}
	for _, pid := range pids {
		if err := syscall.Kill(pid, 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("process %d is left", pid)
		}
	}
	if _, err := os.Stat(s.Dir()); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%s is left", s.Dir())
	}
}

func TestStockIsNotPatched(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{})
	if err := s.RequirePatched(t.Context()); !errors.Is(err, sandbox.ErrUnpatched) {
		t.Errorf("RequirePatched = %v", err)
	}
}

func TestHeldSweepsWaitForSweep(t *testing.T) {
	s := sandboxtest.Stock(t, sandbox.Options{})
	must(t, s.AddBridge(t.Context(), "br0", 0))
	must(t, s.HoldSweeps(t.Context(), true))
	// Some releases race to start the round, so once would prove little.
	for range 10 {
		ofctl(t, s, "add-flow", "br0", "in_port=1,idle_timeout=1,actions=drop")
		must(t, s.MoveClock(t.Context(), 5*time.Second))
		if flows := ofctl(t, s, "dump-flows", "br0"); !strings.Contains(flows, "in_port") {
			t.Fatalf("before the sweep: %s", flows)
		}
		must(t, s.Sweep(t.Context()))
		if flows := ofctl(t, s, "dump-flows", "br0"); strings.Contains(flows, "in_port") {
			t.Fatalf("after the sweep: %s", flows)
		}
	}
}

// wrapped returns a prefix whose ovs-vswitchd is a script that ends by running
// the real one.
func wrapped(t *testing.T, script string) string {
	t.Helper()
	stock, err := sandbox.FindStock()
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	prefix := t.TempDir()
	must(t, os.Mkdir(prefix+"/sbin", 0o700))
	for _, name := range []string{"bin", "share", "sbin/ovsdb-server"} {
		must(t, os.Symlink(filepath.Join(stock, name), filepath.Join(prefix, name)))
	}
	script = fmt.Sprintf("#!/bin/sh\n%s\nexec '%s/sbin/ovs-vswitchd' \"$@\"\n", script, stock)
	must(t, os.WriteFile(prefix+"/sbin/ovs-vswitchd", []byte(script), 0o700))
	return prefix
}

func TestCloseReportsASanitizerFindingDespiteACleanExit(t *testing.T) {
	const finding = "lib/x.c:1:2: runtime error: signed integer overflow"
	s := sandboxtest.Stock(t, sandbox.Options{Prefix: wrapped(t, "echo '"+finding+"' >&2")})
	if err := s.Close(); err == nil || !strings.Contains(err.Error(), finding) {
		t.Errorf("Close = %v", err)
	}
}

func TestFailedStartSaysWhyAndLeavesNothing(t *testing.T) {
	prefix := wrapped(t, "echo 'libfoo is missing' >&2; exit 127")
	parent, err := os.MkdirTemp("/tmp", "") // Short enough for sockets.
	must(t, err)
	t.Setenv("TMPDIR", parent)
	_, err = sandbox.Start(t.Context(), sandbox.Options{Prefix: prefix})
	if err == nil || !strings.Contains(err.Error(), "libfoo is missing") {
		t.Errorf("Start = %v", err)
	}
	must(t, os.Remove(parent)) // Fails unless it is empty.
}

func TestFind(t *testing.T) {
	explicit, fromEnv, checkout := wrapped(t, ""), wrapped(t, ""), t.TempDir()
	must(t, os.MkdirAll(checkout+"/build/ovs/sbin", 0o700))
	for _, name := range []string{"go.mod", "build/ovs/sbin/ovs-vswitchd"} {
		must(t, os.WriteFile(filepath.Join(checkout, name), nil, 0o600))
	}
	t.Chdir(checkout + "/build")
	for _, c := range []struct{ explicit, env, want string }{
		{explicit, fromEnv, explicit},
		{"", fromEnv, fromEnv},
		{"", "", checkout + "/build/ovs"},
		{checkout, fromEnv, ""}, // A wrong prefix never falls back on another.
	} {
		t.Setenv(sandbox.PrefixEnv, c.env)
		got, err := sandbox.Find(c.explicit)
		if got != c.want || errors.Is(err, sandbox.ErrNotInstalled) != (c.want == "") {
			t.Errorf("Find(%q) with $%s=%q is %q, %v; want %q", c.explicit, sandbox.PrefixEnv, c.env, got, err, c.want)
		}
	}
}

func TestRealDatapathStaysInItsNamespace(t *testing.T) {
	if _, err := sandbox.Start(t.Context(), sandbox.Options{Datapath: sandbox.Userspace}); err == nil {
		t.Fatal("a real datapath started without a namespace")
	}
	holder := exec.CommandContext(t.Context(), "sleep", "600")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if err := holder.Start(); err != nil {
		sandboxtest.Missing(t, fmt.Errorf("a network namespace needs root: %w", err))
	}
	t.Cleanup(func() { _ = holder.Wait() })

	proc := fmt.Sprint("/proc/", holder.Process.Pid)
	s := sandboxtest.Stock(t, sandbox.Options{Datapath: sandbox.Userspace, Netns: proc + "/ns/net", MovableClock: true})
	must(t, s.AddBridge(t.Context(), "lru-test0", 0))
	must(t, s.Warp(t.Context(), time.Second))
	inside, err := os.ReadFile(proc + "/net/dev")
	must(t, err)
	if _, err := net.InterfaceByName("lru-test0"); err == nil || !strings.Contains(string(inside), "lru-test0") {
		t.Errorf("the bridge is outside its namespace, which has:\n%s", inside)
	}
}

func TestDaemonsEndWithTheirParent(t *testing.T) {
	const childEnv = "SANDBOX_TEST_CHILD"
	if os.Getenv(childEnv) != "" {
		s := sandboxtest.Stock(t, sandbox.Options{})
		fmt.Println(s.Dir(), s.ControlSocket(sandbox.Switch), s.ControlSocket(sandbox.Database))
		must(t, syscall.Kill(os.Getpid(), syscall.SIGKILL))
	}
	sandboxtest.Stock(t, sandbox.Options{}) // Skips here what would skip there.
	// Other runs must not clear the directory first. The name of t.TempDir is too long.
	parent, err := os.MkdirTemp("/tmp", "killed")
	must(t, err)
	defer os.RemoveAll(parent)
	t.Setenv("TMPDIR", parent)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), childEnv+"=1")
	output, _ := child.Output()
	paths := strings.Fields(string(output))
	if len(paths) != 3 {
		t.Fatalf("the child wrote %q", output)
	}
	for _, socket := range paths[1:] {
		sandboxtest.Eventually(t, "the end of "+socket, func() bool {
			conn, err := net.Dial("unix", socket)
			if err == nil {
				must(t, conn.Close())
			}
			return errors.Is(err, syscall.ECONNREFUSED)
		})
	}
	must(t, sandboxtest.Stock(t, sandbox.Options{}).Close())
	if _, err := os.Stat(paths[0]); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the next run left the killed one's directory: %v", err)
	}
}

package sandbox_test

import (
	"errors"
	"os"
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

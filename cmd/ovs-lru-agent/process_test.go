package main

import (
	"os"
	"strings"
	"testing"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { clitest.Main(m, main) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startAgent(t testing.TB, ovs *sandbox.Sandbox, args ...string) *clitest.Server {
	t.Helper()
	return clitest.Start(t, os.Environ(), os.Args[0], append(args, "--ovs-rundir", ovs.Dir(), "--interval=20ms")...)
}

// The bridge of newSwitch, and the threshold that --headroom=100 gives it.
const (
	operatorConfig    = "owner=ops retain-max-idle=120 retain-tables=0"
	thresholdSeries   = `ovs_lru_threshold{bridge="br0",table="0"}`
	headroomThreshold = 810
)

func newSwitch(t testing.TB) *sandbox.Sandbox {
	t.Helper()
	ovs := sandboxtest.Patched(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 2, "other_config={"+operatorConfig+"}"))
	check(t, ovs.LimitTable(t.Context(), "br0", 0, 1000, true))
	_, err := ovs.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:retain-datapath=true")
	check(t, err)
	return ovs
}

func otherConfig(t testing.TB, ovs *sandbox.Sandbox) string {
	t.Helper()
	out, err := ovs.Vsctl(t.Context(), "--bare", "--columns=other_config", "list", "Bridge", "br0")
	check(t, err)
	return strings.TrimSpace(out)
}

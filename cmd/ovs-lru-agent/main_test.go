package main

import (
	"context"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// runToFailure runs the command in this process, and returns its message.
func runToFailure(t *testing.T, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, stderr, status := clitest.Execute(ctx, rootCommand(), append([]string{"--ovs-rundir", t.TempDir(), "--web.listen-address=127.0.0.1:0"}, args...)...)
	if status != 1 {
		t.Errorf("%v: exit status %d", args, status)
	}
	return stderr
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--keep=99":                              "--keep is 99",
		"--keep=0":                               "--keep is 0",
		"--keep=NaN":                             "--keep is NaN",
		"--interval=0":                           "--interval is 0s",
		"--timeout=-1s":                          "--timeout is -1s",
		"--headroom=br0/x=5":                     `"x" is not a table`,
		"--headroom=2,5%":                        `"2,5%" is not a share`,
		"--no-tune --dry-run":                    "--no-tune",
		"--no-tune --tune-max-idle":              "leave out --tune-max-idle",
		"--max-flows=5":                          "add --tune-max-idle",
		"--tune-max-idle --max-flows=-1":         "--max-flows is -1",
		"--tune-max-idle --accept-hazard=mirror": `no hazard "mirror"`,
		"--db=db.sock":                           "unix:PATH",
		"--db=unix:":                             "no path",
		"--db=ssl:127.0.0.1:1":                   "--private-key",
		"--web.config.file=missing":              "--web.config.file",
		"br0":                                    `unknown command "br0"`,
	} {
		if message := runToFailure(t, strings.Fields(args)...); !strings.Contains(message, want) || strings.Count(message, "\n") != 1 {
			t.Errorf("%s: message %q, want one line with %q", args, message, want)
		}
	}
}

func TestSecondAgentOnOneAddressLeavesTheKeys(t *testing.T) {
	ovs := newSwitch(t)
	first := startAgent(t, ovs, "--headroom=100")
	first.Await(thresholdSeries, headroomThreshold)
	if message := runToFailure(t, "--ovs-rundir", ovs.Dir(), "--web.listen-address", first.Address); !strings.Contains(message, "in use") {
		t.Errorf("message %q", message)
	}
	first.Await("ovs_lru_database_writes_total", 1)
	if status := first.Stop(syscall.SIGINT); status != 0 || otherConfig(t, ovs) != operatorConfig {
		t.Errorf("exit status %d, leaving %q", status, otherConfig(t, ovs))
	}
}

func TestHungSwitchHangsNoRequest(t *testing.T) {
	ovs := newSwitch(t)
	agent := startAgent(t, ovs, "--timeout=200ms", "--unixctl", ovs.ControlSocket(sandbox.Switch))
	agent.Await("ovs_lru_up", 1)
	check(t, syscall.Kill(ovs.PID(sandbox.Switch), syscall.SIGSTOP))
	agent.Await("ovs_lru_up", 0)
	for path, want := range map[string]int{"/healthz": http.StatusOK, "/readyz": http.StatusServiceUnavailable} {
		if status, body := agent.Get(path); status != want {
			t.Errorf("%s: %d %s", path, status, body)
		}
	}
	if status := agent.Stop(syscall.SIGTERM); status != 0 {
		t.Errorf("exit status %d", status)
	}
}

func TestMaxIdleSurvivesAKillAndComesBackOnExit(t *testing.T) {
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 2))
	_, err := ovs.Vsctl(t.Context(), "set", "Open_vSwitch", ".", "other_config:max-idle=12000")
	check(t, err)
	check(t, ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 2)))
	const series = `ovs_lru_datapath_max_idle_seconds{datapath="dummy@ovs-dummy"}`

	killed := startAgent(t, ovs, "--tune-max-idle")
	killed.Await(series, 300)
	killed.Stop(syscall.SIGKILL)
	next := startAgent(t, ovs, "--tune-max-idle")
	next.Await(`ovs_lru_max_idle_tuner_state{state="tuning"}`, 1)
	next.Await(series, 300)
	status := next.Stop(syscall.SIGTERM)
	got, err := ovs.Vsctl(t.Context(), "get", "Open_vSwitch", ".", "other_config:max-idle", "external_ids")
	check(t, err)
	if status != 0 || !strings.HasPrefix(got, "\"12000\"\n") || strings.Contains(got, "ovs-lru") {
		t.Errorf("exit status %d, leaving %q", status, got)
	}
}

func TestManual(t *testing.T) { clitest.CheckManual(t, rootCommand) }

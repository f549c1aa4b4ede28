package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"ovs-lru/agent/survey"
	"ovs-lru/internal/cli/clitest"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestSurveyWritesNothing(t *testing.T) {
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 1))
	check(t, ovs.Inject(t.Context(), "br0", 1, sandboxtest.Frame(t, 1, 2)))
	before, err := os.ReadFile(ovs.DBFile())
	check(t, err)
	stdout, stderr, status := clitest.Execute(t.Context(), rootCommand(), "survey", "--duration=1s", "--json", "--ovs-rundir", ovs.Dir())
	var fields map[string]json.RawMessage
	if err := json.Unmarshal([]byte(stdout), &fields); err != nil || status != 0 {
		t.Fatalf("status %d, %v: %s%s", status, err, stdout, stderr)
	}
	for name, want := range map[string]string{"version": "1", "upcalls": "0", "avoidable_share": "0", "flows_needed": "1", "masks": "[]", "commands": "[]"} {
		if got := string(fields[name]); got != want {
			t.Errorf("%s is %q, want %s", name, got, want)
		}
	}
	if after, err := os.ReadFile(ovs.DBFile()); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the database has changed (%v)", err)
	}
}

func TestInterruptedSurveyReports(t *testing.T) {
	ovs := sandboxtest.Stock(t, sandbox.Options{})
	check(t, ovs.AddBridge(t.Context(), "br0", 1))
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	report, err := survey.Run(ctx, survey.Config{RunDir: ovs.Dir(), Timeout: time.Minute, Duration: time.Hour, Progress: func(time.Duration) { interrupt() }})
	if err != nil || report.Dumps == 0 || !strings.Contains(report.Text(), "too short") {
		t.Errorf("%v:\n%s", err, report.Text())
	}
}

func TestSurveyRefusals(t *testing.T) {
	empty := sandboxtest.Stock(t, sandbox.Options{})
	for flag, want := range map[string]string{
		"--duration=0": "--duration is 0s", "--timeout=0": "--timeout is 0s", "--db=nowhere": "--db",
		"--ovs-rundir=" + t.TempDir(): "start ovs-vswitchd", "--json": "has no bridge",
	} {
		stdout, stderr, status := clitest.Execute(t.Context(), rootCommand(), "survey", "--ovs-rundir", empty.Dir(), flag)
		if status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s gives status %d and %q; want %q", flag, status, stdout+stderr, want)
		}
	}
}

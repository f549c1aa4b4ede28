package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/cli/clitest"
)

// execute runs the command in this process.
func execute(t *testing.T, args ...string) (stdout, stderr string, status int) {
	return clitest.Execute(t.Context(), rootCommand(), args...)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func plan(t *testing.T, args ...string) summary {
	t.Helper()
	stdout, stderr, status := execute(t, append([]string{"plan", "--json"}, args...)...)
	if status != 0 {
		t.Fatal(stderr)
	}
	var s summary
	must(t, json.Unmarshal([]byte(stdout), &s))
	return s
}

const twoRules = "@10.0.0.0/8 0.0.0.0/0 0 : 65535 1 : 3 0x06/0xFF\n@0.0.0.0/0 0.0.0.0/0 0 : 65535 0 : 65535 0x06/0xFF\n"

func TestPlan(t *testing.T) {
	output := save(t, "old")
	stdout, stderr, _ := execute(t, "plan", "--rules", save(t, twoRules), "--weights", save(t, "1 0\n2 3"),
		"--actions", "output:2", "--capacity", "4", "--output", output, "--json")
	const wantJSON = `{"version":1,"algorithm":"acv","capacity":4,"hit_ratio":1,"entries":4,"flow_entries":4,` +
		`"cover_entries":2,"rules":2,"cached_rules":1,"policy_entries":3,"warnings":[]}` + "\n"
	if stdout != wantJSON {
		t.Errorf("got %s%s", stdout, stderr)
	}
	const wantFlows = `# ovs-rule-cache plan, version 1
table=1,cookie=0x1,priority=2,tcp,nw_src=10.0.0.0/8,tcp_dst=1,actions=output:2
table=1,cookie=0x1,priority=2,tcp,nw_src=10.0.0.0/8,tcp_dst=0x2/0xfffe,actions=output:2
table=1,cookie=0x2,priority=1,tcp,actions=output:2
table=0,cookie=0x0,priority=2,tcp,nw_src=10.0.0.0/8,tcp_dst=1,actions=goto_table:1
table=0,cookie=0x0,priority=2,tcp,nw_src=10.0.0.0/8,tcp_dst=0x2/0xfffe,actions=goto_table:1
table=0,cookie=0x2,priority=1,tcp,actions=output:2
table=0,cookie=0x0,priority=0,actions=goto_table:1
`
	if got := read(t, output); got != wantFlows {
		t.Errorf("got\n%s", got)
	}
}

func TestCounting(t *testing.T) {
	rules, weights := save(t, twoRules), save(t, "1\n3")
	for flags, want := range map[string][]any{
		"--capacity 1":                      {0.0, 1, 1, 0},
		"--capacity 3":                      {0.25, 3, 3, 0},
		"--capacity 9":                      {1.0, 4, 4, 0},
		"--capacity 2 --one-entry-per-rule": {1.0, 2, 4, 1},
	} {
		s := plan(t, append(strings.Fields(flags), "--rules", rules, "--weights", weights)...)
		if got := []any{s.HitRatio, s.Entries, s.FlowEntries, len(s.Warnings)}; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: hit ratio, entries, flow entries and warnings are %v, want %v", flags, got, want)
		}
	}
}

func TestMaxEdges(t *testing.T) {
	args := []string{"--rules", save(t, twoRules), "--weights", save(t, "1\n1"), "--capacity=9"}
	if s := plan(t, append(args, "--max-edges=4")...); s.CachedRules != 1 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "raise --max-edges") {
		t.Errorf("with too few: %+v", s)
	}
	if s := plan(t, append(args, "--max-edges=5")...); s.CachedRules != 2 || len(s.Warnings) != 0 {
		t.Errorf("with enough: %+v", s)
	}
}

func TestPoliciesWithNothingToChoose(t *testing.T) {
	for policy, want := range map[string]float64{"actions=normal": 1, "@0.0.0.0/0 0.0.0.0/0 1 : 1 1 : 1 0x2f/0xFF": 0} {
		if s := plan(t, "--rules", save(t, policy), "--capacity", "2"); s.HitRatio != want {
			t.Errorf("%q: %+v", policy, s)
		}
	}
}

func TestTraceAndDumpWeights(t *testing.T) {
	trace := save(t, "167772161 1 1 2 6 0\n167772161 1 1 2 6 0\n1 1 1 2 6 1\n1 1 1 2 17 1\n")
	if s := plan(t, "--rules", save(t, twoRules), "--trace", trace, "--capacity", "3"); s.HitRatio != 0.5 {
		t.Errorf("with a trace: %+v", s)
	}
	dump := save(t, "n_packets=1,tcp actions=1\nn_packets=4,udp actions=1")
	for flag, want := range map[string]float64{"--dump-counters": 0.8, "--table=0": 0.8, "--volume=10000": 0.5} {
		if s := plan(t, "--rules", dump, flag, "--capacity", "2"); s.HitRatio != want {
			t.Errorf("a dump with %s: %+v", flag, s)
		}
	}
}

func TestMistakesLeaveTheOutputAlone(t *testing.T) {
	rules, output := save(t, twoRules), save(t, "old")
	for want, args := range map[string][]string{
		"line 3: ":            {"--rules", save(t, twoRules+"@oops")},
		"no such file":        {"--rules", rules + "x"},
		"--capacity is 0":     {"--capacity", "0"},
		"use acv":             {"--algorithm", "best"},
		"is an input":         {"--weights", output},
		"none of the others":  {"--weights", rules, "--trace", rules},
		"n_packets":           {"--dump-counters"},
		"--volume is NaN":     {"--volume", "NaN"},
		`action "nonsense": `: {"--actions", "nonsense"},
	} {
		stdout, stderr, status := execute(t, append([]string{"plan", "--rules", rules, "--capacity", "5", "--output", output}, args...)...)
		if status != 1 || stdout != "" || !strings.Contains(stderr, want) || read(t, output) != "old" {
			t.Errorf("%v: status %d, %q, %q; want an error with %q", args, status, stdout, stderr, want)
		}
	}
}

func TestManual(t *testing.T) { clitest.CheckManual(t, rootCommand) }

func TestSignalDoesNotWaitForThePlan(t *testing.T) {
	endless := filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(endless, 0o600))
	writer, err := os.OpenFile(endless, os.O_RDWR, 0)
	must(t, err)
	defer writer.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, stderr, status := clitest.Execute(ctx, rootCommand(), "plan", "--rules", endless, "--capacity=5"); status != 130 {
		t.Errorf("status %d: %s", status, stderr)
	}
}

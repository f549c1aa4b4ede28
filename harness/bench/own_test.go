package bench

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"ovs-lru/harness/backend"
)

// The example is copied out of the tree and built there, as a user would.
func TestExamplePolicy(t *testing.T) {
	dir, root := t.TempDir(), must(filepath.Abs("../.."))
	if err := os.CopyFS(dir, os.DirFS(filepath.Join(root, "examples/policy"))); err != nil {
		t.Fatal(err)
	}
	run := func(program string, args ...string) []byte {
		t.Helper()
		var stderr bytes.Buffer
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Stderr = dir, &stderr
		output, err := cmd.Output()
		if err != nil {
			t.Fatalf("%v: %v: %s", cmd, err, &stderr)
		}
		return output
	}
	run("cp", filepath.Join(root, "go.sum"), ".") // so that no module has to be fetched
	run("go", "mod", "edit", "-replace", "ovs-lru="+root)
	build := []string{"build", "-mod=mod", "-buildvcs=false", "-ldflags=-s -w", "-o", "mine"}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		build = append(build, "-race") // those packages are compiled already
	}
	run("go", build...)

	for _, command := range []string{"run", "sweep"} {
		var out struct{ Results []backend.Result }
		if err := json.Unmarshal(run("./mine", command, "--workload=zipf", "--duration=20", "--table-size=50", "--json"), &out); err != nil {
			t.Fatal(err)
		}
		misses := map[string]int64{}
		for _, r := range out.Results {
			misses[r.Scheme] = r.Misses
		}
		// Counting packets pays on this traffic.
		if misses["arc"] == 0 || misses["optimal"] == 0 || misses["lfu"] <= misses["optimal"] || misses["lfu"] >= misses["lru"] {
			t.Errorf("%s: %v", command, misses)
		}
	}
}

func TestOwnSchemesNeedNamesOfTheirOwn(t *testing.T) {
	for _, names := range [][]string{{"LRU"}, {"stock-tuned"}, {"a,b"}, {""}, {"mine", "Mine"}} {
		var own []backend.Scheme
		for _, name := range names {
			own = append(own, backend.NewScheme(name, func(int, uint64) backend.Policy { return nil }))
		}
		root := rootCommand(own...)
		root.SetArgs([]string{"run"})
		root.SilenceErrors, root.SilenceUsage = true, true
		if err := root.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), "name") {
			t.Errorf("%q: %v", names, err)
		}
	}
}

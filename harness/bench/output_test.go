package bench

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ovs-lru/internal/cli"
	"ovs-lru/internal/cli/clitest"
)

// invocation is one use of bench, within the test's process.
type invocation struct {
	status         int
	stdout, stderr string
}

// invoke splits line at its spaces, and adds more as they are.
func invoke(t *testing.T, stdin, line string, more ...string) invocation {
	t.Helper()
	var stdout, stderr bytes.Buffer
	root := rootCommand()
	root.SetArgs(append(strings.Fields(line), more...))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	status := cli.Run(t.Context(), root)
	return invocation{status, stdout.String(), stderr.String()}
}

func (i invocation) decode(t *testing.T, into any) {
	t.Helper()
	if err := json.Unmarshal([]byte(i.stdout), into); err != nil || i.status != 0 {
		t.Fatalf("%v: %+v", err, i)
	}
}

// wantRefusals runs each command line, and looks for its words in the error.
func wantRefusals(t *testing.T, cases map[string]string) {
	t.Helper()
	for line, want := range cases {
		if got := invoke(t, "", line); got.status != 1 || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("bench %s: %+v; want an error with %q", line, got, want)
		}
	}
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestOutputFilesKeepNamesAsText(t *testing.T) {
	t.Chdir(t.TempDir())
	const name = `=cmd<img src=x>.csv`
	for path, content := range map[string]string{
		name:       returningTrace,
		"net.yaml": "version: 1\nname: '@SUM(1)<b>'\nswitches: [{name: s1, hosts: 2}]\n",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	got := invoke(t, "", "sweep --topology net.yaml --csv out.csv --html out.html --svg plots --trace", name)
	if got.status != 0 || !strings.Contains(got.stdout, "fewer than stock") {
		t.Fatalf("%+v", got)
	}
	if csv := contentOf(t, "out.csv"); !strings.Contains(csv, ",'"+name+",") || !strings.Contains(csv, ",'@SUM(1)<b>,") {
		t.Errorf("the names are not marked as text:\n%s", csv)
	}
	for _, path := range []string{"out.html", filepath.Join("plots", "sweep-misses.svg")} {
		page := contentOf(t, path)
		if !strings.Contains(page, "<svg") || !strings.Contains(page, "cmd&lt;img src=x&gt;.csv") {
			t.Errorf("%s lacks a plot or the file's name", path)
		}
		if loads := regexp.MustCompile(`<(img|b|script|link)\b|href=|url\(|@import`).FindString(page); loads != "" {
			t.Errorf("%s holds %s", path, loads)
		}
	}
}

func TestOutputIsCheckedBeforeTheRun(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("in.csv", []byte(returningTrace), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink("in.csv", "link.csv"); err != nil {
		t.Fatal(err)
	}
	wantRefusals(t, map[string]string{
		"sweep --trace in.csv --csv ./in.csv":            "already uses",
		"sweep --trace in.csv --html link.csv":           "already uses",
		"sweep --csv out --html out":                     "already uses",
		"sweep --html nowhere/out.html":                  "no such file",
		"sweep --html .":                                 "is a directory",
		"sweep --svg in.csv":                             "not a directory",
		"sweep --csv --json":                             "needs a file name",
		"sweep --svg --json":                             "needs a file name",
		"sweep --html=":                                  "needs a file name",
		"sweep --svg -":                                  "needs a directory",
		"sweep --json --csv -":                           "only one",
		"sweep --trace absent --csv in.csv --html fresh": "absent",
	})
	if files, _ := filepath.Glob("*"); len(files) != 2 || contentOf(t, "in.csv") != returningTrace {
		t.Errorf("failed commands left %v, or changed a file", files)
	}
}

// A limit on the size of files makes writes fail as a full disk does.
func TestFullDiskLeavesOldFilesWhole(t *testing.T) {
	t.Chdir(t.TempDir())
	const line = "sweep --duration 5 --csv out.csv --html out.html --svg ."
	if got := invoke(t, "", line); got.status != 0 {
		t.Fatalf("%+v", got)
	}
	files := func() map[string]string {
		contents := map[string]string{}
		for _, entry := range must(os.ReadDir(".")) {
			contents[entry.Name()] = contentOf(t, entry.Name())
		}
		return contents
	}
	before := files()
	cmd := exec.Command("sh", "-c", `ulimit -f 1 && exec "$0" `+line+" --seed 2", must(os.Executable()))
	cmd.Env = append(os.Environ(), clitest.AsCommand)
	output, err := cmd.CombinedOutput()
	if err == nil || !strings.Contains(string(output), "write out.csv: file too large") {
		t.Errorf("%v: %s", err, output)
	}
	if !maps.Equal(files(), before) {
		t.Error("the files have changed")
	}
}

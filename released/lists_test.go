package released

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var record = flag.String("record", "", "write today's lists into this new folder of testdata")

// wantKept fails for each line of a release's list that today's list lacks.
func wantKept(t *testing.T, list string, today []string) {
	t.Helper()
	today = slices.Compact(slices.Sorted(slices.Values(today)))
	if *record != "" {
		check(t, os.MkdirAll(filepath.Join("testdata", *record), 0o755))
		file, err := os.OpenFile(filepath.Join("testdata", *record, list), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		check(t, err)
		_, err = file.WriteString(strings.Join(today, "\n") + "\n")
		check(t, err)
		check(t, file.Close())
	}
	for _, path := range stored(t, list) {
		for line := range strings.Lines(contentOf(t, path)) {
			if _, found := slices.BinarySearch(today, strings.TrimSuffix(line, "\n")); !found {
				t.Errorf("%s: gone or changed: %s", path, line)
			}
		}
	}
}

// stored returns the path of a file in each release that has it.
func stored(t *testing.T, name string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join("testdata", "*", name))
	if len(paths) == 0 {
		t.Fatalf("no release has %s: %v", name, err)
	}
	return paths
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fieldsOf lists the path and type of each field of a JSON value. The items of an
// array share its path.
func fieldsOf(path string, value any) []string {
	var lines []string
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			lines = append(lines, fieldsOf(path+"."+key, member)...)
		}
		return lines
	case []any:
		for _, item := range value {
			lines = append(lines, fieldsOf(path+"[]", item)...)
		}
	case nil:
		return nil // A later release may know the value.
	}
	return append(lines, fmt.Sprintf("%s %T", path, value))
}

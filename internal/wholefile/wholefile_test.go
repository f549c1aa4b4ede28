package wholefile

import (
	"os"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLinksAndModesStay(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("private", []byte("old"), 0o600))
	must(t, os.Symlink("private", "link"))
	must(t, Write(File{"link", []byte("new")}, File{os.DevNull, []byte("new")}))
	content, _ := os.ReadFile("private")
	info, err := os.Stat("private")
	must(t, err)
	if target, _ := os.Readlink("link"); target != "private" || string(content) != "new" || info.Mode().Perm() != 0o600 {
		t.Errorf("the link leads to %q, and the file has %q and mode %v", target, content, info.Mode())
	}
}

func TestOneFailureReplacesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("kept", []byte("old"), 0o600))
	must(t, Check("fresh"))
	err := Write(File{"kept", []byte("new")}, File{"nowhere/file", nil})
	if err == nil || !strings.Contains(err.Error(), "write nowhere/file: no such") {
		t.Errorf("got %v", err)
	}
	content, _ := os.ReadFile("kept")
	if entries, _ := os.ReadDir("."); len(entries) != 1 || string(content) != "old" {
		t.Errorf("the directory has %v, and the file %q", entries, content)
	}
}

package sandbox

import (
	"os"
	"path/filepath"
	"testing"
)

func TestNextRunClearsOnlyAbandonedDirectories(t *testing.T) {
	// The name of t.TempDir is too long for a run directory's parent.
	parent, err := os.MkdirTemp("/tmp", "rundir")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(parent)
	t.Setenv("TMPDIR", parent)
	start := func() *runDir {
		d, err := makeRunDir()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = d.remove() })
		return d
	}
	running, killed := start(), start()
	checkout := filepath.Join(parent, "ovs-lru-main")
	if err := os.Mkdir(checkout, 0o700); err != nil {
		t.Fatal(err)
	}
	_ = killed.lock.Close() // as the kernel does when a process is killed

	start()
	for path, want := range map[string]bool{running.path: true, checkout: true, killed.path: false} {
		if _, err := os.Stat(path); (err == nil) != want {
			t.Errorf("%s: got %v, want it kept: %t", path, err, want)
		}
	}
}

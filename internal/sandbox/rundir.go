package sandbox

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	runDirPrefix = "ovs-lru-"
	// lockName marks a directory as a sandbox's. The sandbox holds a lock on that
	// file, which the kernel releases however its process ends.
	lockName = "ovs-lru-sandbox.lock"
	// maxTempDir leaves room, in the 108 bytes of a socket address, for the run
	// directory and a socket's name.
	maxTempDir = 50
)

// runDir holds a sandbox's sockets, logs and database.
type runDir struct {
	path string
	lock *os.File
}

// makeRunDir makes a run directory, and clears those of processes that were killed.
func makeRunDir() (*runDir, error) {
	parent := os.TempDir()
	if len(parent) > maxTempDir || !filepath.IsAbs(parent) {
		parent = "/tmp"
	}
	clearAbandoned(parent)
	path, err := os.MkdirTemp(parent, runDirPrefix)
	if err != nil {
		return nil, fmt.Errorf("make run directory: %w", err)
	}
	// The file gets its name only once it is locked, or another run could take
	// this directory for an abandoned one.
	d := &runDir{path: path}
	if d.lock, err = os.CreateTemp(path, ""); err == nil {
		err = errors.Join(tryLock(d.lock), os.Rename(d.lock.Name(), filepath.Join(path, lockName)))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("lock run directory: %w", err), d.remove())
	}
	return d, nil
}

func tryLock(f *os.File) error { return unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB) }

// remove may be called more than once.
func (d *runDir) remove() error {
	defer d.lock.Close()
	return os.RemoveAll(d.path)
}

// clearAbandoned removes this user's run directories whose lock nobody holds.
// What it cannot remove does no harm to a new run, so it reports nothing.
func clearAbandoned(parent string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), runDirPrefix) || !entry.IsDir() {
			continue
		}
		path := filepath.Join(parent, entry.Name())
		var stat unix.Stat_t
		if unix.Lstat(path, &stat) != nil || int(stat.Uid) != os.Geteuid() {
			continue
		}
		if lock, err := os.OpenFile(filepath.Join(path, lockName), os.O_RDWR, 0); err == nil {
			if tryLock(lock) == nil {
				_ = os.RemoveAll(path)
			}
			_ = lock.Close()
		}
	}
}

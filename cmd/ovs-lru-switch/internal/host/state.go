package host

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"ovs-lru/internal/wholefile"
)

// unfinishedFile exists during a restart, and names the switch to put back if that is cut short.
func (h *Host) unfinishedFile() string { return filepath.Join(h.stateDir, "unfinished-restart") }

// snapshotDir exists for as long as a switch may need to be filled from it.
func (h *Host) snapshotDir() string  { return filepath.Join(h.tempDir, "ovs-lru-tables") }
func (h *Host) snapshotFile() string { return filepath.Join(h.snapshotDir(), "snapshot.json") }

// writeState writes a file that must be there after a power cut.
func (h *Host) writeState(path, text string) error {
	if err := os.MkdirAll(h.stateDir, 0o755); err != nil {
		return err
	}
	if err := wholefile.Write(wholefile.File{Path: path, Content: []byte(text)}); err != nil {
		return err
	}
	dir, err := os.Open(h.stateDir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func (h *Host) removeState(path string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	_ = os.Remove(h.stateDir) // Fails unless it is empty.
	return nil
}

func (h *Host) writeSnapshot(s *snapshot) error {
	content, err := json.Marshal(s)
	if err == nil {
		err = os.MkdirAll(h.snapshotDir(), 0o700)
	}
	if err != nil {
		return err
	}
	return wholefile.Write(wholefile.File{Path: h.snapshotFile(), Content: content})
}

// keep writes the tables of s where an operator can read them, and returns that folder.
func (h *Host) keep(s *snapshot) (string, error) {
	dir, err := os.MkdirTemp(h.tempDir, "ovs-lru-tables.")
	if err != nil {
		return "", err
	}
	var files []wholefile.File
	for name, t := range s.Bridges {
		files = append(files, wholefile.File{Path: filepath.Join(dir, name), Content: t.Requests()})
	}
	return dir, wholefile.Write(files...)
}

// readSnapshot returns an empty snapshot beside any error.
func (h *Host) readSnapshot() (*snapshot, error) {
	var s snapshot
	content, err := os.ReadFile(h.snapshotFile())
	if err == nil {
		err = json.Unmarshal(content, &s)
	}
	if err == nil && s.Version != snapshotVersion {
		err = fmt.Errorf("it is of version %d, not %d", s.Version, snapshotVersion)
	}
	if err != nil {
		return &snapshot{}, fmt.Errorf("read %s: %w", h.snapshotFile(), err)
	}
	return &s, nil
}

// readLine returns "" if the file cannot be read.
func readLine(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}

// resolve follows symbolic links as far as the file exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}

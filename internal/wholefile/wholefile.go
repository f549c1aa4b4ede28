// Package wholefile writes files so that a failure, such as a full disk, leaves
// the old content or none, and never a part of the new.
package wholefile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// File is the content that a path is to have.
type File struct {
	Path    string
	Content []byte
}

// Write replaces none of the files until all are on disk. A file keeps its
// permissions, and a symbolic link stays one. A device or a pipe cannot be
// replaced, so it is written to directly.
func Write(files ...File) error {
	var drafts []draft
	defer func() {
		for _, d := range drafts {
			d.discard()
		}
	}()
	for _, f := range files {
		d, err := prepare(f)
		if drafts = append(drafts, d); err != nil {
			return describe(f.Path, err)
		}
	}
	var failures []error
	for _, d := range drafts {
		failures = append(failures, describe(d.Path, d.commit()))
	}
	return errors.Join(failures...)
}

// Check says why Write could not replace path, without changing it.
func Check(path string) error {
	d, err := prepare(File{Path: path})
	d.discard()
	return describe(path, err)
}

// draft is a file that waits, under a temporary name, to replace its target.
type draft struct {
	File
	target, temporary string // both empty for a device or a pipe
}

func prepare(f File) (d draft, err error) {
	d.File = f
	old, _ := os.Stat(f.Path)
	switch {
	case old == nil:
	case old.IsDir():
		return d, syscall.EISDIR
	case !old.Mode().IsRegular():
		return d, nil
	default:
		// A rename would replace even a file that is protected from writing.
		const writable = 2
		if err := syscall.Access(f.Path, writable); err != nil {
			return d, err
		}
	}
	if d.target, err = resolve(f.Path); err != nil {
		return d, err
	}
	dir, _ := filepath.Split(d.target)
	out, err := os.OpenFile(dir+"."+rand.Text()+".tmp", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return d, err
	}
	d.temporary = out.Name()
	if old != nil {
		// Not every user may give a file away, and not every file system has modes.
		owner := old.Sys().(*syscall.Stat_t)
		_, _ = out.Chown(int(owner.Uid), int(owner.Gid)), out.Chmod(old.Mode().Perm())
	}
	if _, err = out.Write(f.Content); err == nil && len(f.Content) > 0 {
		err = out.Sync() // some file systems report a full disk only now
	}
	return d, cmp.Or(err, out.Close())
}

// resolve follows symbolic links, also to a file that does not exist yet.
func resolve(path string) (string, error) {
	const maxLinks = 40 // as in Linux
	for range maxLinks {
		next, err := os.Readlink(path)
		if err != nil {
			return path, nil //nolint:nilerr // it is no link
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(next) {
			next = dir + next
		}
		path = next
	}
	return "", syscall.ELOOP
}

func (d draft) commit() error {
	if d.temporary != "" {
		return os.Rename(d.temporary, d.target)
	}
	out, err := os.OpenFile(d.Path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = out.Write(d.Content)
	return cmp.Or(err, out.Close())
}

func (d draft) discard() {
	if d.temporary != "" {
		_ = os.Remove(d.temporary) // it is gone already if it was committed
	}
}

// describe names the file that the user asked for, and not the temporary one.
func describe(path string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	return fmt.Errorf("write %s: %w", path, err)
}

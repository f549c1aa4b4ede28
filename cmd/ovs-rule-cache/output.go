package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

func checkDistinct(output string, inputs ...string) error {
	info, _ := os.Stat(output)
	for _, input := range inputs {
		if other, _ := os.Stat(input); os.SameFile(info, other) {
			return fmt.Errorf("%s is an input; choose another name for the output", output)
		}
	}
	return nil
}

// replaceFile gives path the content that write makes. A reader of a regular
// file sees the old content or the new, never a part.
func replaceFile(path string, write func(io.Writer) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("write %s: %w", path, err)
		}
	}()
	target, mode := path, os.FileMode(0o666)
	if info, err := os.Stat(path); err == nil {
		if !info.Mode().IsRegular() {
			return writeFile(path, 0, 0, write)
		}
		if target, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
		mode = info.Mode()
	}
	temporary := fmt.Sprintf("%s.%s.tmp", target, rand.Text())
	if err = writeFile(temporary, os.O_CREATE|os.O_EXCL, mode, write); err == nil {
		err = os.Rename(temporary, target)
	}
	if err != nil {
		_ = os.Remove(temporary) // it may never have been made
	}
	return err
}

func writeFile(path string, flags int, mode os.FileMode, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|flags, mode)
	if err != nil {
		return errors.Unwrap(err) // without the temporary name
	}
	return errors.Join(write(file), file.Close())
}

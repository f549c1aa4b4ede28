package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"ovs-lru/internal/sandbox"
)

// namespace is a network namespace with no route out. It lasts until it is
// closed and nothing in it is left.
type namespace struct{ *os.File }

func newNamespace() (ns namespace, err error) {
	const own = "/proc/thread-self/ns/net"
	err = sandbox.InNamespace(own, func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace (this needs root): %w", err)
		}
		err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			ns.File, err = os.Open(own)
		}
		return err
	})
	return ns, err
}

func (ns namespace) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.Fd()) }

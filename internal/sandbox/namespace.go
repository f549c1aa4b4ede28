package sandbox

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// InNamespace runs f on a thread of its own, in the network namespace at the
// path netns if that is not empty. The sockets that f opens and the processes
// that it starts stay there.
func InNamespace(netns string, f func() error) error {
	done := make(chan error)
	go func() {
		// The thread is unlocked only once it is home again. It must go home,
		// since the runtime cannot discard it if it is the main thread.
		runtime.LockOSThread()
		if netns == "" {
			defer runtime.UnlockOSThread()
			done <- f()
			return
		}
		home, err := os.Open("/proc/thread-self/ns/net")
		if err != nil {
			done <- err
			return
		}
		defer home.Close()
		if err = enter(netns); err == nil {
			err = f()
		}
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
		done <- err
	}()
	return <-done
}

func enter(netns string) error {
	file, err := os.Open(netns)
	if err != nil {
		return fmt.Errorf("open network namespace: %w", err)
	}
	defer file.Close()
	if err := unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("enter network namespace %s (this needs root): %w", netns, err)
	}
	return nil
}

// Package fault describes what went wrong with a daemon, and what to try.
package fault

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
)

// Fault is an error with a summary in fixed words. The log has a line each time
// that the summary changes, while the error itself may differ at each attempt.
type Fault struct {
	Summary string
	Err     error
}

func (f Fault) Error() string { return f.Err.Error() }
func (f Fault) Unwrap() error { return f.Err }

// Errorf returns a Fault whose error is formatted as by fmt.Errorf.
func Errorf(summary, format string, args ...any) error {
	return Fault{summary, fmt.Errorf(format, args...)}
}

// Unreachable adds what to try to an error in talking to a daemon. flags are
// those that say where the daemon is.
func Unreachable(summary string, err error, daemon, flags string) error {
	remedy := "check that " + flags + " leads to " + daemon + ", and read its log"
	switch {
	case errors.Is(err, fs.ErrPermission):
		remedy = "run the agent as the user that owns Open vSwitch's sockets, or in their group"
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		remedy = "start " + daemon + " or, if it is running, check " + flags
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, syscall.EAGAIN):
		remedy = daemon + " does not answer: restart it if it hangs, or raise --timeout"
	}
	return Errorf(summary, "%w; %s", err, remedy)
}

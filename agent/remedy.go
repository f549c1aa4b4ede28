package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"syscall"
)

// fault is an error with a summary in fixed words. The log has a line each time
// that the summary changes, while the error itself may differ at each attempt.
type fault struct {
	summary string
	err     error
}

func (f fault) Error() string { return f.err.Error() }
func (f fault) Unwrap() error { return f.err }

func faultf(summary, format string, args ...any) error {
	return fault{summary, fmt.Errorf(format, args...)}
}

// connectionFailed tells a broken connection from a peer that talks nonsense.
func connectionFailed(err error) bool {
	_, network := errors.AsType[*net.OpError](err)
	return network || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// withRemedy adds what to try to an error in talking to a daemon. flags are
// those that say where the daemon is.
func withRemedy(err error, daemon, flags string) error {
	remedy := "check that " + flags + " leads to " + daemon + ", and read its log"
	switch {
	case errors.Is(err, fs.ErrPermission):
		remedy = "run the agent as the user that owns Open vSwitch's sockets, or in their group"
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		remedy = "start " + daemon + " or, if it is running, check " + flags
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, syscall.EAGAIN):
		remedy = daemon + " does not answer: restart it if it hangs, or raise --timeout"
	}
	return fmt.Errorf("%w; %s", err, remedy)
}

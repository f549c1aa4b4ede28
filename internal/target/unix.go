package target

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"

	"golang.org/x/sys/unix"
)

// DialUnix connects to the socket at path, which may be longer than a socket
// address can hold.
func DialUnix(ctx context.Context, path string) (net.Conn, error) {
	if len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return new(net.Dialer).DialContext(ctx, "unix", path)
	}
	// An open descriptor gives the socket a short name under /proc.
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd) //nolint:errcheck // nothing was written
	conn, err := new(net.Dialer).DialContext(ctx, "unix", fmt.Sprintf("/proc/self/fd/%d", fd))
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		failure.Addr = &net.UnixAddr{Net: "unix", Name: path}
	}
	return conn, err
}

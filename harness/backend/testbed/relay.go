package testbed

import (
	"context"
	"fmt"
	"net"
	"os"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ovs-lru/internal/openflow"
)

// relay passes OpenFlow messages between a switch's side and a controller's.
type relay struct {
	toSwitch, toController *openflow.Conn
}

// filter sees a message before it is passed on, and may edit or keep it.
type filter func(m openflow.Message) (pass bool, err error)

func newRelay(toSwitch, toController net.Conn) relay {
	return relay{openflow.NewConn(toSwitch), openflow.NewConn(toController)}
}

// run agrees on the version that the controller prefers, calls ready, and then
// relays until ctx ends or either side fails. It closes both connections.
func (r relay) run(ctx context.Context, up, down filter, ready func()) error {
	closeBoth := func() { _, _ = r.toSwitch.Close(), r.toController.Close() }
	defer closeBoth()
	if err := r.toController.Handshake(ctx, openflow.Version10, openflow.Version13); err != nil {
		return fmt.Errorf("greet the controller: %w", err)
	}
	if err := r.toSwitch.Handshake(ctx, r.toController.Version()); err != nil {
		return fmt.Errorf("greet the switch: %w", err)
	}
	ready()
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, closeBoth)
	group.Go(func() error { return pump("switch", r.toSwitch, r.toController, up) })
	group.Go(func() error { return pump("controller", r.toController, r.toSwitch, down) })
	return group.Wait()
}

func pump(sender string, from, to *openflow.Conn, inspect filter) error {
	for {
		m, err := from.Read()
		if err != nil {
			return fmt.Errorf("the %s's OpenFlow connection ended: %w", sender, err)
		}
		pass, err := inspect(m)
		if err != nil {
			return err
		}
		if pass {
			err = to.Write(m)
		}
		if err == nil && !from.Ready() {
			err = to.Flush()
		}
		if err != nil {
			return fmt.Errorf("pass on the %s's message: %w", sender, err)
		}
	}
}

// pipe returns the ends of a connection inside this process. Unlike net.Pipe it
// has a buffer, which peers that both open with a hello need.
func pipe() (ends [2]net.Conn, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return ends, fmt.Errorf("make a socket pair: %w", err)
	}
	a, b := os.NewFile(uintptr(fds[0]), "pipe"), os.NewFile(uintptr(fds[1]), "pipe")
	defer a.Close()
	defer b.Close()
	if ends[0], err = net.FileConn(a); err != nil {
		return ends, err
	}
	if ends[1], err = net.FileConn(b); err != nil {
		_ = ends[0].Close()
	}
	return ends, err
}

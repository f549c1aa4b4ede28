package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ovs-lru/internal/target"
	"ovs-lru/internal/unixctl"
)

var (
	pause  = unixctl.Command{"revalidator/pause"}
	resume = unixctl.Command{"revalidator/resume"}

	// Entries expire after each round of the revalidators. No command starts a
	// round, and the next may be half a second of real time away, but a change
	// to the tunnel neighbour cache starts one and does nothing else here.
	round = []unixctl.Command{{"tnl/neigh/set", "none", "192.0.2.1", "02:00:00:00:00:01"}, {"tnl/neigh/flush"}, {"revalidator/wait"}}

	// A switch with several revalidators can hang if it is told to exit before they
	// have all woken from a pause. After a round, they have.
	release = append([]unixctl.Command{resume}, round...)
)

// Sweep makes the switch revalidate its datapath flows and expire entries now,
// and waits until it has. It needs a bridge.
func (s *Sandbox) Sweep(ctx context.Context) error {
	if p := s.process(Switch); p != nil && p.held.Load() {
		return s.letOneRoundThrough(ctx)
	}
	_, err := s.Batch(ctx, slices.Concat(round, turns(1))...)
	return err
}

// HoldSweeps stops the switch from sweeping except once in each Sweep or Warp,
// or lets it again. It needs a bridge. While sweeps are held, do nothing that
// empties the datapath, such as to change a bridge's controller or delete the
// bridge: the switch would hang.
func (s *Sandbox) HoldSweeps(ctx context.Context, hold bool) error {
	p := s.process(Switch)
	if p != nil && p.held.Swap(hold) == hold {
		return nil
	}
	commands := release
	if hold {
		commands = []unixctl.Command{pause}
	}
	_, err := s.Batch(ctx, slices.Concat(commands, turns(1))...)
	return err
}

// letOneRoundThrough resumes paused revalidators, and pauses them again before a second round.
//
// Open vSwitch 3.1.0 pauses within a round, which goes on when it resumes. Releases since
// October 2023 pause between rounds, and start none if the next pause comes before their threads
// have woken. So a second connection waits for the round, and the gap before the pause grows
// until one has run.
func (s *Sandbox) letOneRoundThrough(ctx context.Context) error {
	waiter, err := target.DialUnix(ctx, s.ControlSocket(Switch))
	if err != nil {
		return err
	}
	defer waiter.Close()
	if _, err := io.WriteString(waiter, `{"id":1,"method":"revalidator/wait","params":[]}`); err != nil {
		return err
	}
	// In these turns the switch reads that request, and tells the revalidators of the latest
	// flow-mods. In the one after the pause it answers.
	commands := append(turns(2), resume)
	for gap := 20 * time.Microsecond; gap < time.Minute; gap *= 2 {
		if _, err := s.Batch(ctx, slices.Concat(commands, []unixctl.Command{pause}, turns(1))...); err != nil {
			return err
		}
		if done, err := hasInput(waiter.(*net.UnixConn)); done || err != nil {
			return err
		}
		if _, err := s.Batch(ctx, resume); err != nil {
			return err
		}
		time.Sleep(gap)
		commands = nil
	}
	return fmt.Errorf("the revalidators of %s start no round", Switch)
}

// hasInput reports whether a read would return at once.
func hasInput(conn *net.UnixConn) (bool, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return false, err
	}
	var queued int
	var ioctlErr error
	err = raw.Control(func(fd uintptr) { queued, ioctlErr = unix.IoctlGetInt(int(fd), unix.SIOCINQ) })
	return queued > 0, errors.Join(err, ioctlErr)
}

// Package sandbox runs a private ovsdb-server and ovs-vswitchd, with their own
// run directory, and leaves nothing behind. A system Open vSwitch is never
// touched.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// Datapath is a bridge's datapath_type.
type Datapath string

// The datapaths that a sandbox can use.
const (
	Dummy     Datapath = "dummy"  // no real interfaces and no root
	Userspace Datapath = "netdev" // real interfaces, forwarded by ovs-vswitchd
	Kernel    Datapath = "system" // real interfaces; needs the openvswitch module
)

// ErrUnpatched marks the error of [Sandbox.RequirePatched].
var ErrUnpatched = errors.New("the switch lacks the retention patches")

// Options describe a sandbox. The zero value is the switch that [Find] finds,
// on the dummy datapath, with its clock stopped.
type Options struct {
	// Prefix holds sbin/ovs-vswitchd. If empty, Find chooses it.
	Prefix string
	// Datapath is Dummy if empty.
	Datapath Datapath
	// Netns is the path of the network namespace for ovs-vswitchd, such as
	// /proc/PID/ns/net. A real datapath requires one.
	Netns string
	// RealTime lets the dummy datapath's clock run. A real datapath's always does.
	RealTime bool
	// MovableClock lets time/warp move a real datapath's running clock forward.
	MovableClock bool
	// NoFlowCache keeps flows out of the datapath, so that every packet meets
	// the OpenFlow tables as they are now and is counted at once.
	NoFlowCache bool
}

// Sandbox is a running pair of daemons. Its methods are safe for concurrent
// use, except that Kill, Restart and Close must not overlap each other.
type Sandbox struct {
	options Options
	dir     *runDir

	mu        sync.Mutex
	processes map[Daemon]*process
	faults    []error          // of processes that are gone
	captured  map[string]int64 // bytes already read of each dummy port's capture
}

// Start starts both daemons, with no bridge. ctx bounds only the start; the
// daemons run until Close, or until this process ends.
func Start(ctx context.Context, options Options) (*Sandbox, error) {
	if options.Datapath == "" {
		options.Datapath = Dummy
	}
	if options.Datapath != Dummy && options.Netns == "" {
		return nil, fmt.Errorf("the %s datapath needs a network namespace of its own", options.Datapath)
	}
	var err error
	if options.Prefix, err = Find(options.Prefix); err != nil {
		return nil, err
	}
	dir, err := makeRunDir()
	if err != nil {
		return nil, err
	}
	s := &Sandbox{options: options, dir: dir, processes: map[Daemon]*process{}, captured: map[string]int64{}}
	if err := s.boot(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Sandbox) boot(ctx context.Context) error {
	schema, err := locate(s.options.Prefix, "share/openvswitch/vswitch.ovsschema")
	if err != nil {
		return err
	}
	if _, err := s.run(ctx, "ovsdb-tool", "create", s.DBFile(), schema); err != nil {
		return err
	}
	if err := s.launch(ctx, Database); err != nil {
		return err
	}
	setup := []string{"--no-wait", "init"}
	if s.options.NoFlowCache {
		setup = append(setup, "--", "set", "Open_vSwitch", ".", "other_config:flow-limit=0")
	}
	if _, err := s.Vsctl(ctx, setup...); err != nil {
		return err
	}
	return s.launch(ctx, Switch)
}

// launch starts a daemon and waits until it serves.
func (s *Sandbox) launch(ctx context.Context, daemon Daemon) error {
	path, err := locate(s.options.Prefix, "sbin/"+string(daemon))
	if err != nil {
		return err
	}
	// The control socket has its usual name, with the process id, so that
	// programs find it through the pid file as they would on a real host.
	cmd := exec.Command(path, "--pidfile", "--log-file", "-vconsole:err", "-vsyslog:off")
	cmd.Dir, cmd.Env = s.dir.path, s.Env()
	netns := ""
	if daemon == Database {
		cmd.Args = append(cmd.Args, "--remote=p"+s.DB(), s.DBFile())
	} else {
		cmd.Args = append(cmd.Args, s.switchArgs()...)
		netns = s.options.Netns
	}
	p, err := spawn(daemon, cmd, s.dir.path, netns)
	if err != nil {
		return err
	}
	if err := p.connect(ctx, s.socketOf(p)); err != nil {
		_ = p.kill() // err already says what went wrong.
		return err
	}
	s.mu.Lock()
	s.processes[daemon] = p
	s.mu.Unlock()
	if daemon == Database {
		return nil
	}

	// ovs-vsctl returns once the switch has applied a change, and with it the
	// rest of its configuration.
	change := fmt.Sprintf("external_ids:switch-pid=%d", cmd.Process.Pid)
	if _, err := s.Vsctl(ctx, "set", "Open_vSwitch", ".", change); err != nil {
		return err
	}
	if s.options.Datapath == Dummy && !s.options.RealTime {
		_, err = s.Appctl(ctx, "time/stop")
	}
	return err
}

func (s *Sandbox) switchArgs() []string {
	args := []string{s.DB()}
	if s.options.Datapath != Kernel {
		args = append(args, "--disable-system")
	}
	if s.options.Datapath == Dummy {
		args = append(args, "--enable-dummy=override", "--disable-system-route")
	} else if s.options.MovableClock {
		args = append(args, "--enable-dummy")
	}
	return args
}

// Prefix returns the prefix of the running switch.
func (s *Sandbox) Prefix() string { return s.options.Prefix }

// Dir returns the run directory: sockets, pid files, logs and the database.
func (s *Sandbox) Dir() string { return s.dir.path }

// DB returns the database's address, as "unix:PATH".
func (s *Sandbox) DB() string { return "unix:" + filepath.Join(s.dir.path, "db.sock") }

// DBFile returns the path of the database file.
func (s *Sandbox) DBFile() string { return filepath.Join(s.dir.path, "conf.db") }

// OpenFlowSocket returns the path of a bridge's management socket. It speaks
// OpenFlow, but sends asynchronous messages only after a SET_CONFIG with a
// non-zero miss_send_len.
func (s *Sandbox) OpenFlowSocket(bridge string) string {
	return filepath.Join(s.dir.path, bridge+".mgmt")
}

// ControlSocket returns the path of a daemon's control socket, which changes
// when it restarts, or "" while it is down.
func (s *Sandbox) ControlSocket(daemon Daemon) string {
	if p := s.process(daemon); p != nil {
		return s.socketOf(p)
	}
	return ""
}

func (s *Sandbox) socketOf(p *process) string {
	return filepath.Join(s.dir.path, fmt.Sprintf("%s.%d.ctl", p.name, p.cmd.Process.Pid))
}

// PID returns a daemon's process id, or 0 while it is down.
func (s *Sandbox) PID(daemon Daemon) int {
	if p := s.process(daemon); p != nil {
		return p.cmd.Process.Pid
	}
	return 0
}

// Log returns what a daemon has logged so far.
func (s *Sandbox) Log(daemon Daemon) string {
	return readText(filepath.Join(s.dir.path, string(daemon)+".log"))
}

// Env returns this process's environment, changed so that Open vSwitch's
// programs, and scripts that run them, use the sandbox.
func (s *Sandbox) Env() []string {
	path := []string{filepath.Join(s.options.Prefix, "bin"), filepath.Join(s.options.Prefix, "sbin"), os.Getenv("PATH")}
	return append(os.Environ(), "PATH="+strings.Join(path, ":"),
		"OVS_RUNDIR="+s.dir.path, "OVS_LOGDIR="+s.dir.path, "OVS_DBDIR="+s.dir.path, "OVS_SYSCONFDIR="+s.dir.path,
		"OVS_SYSLOG_METHOD=null")
}

// RequirePatched returns an error that wraps [ErrUnpatched] unless the running
// switch has retention.
func (s *Sandbox) RequirePatched(ctx context.Context) error {
	commands, err := s.Appctl(ctx, "list-commands")
	if err != nil {
		return err
	}
	if !strings.Contains(commands, "retention/stats") {
		return fmt.Errorf("%s/sbin/ovs-vswitchd: %w; run \"make ovs\" or name the prefix of a patched build",
			s.options.Prefix, ErrUnpatched)
	}
	return nil
}

func (s *Sandbox) process(daemon Daemon) *process {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.processes[daemon]
}

// retire ends a daemon, if it runs, and keeps any fault for Close.
func (s *Sandbox) retire(daemon Daemon, end func(*process) error) {
	p := s.process(daemon)
	if p == nil {
		return
	}
	err := end(p)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.processes, daemon)
	s.faults = append(s.faults, err)
}

// Kill ends a daemon as a crash would. Close does not count that as a fault.
func (s *Sandbox) Kill(daemon Daemon) { s.retire(daemon, (*process).kill) }

// Restart kills a daemon if it runs, and starts it on the same database. A
// switch whose clock is stopped reconnects to a new database only after Warp.
func (s *Sandbox) Restart(ctx context.Context, daemon Daemon) error {
	s.Kill(daemon)
	return s.launch(ctx, daemon)
}

// Close stops the daemons and removes the run directory. It reports a daemon
// that crashed, exited with a non-zero status or printed a sanitizer report.
// A second call does nothing.
func (s *Sandbox) Close() error {
	s.retire(Switch, func(p *process) error { return p.stop(s.socketOf(p), "--cleanup") })
	s.retire(Database, func(p *process) error { return p.stop(s.socketOf(p)) })
	s.mu.Lock()
	defer s.mu.Unlock()
	err := errors.Join(append(s.faults, s.dir.remove())...)
	s.faults = nil
	return err
}

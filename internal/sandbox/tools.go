package sandbox

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"ovs-lru/internal/unixctl"
)

const toolTimeout = 2 * time.Minute

// Command prepares one of Open vSwitch's programs, such as "ovs-ofctl", to run
// against the sandbox.
func (s *Sandbox) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	path, err := locate(s.options.Prefix, "bin/"+program)
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = s.Env()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err != nil {
		cmd.Path, cmd.Err = program, err
	}
	return cmd
}

func (s *Sandbox) run(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, toolTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := s.Command(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := runPinned(cmd); err != nil {
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return stdout.String(), fmt.Errorf("%s %s: %w: %s",
			program, strings.Join(args, " "), err, strings.TrimSpace(stderr.String()))
	}
	return stdout.String(), nil
}

// runPinned runs cmd from a thread that outlives it, as Pdeathsig requires.
func runPinned(cmd *exec.Cmd) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return cmd.Run()
}

// Vsctl runs ovs-vsctl and returns its output.
func (s *Sandbox) Vsctl(ctx context.Context, args ...string) (string, error) {
	return s.run(ctx, "ovs-vsctl", args...)
}

// Ofctl runs ovs-ofctl and returns its output. It speaks OpenFlow 1.3, unless
// args has a -O option of its own.
func (s *Sandbox) Ofctl(ctx context.Context, args ...string) (string, error) {
	return s.run(ctx, "ovs-ofctl", append([]string{"-O", "OpenFlow13", "--no-names"}, args...)...)
}

// Appctl runs a control command of ovs-vswitchd and returns its output.
func (s *Sandbox) Appctl(ctx context.Context, name string, args ...string) (string, error) {
	outputs, err := s.Batch(ctx, append(unixctl.Command{name}, args...))
	if err != nil {
		return "", err
	}
	return outputs[0], nil
}

// Batch pipelines control commands to ovs-vswitchd, as [unixctl.Client.Batch]
// does. All calls share one connection, so one that is cancelled half way
// fails the later ones too.
func (s *Sandbox) Batch(ctx context.Context, commands ...unixctl.Command) ([]string, error) {
	p := s.process(Switch)
	if p == nil {
		return nil, fmt.Errorf("%s is not running", Switch)
	}
	return p.control.Batch(ctx, commands...)
}

// AddBridge adds a bridge in secure fail mode, so with an empty flow table.
// On the dummy datapath it gets the ports that AddPort would add for 1 to ports.
// Each of settings is a column of the Bridge table as ovs-vsctl sets it, such
// as "other_config:retain-tables=0".
func (s *Sandbox) AddBridge(ctx context.Context, bridge string, ports int, settings ...string) error {
	if ports > 0 && s.options.Datapath != Dummy {
		return fmt.Errorf("add bridge %s: the %s datapath has no dummy ports", bridge, s.options.Datapath)
	}
	args := append([]string{
		"add-br", bridge, "--", "set", "Bridge", bridge,
		"datapath_type=" + string(s.options.Datapath), "fail_mode=secure", "other_config:disable-in-band=true",
	}, settings...)
	for port := 1; port <= ports; port++ {
		args = append(args, s.addPortArgs(bridge, port)...)
	}
	_, err := s.Vsctl(ctx, args...)
	return err
}

// Reconfigure returns once the switch has applied the whole database afresh.
//
// Call it after a bridge has connected to its controller. Open vSwitch 3.1 ignores
// inactivity_probe until then, so that a jump of the clock can drop the connection.
func (s *Sandbox) Reconfigure(ctx context.Context) error {
	_, err := s.Vsctl(ctx, "set", "Open_vSwitch", ".", "external_ids:reconfigured="+rand.Text())
	return err
}

// LimitTable gives a table a flow_limit. When it is full the switch evicts an
// entry if evict is set, and otherwise refuses the add.
func (s *Sandbox) LimitTable(ctx context.Context, bridge string, table, limit int, evict bool) error {
	policy := "refuse"
	if evict {
		policy = "evict"
	}
	_, err := s.Vsctl(ctx,
		"--", "--id=@t", "create", "Flow_Table", "flow_limit="+strconv.Itoa(limit), "overflow_policy="+policy,
		"--", "set", "Bridge", bridge, fmt.Sprintf("flow_tables:%d=@t", table))
	return err
}

package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"ovs-lru/internal/sandbox"
)

const ovnSchemas = "/usr/share/ovn"

// chassis is a host with its own switch and ovn-controller.
type chassis struct {
	*sandbox.Sandbox
	netns namespace
}

// network is two chassis joined by Geneve, their pods, and OVN's databases.
type network struct {
	contender
	chassis []*chassis
	pods    []pod

	// ctx ends with the run, or with a daemon, so that no command waits for a dead one.
	ctx     context.Context
	abort   context.CancelCauseFunc
	daemons sync.WaitGroup
	opened  []io.Closer

	surveying    *exec.Cmd
	surveyOutput bytes.Buffer

	failedCalls, oneOffsSent, oneOffsArrived atomic.Int64
}

func (n *network) database(name string) string {
	return "unix:" + filepath.Join(n.chassis[0].Dir(), name+".sock")
}

// command prepares a program to run with a chassis's run directory.
func (n *network) command(c *chassis, args ...string) *exec.Cmd {
	// By way of env, which looks for the program in the PATH of the switch's build.
	cmd := exec.CommandContext(n.ctx, "env", args...)
	cmd.Dir = c.Dir()
	cmd.Env = append(c.Env(), "OVN_RUNDIR="+c.Dir(), "OVN_LOGDIR="+c.Dir(), "OVN_SYSCONFDIR="+c.Dir(),
		"OVN_NB_DB="+n.database("nb"), "OVN_SB_DB="+n.database("sb"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func (n *network) run(netns namespace, args ...string) error {
	return sandbox.InNamespace(netns.path(), func() error {
		if output, err := n.command(n.chassis[0], args...).CombinedOutput(); err != nil {
			return fmt.Errorf("%.200s: %w: %s", strings.Join(args, " "), cmp.Or(context.Cause(n.ctx), err), output)
		}
		return nil
	})
}

func (n *network) shell(netns namespace, format string, args ...any) error {
	return n.run(netns, "sh", "-ec", fmt.Sprintf(format, args...))
}

// nbctl runs a script of ovn-nbctl commands, one a line, as one transaction.
// An argument with spaces stands between bars.
func (n *network) nbctl(script string, options ...string) error {
	args := append([]string{"ovn-nbctl", "--timeout=600"}, options...)
	for line := range strings.Lines(script) {
		args = append(args, "--")
		for i, part := range strings.Split(line, "|") {
			if i%2 == 1 {
				args = append(args, part)
			} else {
				args = append(args, strings.Fields(part)...)
			}
		}
	}
	return n.run(n.chassis[0].netns, args...)
}

// daemon runs a program on a chassis until the run ends.
func (n *network) daemon(c *chassis, args ...string) error {
	cmd := n.command(c, args...)
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := sandbox.InNamespace(c.netns.path(), cmd.Start); err != nil {
		return err
	}
	n.daemons.Go(func() {
		_ = cmd.Wait() // Any end is a fault, and the state says which it was.
		n.abort(fmt.Errorf("%s ended (%v): %s", args[0], cmd.ProcessState, output.Bytes()[max(0, output.Len()-2000):]))
	})
	return nil
}

func (n *network) newNamespace() (namespace, error) {
	ns, err := newNamespace()
	if err == nil {
		n.opened = append(n.opened, ns)
	}
	return ns, err
}

func (n *network) addChassis(datapath sandbox.Datapath) error {
	netns, err := n.newNamespace()
	if err != nil {
		return err
	}
	s, err := sandbox.Start(n.ctx, sandbox.Options{Prefix: n.prefix, Datapath: datapath, Netns: netns.path()})
	if err != nil {
		return err
	}
	c := &chassis{s, netns}
	n.chassis, n.opened = append(n.chassis, c), append(n.opened, s)
	if err := s.AddBridge(n.ctx, "br-int", 0); err != nil {
		return err
	}
	return n.configure(c)
}

func (n *network) startCentral() error {
	c := n.chassis[0]
	for _, name := range []string{"nb", "sb"} {
		file := filepath.Join(c.Dir(), name+".db")
		if err := n.run(c.netns, "ovsdb-tool", "create", file, filepath.Join(ovnSchemas, "ovn-"+name+".ovsschema")); err != nil {
			return fmt.Errorf("%w; 'ci/install ovn' installs OVN", err)
		}
		if err := n.daemon(c, "ovsdb-server", "--remote=p"+n.database(name), file); err != nil {
			return err
		}
		if err := n.shell(c.netns, "until [ -S %s.sock ]; do sleep 0.1; done", name); err != nil {
			return err
		}
	}
	if err := n.daemon(c, "ovn-northd", "--ovnnb-db="+n.database("nb"), "--ovnsb-db="+n.database("sb")); err != nil {
		return err
	}
	// ovn-controller 23.03 may die if it starts before ovn-northd has set up the databases.
	return n.nbctl("sync", "--wait=sb")
}

// join gives a chassis its tunnel endpoint on the link "wire", and starts its ovn-controller.
func (n *network) join(number int, datapath sandbox.Datapath) error {
	c, address, device := n.chassis[number], fmt.Sprint("192.0.2.", 1+number), "wire"
	if datapath == sandbox.Userspace {
		// Its tunnels start and end on a bridge's own port.
		device = "br-phy"
		if err := c.AddBridge(n.ctx, device, 0, "fail_mode=standalone", "--", "add-port", device, "wire"); err != nil {
			return err
		}
	}
	if err := n.shell(c.netns, "ip link set lo up; ip link set wire up; ip address add %s/24 dev %s; ip link set %[2]s up", address, device); err != nil {
		return err
	}
	_, err := c.Vsctl(n.ctx, "set", "Open_vSwitch", ".", fmt.Sprint("external_ids:system-id=chassis", number),
		"external_ids:ovn-remote="+strconv.Quote(n.database("sb")), "external_ids:ovn-encap-type=geneve",
		"external_ids:ovn-encap-ip="+address, "external_ids:ovn-bridge-datapath-type="+string(datapath))
	if err != nil {
		return err
	}
	return n.daemon(c, "ovn-controller", c.DB())
}

// plug connects a new namespace to the pod's chassis.
func (n *network) plug(id podID) (pod, error) {
	netns, err := n.newNamespace()
	if err != nil {
		return pod{}, err
	}
	c := n.chassis[id.node()]
	err = n.run(c.netns, "ip", "link", "add", id.name(), "up", "type", "veth", "peer", "name", "eth0", "address", id.mac(), "netns", netns.path())
	if err != nil {
		return pod{}, err
	}
	// The userspace datapath does not complete checksums.
	err = n.shell(netns, "ethtool -K eth0 tx off; ip address add %s/24 dev eth0; ip link set eth0 up; ip route add 10.0.0.0/8 via %s",
		id.address(), gateway(id.node()))
	if err != nil {
		return pod{}, err
	}
	_, err = c.Vsctl(n.ctx, "add-port", "br-int", id.name(), "--", "set", "Interface", id.name(), "external_ids:iface-id="+id.name())
	return pod{id, netns}, err
}

func (n *network) unplug(id podID) error {
	c := n.chassis[id.node()]
	if _, err := c.Vsctl(n.ctx, "del-port", id.name()); err != nil {
		return err
	}
	return n.run(c.netns, "ip", "link", "delete", id.name())
}

// build returns once the pods of the two chassis can call each other.
func (n *network) build(datapath sandbox.Datapath) error {
	for range nodes {
		if err := n.addChassis(datapath); err != nil {
			return err
		}
	}
	if err := n.startCentral(); err != nil {
		return err
	}
	if err := n.run(n.chassis[0].netns, "ip", "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", n.chassis[1].netns.path()); err != nil {
		return err
	}
	var allUp strings.Builder
	for id := range podID(podCount) {
		p, err := n.plug(id)
		if err == nil {
			err = n.serve(p)
		}
		if err != nil {
			return err
		}
		n.pods = append(n.pods, p)
		fmt.Fprintf(&allUp, "wait-until Logical_Switch_Port %s up=true\n", id.name())
	}
	if err := errors.Join(n.nbctl(clusterScript(), "--wait=sb"), n.join(0, datapath), n.join(1, datapath)); err != nil {
		return err
	}
	if err := errors.Join(n.nbctl(allUp.String()), n.nbctl("sync", "--wait=hv")); err != nil {
		return err
	}
	return n.awaitTunnel()
}

// close frees what the network holds. Its context must have ended.
func (n *network) close() error {
	n.daemons.Wait()
	var faults []error
	for _, opened := range slices.Backward(n.opened) {
		faults = append(faults, opened.Close())
	}
	return errors.Join(faults...)
}

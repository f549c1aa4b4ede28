package mininet

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/topology"
)

// python is the distribution's interpreter, for which Mininet is installed.
const python = "/usr/bin/python3"

//go:embed network.py
var script string

// network is a running Mininet. Its process is the first of a process
// namespace, so that the kernel ends every host with it, and with the hosts go
// their network namespaces and interfaces.
type network struct {
	cmd   *exec.Cmd
	stdin io.WriteCloser // closes by itself if bench is killed, which ends the script

	// The paths of network namespaces.
	switches string
	hosts    []string
}

// The JSON that network.py reads. A link holds arguments of Mininet.addLink.
type (
	networkPlan struct {
		Switches []string   `json:"switches"`
		Hosts    []hostPlan `json:"hosts"`
		Links    []linkPlan `json:"links"`
	}
	hostPlan struct {
		Name string `json:"name"`
		IP   string `json:"ip"`
	}
	linkPlan struct {
		Node1 string `json:"node1"`
		Port1 int    `json:"port1"`
		MAC1  string `json:"addr1,omitempty"`
		Node2 string `json:"node2"`
		Port2 int    `json:"port2"`
	}
)

func hostName(host int) string { return "h" + strconv.Itoa(host+1) }

func planNetwork(t *topology.Topology) networkPlan {
	var plan networkPlan
	for sw := range t.Switches {
		plan.Switches = append(plan.Switches, testbed.BridgeName(sw))
	}
	for host := range t.Hosts() {
		plan.Hosts = append(plan.Hosts, hostPlan{hostName(host), topology.IP(host).String() + "/8"})
		plan.Links = append(plan.Links, linkPlan{
			Node1: hostName(host), MAC1: topology.MAC(host).String(),
			Node2: testbed.BridgeName(t.SwitchOf(host)), Port2: t.HostPort(host),
		})
	}
	for _, l := range t.Links {
		plan.Links = append(plan.Links, linkPlan{
			Node1: testbed.BridgeName(l[0]), Port1: t.LinkPort(l[0], l[1]),
			Node2: testbed.BridgeName(l[1]), Port2: t.LinkPort(l[1], l[0]),
		})
	}
	return plan
}

// pythonCommand runs code in new namespaces, out of reach of the terminal's Ctrl-C.
//
// Mininet tells ip where to put a link by a process id, which newer releases of ip
// look up in /proc. In the machine's /proc that id is some other process, so the
// code gets a /proc that shows only the run.
func pythonCommand(code string) *exec.Cmd {
	cmd := exec.Command("unshare", "--mount-proc", python, "-I", "-c", code)
	cmd.Dir = "/"
	// Mininet needs ifconfig, which a user's own PATH may not reach.
	cmd.Env = append(os.Environ(), "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID, Setpgid: true}
	return cmd
}

// checkMachine says why Mininet cannot run here, or returns nil.
func checkMachine() error {
	if os.Geteuid() != 0 {
		return errors.New("the mininet back end needs root; run it with sudo, or use --backend warp")
	}
	if !ownProc() {
		return errors.New("the mininet back end finds its hosts in /proc, which here shows another process namespace or none; " +
			"mount it afresh (unshare --mount-proc), or use --backend warp")
	}
	output, err := pythonCommand(`import mininet.node, shutil
assert all(map(shutil.which, ["mnexec", "ifconfig", "ip"])), "mnexec, ifconfig or ip is missing"`).CombinedOutput()
	switch {
	case errors.Is(err, os.ErrPermission):
		return errors.New("the mininet back end needs to make namespaces, which this machine or container forbids; use --backend warp")
	case bytes.HasPrefix(output, []byte("unshare:")):
		return fmt.Errorf("the mininet back end cannot mount a /proc of its own (%s); in a chroot, bind-mount the root on itself, or use --backend warp",
			lastLine(string(output)))
	case err != nil:
		return fmt.Errorf("the mininet back end cannot load Mininet (%s); run \"apt-get install mininet\", or use --backend warp",
			lastLine(err.Error()+"\n"+string(output)))
	}
	return nil
}

// ownProc reports whether /proc numbers processes as this process does. The line
// NSpid has an id for each namespace from that of /proc down to this process's own.
func ownProc() bool {
	status, _ := os.ReadFile("/proc/self/status")
	return bytes.Contains(status, fmt.Appendf(nil, "\nNSpid:\t%d\n", os.Getpid()))
}

func startNetwork(ctx context.Context, t *topology.Topology) (*network, error) {
	n := &network{cmd: pythonCommand(script)}
	var stderr bytes.Buffer
	n.cmd.Stderr = &stderr
	stdout, err := n.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if n.stdin, err = n.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := n.cmd.Start(); err != nil {
		return nil, fmt.Errorf("start Mininet: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = n.cmd.Process.Kill() })()
	var hostPIDs []int
	if err = json.NewEncoder(n.stdin).Encode(planNetwork(t)); err == nil {
		err = json.NewDecoder(stdout).Decode(&hostPIDs)
	}
	if err == nil {
		process := fmt.Sprintf("/proc/%d", n.cmd.Process.Pid)
		n.switches = process + "/ns/net"
		for _, pid := range hostPIDs {
			n.hosts = append(n.hosts, fmt.Sprintf("%s/root/proc/%d/ns/net", process, pid))
		}
		return n, nil
	}
	n.stop()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, fmt.Errorf("start Mininet: %s", lastLine(err.Error()+"\n"+stderr.String()))
}

// stop returns when every process of the network is gone.
func (n *network) stop() {
	_ = n.cmd.Process.Kill() // Fails only if it has ended.
	_ = n.cmd.Wait()         // Reports the signal.
}

func lastLine(text string) string {
	text = strings.TrimSpace(text)
	return text[strings.LastIndexByte(text, '\n')+1:]
}

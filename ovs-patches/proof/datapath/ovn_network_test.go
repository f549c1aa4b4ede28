package datapath

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	ovnSchemas      = "/usr/share/ovn"
	logicalSwitches = 3
	hostsPerSwitch  = 4

	servicePort = 7000
	// The ACLs also allow every other port from here on. Telling those apart
	// takes a datapath flow for each, as a long list of services would.
	firstOneOffPort = 20001
)

// ovnHost is a network namespace behind a logical port.
type ovnHost struct {
	netns   string
	address netip.Addr
}

// ovnNetwork is one OVN chassis with its own databases. Logical switches with
// stateful ACLs are joined by a router. Nothing in it has a route out.
type ovnNetwork struct {
	*subject
	netns string
	hosts []ovnHost

	// ctx ends with the test, or with a daemon, so that no command waits for a dead one.
	ctx   context.Context
	abort context.CancelCauseFunc
}

// newNamespace returns the process id and path of a network namespace that
// lasts until the test ends.
func newNamespace(t testing.TB) (pid, path string) {
	holder := exec.Command("cat")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	input, err := holder.StdinPipe()
	must(t, err)
	if err := holder.Start(); err != nil {
		sandboxtest.Missing(t, fmt.Errorf("make a network namespace (this needs root): %w", err))
	}
	t.Cleanup(func() {
		_ = input.Close()
		_ = holder.Wait()
	})
	pid = strconv.Itoa(holder.Process.Pid)
	path = "/proc/" + pid + "/ns/net"
	must(t, sandbox.InNamespace(path, func() error {
		err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if os.IsNotExist(err) {
			return nil
		}
		return err
	}))
	return pid, path
}

func (n *ovnNetwork) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(n.ctx, args[0], args[1:]...)
	cmd.Dir = n.Dir()
	cmd.Env = append(n.Env(), "OVN_RUNDIR="+n.Dir(), "OVN_LOGDIR="+n.Dir(), "OVN_SYSCONFDIR="+n.Dir(),
		"OVN_NB_DB="+n.database("nb"), "OVN_SB_DB="+n.database("sb"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func (n *ovnNetwork) database(name string) string {
	return "unix:" + filepath.Join(n.Dir(), name+".sock")
}

func (n *ovnNetwork) run(netns string, args ...string) {
	n.t.Helper()
	must(n.t, sandbox.InNamespace(netns, func() error {
		if output, err := n.command(args...).CombinedOutput(); err != nil {
			return fmt.Errorf("%.200s: %w: %s", strings.Join(args, " "), cmp.Or(context.Cause(n.ctx), err), output)
		}
		return nil
	}))
}

// daemon runs a program until the test ends.
func (n *ovnNetwork) daemon(args ...string) {
	cmd := n.command(args...)
	must(n.t, sandbox.InNamespace(n.netns, cmd.Start))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		err := cmd.Wait()
		n.abort(fmt.Errorf("%s ended: %w", args[0], err))
	}()
	n.t.Cleanup(func() { <-ended })
}

func (n *ovnNetwork) startDaemons(datapath sandbox.Datapath) {
	for _, name := range []string{"nb", "sb"} {
		n.run(n.netns, filepath.Join(n.Prefix(), "bin/ovsdb-tool"), "create", name+".db", filepath.Join(ovnSchemas, "ovn-"+name+".ovsschema"))
		n.daemon(filepath.Join(n.Prefix(), "sbin/ovsdb-server"), "--remote=p"+n.database(name), filepath.Join(n.Dir(), name+".db"))
		sandboxtest.Eventually(n.t, "OVN's database", func() bool {
			_, err := os.Stat(filepath.Join(n.Dir(), name+".sock"))
			return err == nil
		})
	}
	n.vsctl("set", "Open_vSwitch", ".", "external_ids:system-id=chassis", "external_ids:ovn-remote="+strconv.Quote(n.database("sb")),
		"external_ids:ovn-encap-type=geneve", "external_ids:ovn-encap-ip=127.0.0.1", "external_ids:ovn-bridge-datapath-type="+string(datapath))
	must(n.t, n.AddBridge(n.t.Context(), "br-int", 0))
	n.daemon("ovn-northd", "--ovnnb-db="+n.database("nb"), "--ovnsb-db="+n.database("sb"))
	// ovn-controller 23.03 may die if it starts before ovn-northd has set up the databases.
	n.run(n.netns, "ovn-nbctl", "--timeout=600", "--wait=sb", "sync")
	n.daemon("ovn-controller", n.DB())
}

// addHost plugs a new host into logical switch sw, and returns the ovn-nbctl
// commands for its logical port.
func (n *ovnNetwork) addHost(sw, number int) string {
	name := fmt.Sprintf("h%d-%d", sw, number)
	mac := fmt.Sprintf("02:00:00:00:%02x:%02x", sw, number)
	pid, netns := newNamespace(n.t)
	host := ovnHost{netns, netip.AddrFrom4([4]byte{10, 0, byte(sw), byte(number)})}
	n.hosts = append(n.hosts, host)

	n.run(n.netns, "ip", "link", "add", name, "up", "type", "veth", "peer", "name", "eth0", "address", mac, "netns", pid)
	// The userspace datapath does not complete checksums.
	n.run(netns, "sh", "-ec", fmt.Sprintf("ethtool -K eth0 tx off; ip address add %s/24 dev eth0; ip link set eth0 up; "+
		"ip route add 10.0.0.0/16 via 10.0.%d.254", host.address, sw))
	n.vsctl("add-port", "br-int", name, "--", "set", "Interface", name, "external_ids:iface-id="+name)
	return fmt.Sprintf("lsp-add s%d %s\nlsp-set-addresses %[2]s|%[3]s %[4]s\nlsp-set-port-security %[2]s|%[3]s %[4]s\n", sw, name, mac, host.address)
}

func newOVNNetwork(t testing.TB, policy string, datapath sandbox.Datapath) *ovnNetwork {
	for program, debianPackage := range map[string]string{"ovn-northd": "ovn-central", "ovn-controller": "ovn-host", "ethtool": "ethtool"} {
		if _, err := exec.LookPath(program); err != nil {
			sandboxtest.Missing(t, fmt.Sprintf("%s is missing: install %s", program, debianPackage))
		}
	}
	_, netns := newNamespace(t)
	n := &ovnNetwork{subject: newSubject(t, policy, sandbox.Options{Datapath: datapath, Netns: netns}), netns: netns}
	n.ctx, n.abort = context.WithCancelCause(t.Context())
	n.startDaemons(datapath)

	var oneOffs []string
	for i := range *oneOffPorts {
		oneOffs = append(oneOffs, strconv.Itoa(firstOneOffPort+2*i))
	}
	// One command a line. What follows a bar is its last argument, spaces and all.
	script := "lr-add router\n"
	for sw := 1; sw <= logicalSwitches; sw++ {
		script += fmt.Sprintf(`ls-add s%[1]d
lrp-add router r%[1]d 02:00:00:00:%02[1]x:fe 10.0.%[1]d.254/24
lsp-add s%[1]d up%[1]d
lsp-set-type up%[1]d router
lsp-set-addresses up%[1]d router
lsp-set-options up%[1]d router-port=r%[1]d
acl-add s%[1]d from-lport 1000 ip4 allow-related
acl-add s%[1]d to-lport 1000 ip4 drop
acl-add s%[1]d to-lport 1002 outport=="up%[1]d" allow-related
acl-add s%[1]d to-lport 1001 udp.dst==%[2]d&&ip4 allow-related
`, sw, servicePort)
		for number := 1; number <= hostsPerSwitch; number++ {
			script += n.addHost(sw, number)
		}
	}
	script += "acl-add s1 to-lport 1001 udp.dst=={" + strings.Join(oneOffs, ",") + "}&&ip4 allow-related\n"

	args := []string{"ovn-nbctl", "--timeout=600", "--wait=sb"}
	for line := range strings.Lines(script) {
		words, last, found := strings.Cut(strings.TrimSpace(line), "|")
		args = append(append(args, "--"), strings.Fields(words)...)
		if found {
			args = append(args, last)
		}
	}
	n.run(n.netns, args...)
	for sw := 1; sw <= logicalSwitches; sw++ {
		for number := 1; number <= hostsPerSwitch; number++ {
			n.run(n.netns, "ovn-nbctl", "--timeout=600", "wait-until", "Logical_Switch_Port", fmt.Sprintf("h%d-%d", sw, number), "up=true")
		}
	}
	n.run(n.netns, "ovn-nbctl", "--timeout=600", "--wait=hv", "sync")
	return n
}

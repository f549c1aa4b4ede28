package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ovs-lru/internal/cli"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const beCommandEnv = "FLOW_CACHE_TEST_BE_COMMAND"

// TestMain lets a test start the command in another network namespace.
func TestMain(m *testing.M) {
	if os.Getenv(beCommandEnv) != "" {
		cli.Main(rootCommand())
	}
	sandboxtest.Isolate()
	m.Run()
}

// namespace is the id of a process that holds a network namespace.
type namespace int

// here is the namespace of the test itself.
const here namespace = 0

func newNamespace(t *testing.T) namespace {
	holder := exec.CommandContext(t.Context(), "sleep", "600")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if err := holder.Start(); err != nil {
		sandboxtest.Missing(t, fmt.Errorf("a network namespace needs root: %w", err))
	}
	t.Cleanup(func() { _ = holder.Wait() })
	return namespace(holder.Process.Pid)
}

func (n namespace) path() string { return fmt.Sprintf("/proc/%d/ns/net", n) }

func (n namespace) command(ctx context.Context, args ...string) *exec.Cmd {
	if n != here {
		args = append([]string{"nsenter", "--net=" + n.path()}, args...)
	}
	return exec.CommandContext(ctx, args[0], args[1:]...)
}

func (n namespace) run(t *testing.T, script string) {
	t.Helper()
	if out, err := n.command(t.Context(), "sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
}

// start runs a program until the test ends, and returns a way to read its log.
func (n namespace) start(t *testing.T, args ...string) (log func() string) {
	file := must(os.Create(filepath.Join(t.TempDir(), "log")))
	cmd := n.command(t.Context(), args...)
	cmd.Stderr, cmd.Env = file, append(os.Environ(), beCommandEnv+"=1")
	must(0, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Wait(), file.Close() })
	return func() string { return string(must(os.ReadFile(file.Name()))) }
}

// TestInBandController has a bridge whose only way to its controller is its own port.
func TestInBandController(t *testing.T) {
	t.Parallel()
	const controller, proxy = "tcp:192.0.2.2:6653", "tcp:127.0.0.1:6654"
	ctx, near, far := t.Context(), newNamespace(t), newNamespace(t)
	near.run(t, fmt.Sprintf("ip link set lo up; ip link add uplink up type veth peer name eth0 netns %d", far))
	far.run(t, "ip link set lo up; ip address add 192.0.2.2/24 dev eth0; ip link set eth0 up; ethtool -K eth0 tx off")
	far.start(t, "ovs-testcontroller", "--unixctl=none", "-vsyslog:off", "ptcp:6653")
	ovs := sandboxtest.Stock(t, sandbox.Options{Datapath: sandbox.Userspace, Netns: near.path()})
	must(0, ovs.AddBridge(ctx, "br0", 0, "other_config:disable-in-band=false", "--", "add-port", "br0", "uplink"))
	near.run(t, "ip address add 192.0.2.1/24 dev br0; ip link set br0 up")
	connects := func(how, target string) {
		t.Helper()
		must(ovs.Vsctl(ctx, "set-controller", "br0", target))
		sandboxtest.Eventually(t, "the switch to connect "+how, func() bool {
			return strings.Contains(ovs.Log(sandbox.Switch), target+": connected")
		})
	}
	connects("without the proxy", controller)

	must(ovs.Vsctl(ctx, "del-controller", "br0"))
	near.run(t, "ip neighbour flush dev br0; ip ntable change name arp_cache dev br0 retrans 100") // so that a dial fails soon
	log := near.start(t, os.Args[0], "--listen="+proxy, "--controller="+controller, "--web.listen-address=")
	sandboxtest.Eventually(t, "a warning at start", func() bool { return strings.Contains(log(), "may be in-band") })
	must(ovs.Vsctl(ctx, "set-controller", "br0", proxy))
	sandboxtest.Eventually(t, "a refusal that says why", func() bool {
		_, refusal, _ := strings.Cut(log(), "turned a switch away")
		return strings.Contains(refusal, inBandAdvice("br0"))
	})

	farLog := far.start(t, os.Args[0], "--listen=tcp:192.0.2.2:6654", "--controller=tcp:127.0.0.1:6653", "--web.listen-address=")
	sandboxtest.Eventually(t, "the proxy to listen", func() bool { return strings.Contains(farLog(), "listening") })
	connects("as the refusal advises", "tcp:192.0.2.2:6654")
	sandboxtest.Eventually(t, "caching", func() bool { return strings.Contains(farLog(), "msg=caching") })
	if strings.Contains(farLog(), "in-band") {
		t.Errorf("a needless warning:\n%s", farLog())
	}
}

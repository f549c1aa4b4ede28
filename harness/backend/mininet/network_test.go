package mininet

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/topology"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// inside reports whether this is a second run of the test, which unshare has started
// with these flags after a shell command. If it is the first, inside makes that run.
func inside(t *testing.T, command string, flags ...string) bool {
	t.Helper()
	const mark = "OVS_LRU_TEST_INSIDE"
	if os.Getenv(mark) != "" {
		return true
	}
	if err := checkMachine(); err != nil {
		sandboxtest.Missing(t, err)
	}
	args := append(flags, "sh", "-ec", command+`; exec "$@"`, "sh", os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd := exec.CommandContext(t.Context(), "unshare", args...)
	cmd.Env = append(os.Environ(), mark+"=1")
	if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS") {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

// Around this run, the low numbers that Mininet's processes get are also the ids of
// other processes, and the names of other network namespaces.
func TestLinksStayInTheRun(t *testing.T) {
	t.Parallel()
	const others = `mount -n -t tmpfs none /run; for i in $(seq 40); do sleep 600 >&- 2>&- & done
		ip netns add other; for i in $(seq 40); do ln -s other /run/netns/$i; done`
	if !inside(t, others, "--net", "--pid", "--fork", "--mount-proc") {
		return
	}
	single, err := topology.Load("single")
	if err != nil {
		t.Fatal(err)
	}
	n, err := startNetwork(t.Context(), single)
	if err != nil {
		t.Fatal(err)
	}
	defer n.stop()
	for host, netns := range n.hosts {
		for netns, link := range map[string]string{netns: hostName(host) + "-eth0", n.switches: testbed.PortName(0, single.HostPort(host))} {
			err := sandbox.InNamespace(netns, func() error {
				_, err := net.InterfaceByName(link)
				return err
			})
			if err != nil {
				t.Errorf("%s is not in %s: %v", link, netns, err)
			}
		}
	}
	if len(n.hosts) != single.Hosts() {
		t.Errorf("%d hosts, want %d", len(n.hosts), single.Hosts())
	}
}

func TestAnotherNamespacesProcIsRefused(t *testing.T) {
	t.Parallel()
	if !inside(t, "true", "--pid", "--fork") {
		return
	}
	if err := checkMachine(); err == nil || !strings.Contains(err.Error(), "another process namespace") {
		t.Errorf("got %v", err)
	}
}

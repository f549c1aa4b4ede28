package datapath

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	bridge = "br0"
	period = 500 * time.Millisecond

	idleOutTime = 12 * time.Second // a little over max-idle

	// In place of a policy:
	stock = "stock" // the unpatched switch
	long  = "long"  // the same with max-idle=300000
	ours  = "ours"  // retention with its defaults

	// pairPipeline makes one datapath flow for each IP pair.
	pairPipeline = "ip,actions=move:ip_src->reg0,move:ip_dst->reg1,output:1"
)

var policies = []string{"lru", "alfe", "density"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// subject is a switch under test. Its methods end the test on an error.
type subject struct {
	*sandbox.Sandbox
	t      testing.TB
	policy string

	offered int64 // packets given to send
}

// newSubject starts a switch with the given keys of the Open_vSwitch table's
// other_config, and retains datapath flows unless policy is stock or long.
func newSubject(t testing.TB, policy string, options sandbox.Options, keys ...string) *subject {
	t.Helper()
	s := &subject{t: t, policy: policy}
	var own []string
	switch policy {
	case stock:
	case long:
		own = []string{"max-idle=300000"}
	case ours:
		own = []string{retention.KeyDatapath + "=true"}
	default:
		own = []string{retention.KeyDatapath + "=true", retention.KeyDatapathPolicy + "=" + policy}
	}
	if s.patched() {
		s.Sandbox = sandboxtest.Patched(t, options)
	} else {
		s.Sandbox = sandboxtest.Stock(t, options)
	}
	if keys = append(own, keys...); len(keys) > 0 {
		s.set(keys...)
	}
	return s
}

// newHeldSubject also adds a bridge with dummy ports. Its clock is stopped, and
// its revalidators run only in round.
func newHeldSubject(t testing.TB, policy string, ports int, keys ...string) *subject {
	t.Helper()
	s := newSubject(t, policy, sandbox.Options{}, keys...)
	must(t, s.AddBridge(t.Context(), bridge, ports))
	must(t, s.HoldSweeps(t.Context(), true))
	return s
}

func (s *subject) patched() bool { return s.policy != stock && s.policy != long }

func (s *subject) set(keys ...string) {
	s.t.Helper()
	args := []string{"set", "Open_vSwitch", "."}
	for _, key := range keys {
		args = append(args, "other_config:"+key)
	}
	s.vsctl(args...)
}

func (s *subject) vsctl(args ...string) {
	s.t.Helper()
	_, err := s.Vsctl(s.t.Context(), args...)
	must(s.t, err)
}

func (s *subject) ofctl(args ...string) string {
	s.t.Helper()
	output, err := s.Ofctl(s.t.Context(), args...)
	must(s.t, err)
	return output
}

// ofctlFile runs a command of ovs-ofctl that reads its lines from a file.
func (s *subject) ofctlFile(command, bridge string, lines ...string) {
	s.t.Helper()
	file := filepath.Join(s.Dir(), "lines.txt")
	must(s.t, os.WriteFile(file, []byte(strings.Join(lines, "\n")), 0o600))
	s.ofctl("-O", "OpenFlow15", command, bridge, file)
}

// connect opens an OpenFlow connection of the kind that ovs-ofctl and OVN use.
func (s *subject) connect(version openflow.Version) *openflow.Conn {
	s.t.Helper()
	socket, err := net.Dial("unix", s.OpenFlowSocket(bridge))
	must(s.t, err)
	conn := openflow.NewConn(socket)
	s.t.Cleanup(func() { _ = conn.Close() })
	must(s.t, conn.Handshake(s.t.Context(), version))
	return conn
}

func (s *subject) appctl(name string, args ...string) string {
	s.t.Helper()
	output, err := s.Appctl(s.t.Context(), name, args...)
	must(s.t, err)
	return output
}

func (s *subject) inject(port int, frames ...[]byte) {
	s.t.Helper()
	must(s.t, s.Inject(s.t.Context(), bridge, port, frames...))
}

func (s *subject) advance(d time.Duration) {
	s.t.Helper()
	must(s.t, s.MoveClock(s.t.Context(), d))
}

func (s *subject) round() {
	s.t.Helper()
	must(s.t, s.Sweep(s.t.Context()))
}

// idleOut lets max-idle pass. A longer step than this would pass for a slow
// round, and lower the flow limit.
func (s *subject) idleOut() {
	s.t.Helper()
	for range idleOutTime / time.Second {
		s.advance(time.Second)
		s.round()
	}
}

func (s *subject) counts() sandbox.DatapathCounts {
	s.t.Helper()
	counts, err := s.DatapathCounts(s.t.Context())
	must(s.t, err)
	return counts
}

// stats returns what a patched switch reports of its one datapath.
func (s *subject) stats() retention.Datapath {
	s.t.Helper()
	stats, err := retention.ParseStats(s.appctl(retention.StatsCommand))
	must(s.t, err)
	for _, datapath := range stats.Datapaths {
		return datapath
	}
	s.t.Fatal("retention/stats reports no datapath")
	return retention.Datapath{}
}

// cpu returns the CPU time of the switch's threads whose names have the prefix.
func (s *subject) cpu(prefix string) time.Duration {
	s.t.Helper()
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", s.PID(sandbox.Switch)))
	must(s.t, err)
	var total time.Duration
	for _, thread := range threads {
		name, err := os.ReadFile(thread + "/comm")
		must(s.t, err)
		if !strings.HasPrefix(string(name), prefix) {
			continue
		}
		schedstat, err := os.ReadFile(thread + "/schedstat")
		must(s.t, err)
		var nanoseconds int64
		_, err = fmt.Sscan(string(schedstat), &nanoseconds)
		must(s.t, err)
		total += time.Duration(nanoseconds)
	}
	return total
}

// translations returns how many the switch has made. Its threads report their
// counts once a second, so the clock moves by that much.
func (s *subject) translations() int64 {
	s.t.Helper()
	s.advance(time.Second)
	s.round()
	s.round()
	var n int64
	_, err := fmt.Sscan(s.appctl("coverage/read-counter", "xlate_actions"), &n)
	must(s.t, err)
	return n
}

// atOnce runs f as a subtest for each name, all at the same time. t.Parallel
// would run one for each core, but a switch sleeps for 10 ms whenever its clock
// is moved, so these tests mostly wait.
func atOnce(t *testing.T, names []string, f func(t *testing.T, i int)) {
	t.Helper()
	var running sync.WaitGroup
	for i, name := range names {
		running.Go(func() {
			t.Run(name, func(t *testing.T) { f(t, i) })
		})
	}
	running.Wait()
}

package datapath

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

const (
	bridge = "br0"
	stock  = "stock" // in place of a policy: the unpatched switch
	period = 500 * time.Millisecond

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
}

// newSubject starts a switch with the given keys of the Open_vSwitch table's
// other_config, and retains datapath flows unless policy is stock.
func newSubject(t testing.TB, policy string, options sandbox.Options, keys ...string) *subject {
	t.Helper()
	s := &subject{t: t, policy: policy}
	if policy == stock {
		s.Sandbox = sandboxtest.Stock(t, options)
	} else {
		s.Sandbox = sandboxtest.Patched(t, options)
		s.set(retention.KeyDatapath+"=true", retention.KeyDatapathPolicy+"="+policy)
	}
	for _, key := range keys {
		s.set(key)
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
	for range 12 {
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

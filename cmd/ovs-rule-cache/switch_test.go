package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruletest"
)

var full = flag.Bool("full", false, "check 10,000 headers on sets of 10,000 rules, ClassBench's included if OVS_LRU_DATA is set")

// A bridge is br0 of a real switch, with the policy that it should follow.
type bridge struct {
	*sandbox.Sandbox
	t        *testing.T
	rules    string // the policy's path
	oracle   ruletest.Oracle
	capacity int
	random   *rand.Rand
}

// newBridge makes the switch itself refuse an entry beyond the capacity.
func newBridge(t *testing.T, policy string, capacity int) *bridge {
	b := &bridge{
		sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true, RealTime: true}), t,
		save(t, policy), ruletest.NewOracle(t, policy), capacity, rand.New(rand.NewPCG(1, 1)),
	}
	must(t, b.AddBridge(t.Context(), "br0", 1))
	must(t, b.LimitTable(t.Context(), "br0", 0, capacity, false))
	return b
}

func (b *bridge) args(more ...string) []string {
	return append([]string{"--rules", b.rules, "--actions=drop", "--capacity", strconv.Itoa(b.capacity)}, more...)
}

func (b *bridge) ofctl(args ...string) string {
	b.t.Helper()
	out, err := b.Ofctl(b.t.Context(), args...)
	must(b.t, err)
	return out
}

func (b *bridge) smallTable() []string {
	flows := slices.Sorted(strings.Lines(b.ofctl("--no-stats", "dump-flows", "br0", "table=0")))
	if len(flows) > b.capacity {
		b.t.Fatalf("%d entries in a table of %d", len(flows), b.capacity)
	}
	return flows
}

// lastCookie returns the last cookie in text that follows marker, or 0.
func lastCookie(text, marker string) (cookie uint64) {
	if i := strings.LastIndex(text, marker); i >= 0 {
		_, _ = fmt.Sscanf(text[i+len(marker):], "%x", &cookie) // 0 is a wrong answer too
	}
	return cookie
}

// probes returns packets at overlaps, half of them at those of cached rules,
// where a missing cover entry would show.
func (b *bridge) probes(n int) []ruletest.Packet {
	var cached []uint64
	for _, flow := range b.smallTable() {
		if cookie := lastCookie(flow, "cookie=0x"); cookie != 0 {
			cached = append(cached, cookie)
		}
	}
	return append(b.oracle.AtOverlaps(n/2, b.random, cached...), b.oracle.AtOverlaps(n-n/2, b.random)...)
}

// check traces packets through the switch, and returns how many table 0 handled.
func (b *bridge) check(packets []ruletest.Packet) (hits int) {
	b.t.Helper()
	var commands []unixctl.Command
	for _, p := range packets {
		commands = append(commands, unixctl.Command{"ofproto/trace", "br0", "in_port=1," + p.String()})
	}
	traces, err := b.Batch(b.t.Context(), commands...)
	must(b.t, err)
	for i, trace := range traces {
		if want := b.oracle.Position(packets[i]); lastCookie(trace, ", cookie 0x") != want {
			b.t.Fatalf("a packet of rule %d (%#x) goes astray:\n%s", want, want, trace)
		}
		if !strings.Contains(trace, "goto_table:1") && !strings.Contains(trace, "resubmit(,1)") {
			hits++
		}
	}
	return hits
}

// checkBothPaths checks n new probes, of which each table must get some.
func (b *bridge) checkBothPaths(when string, n int) {
	b.t.Helper()
	hits := b.check(b.probes(n))
	if b.t.Logf("%s: %d of %d headers ended in table 0", when, hits, n); hits == 0 || hits == n {
		b.t.Error("that tests only one table")
	}
}

// shiftTraffic sends packets of other rules than before.
func (b *bridge) shiftTraffic() {
	var frames [][]byte
	for _, p := range b.oracle.AtOverlaps(100, b.random) {
		frames = append(frames, p.Frame())
	}
	must(b.t, b.Inject(b.t.Context(), "br0", 1, frames...))
}

// killAt kills a new run when it has sent the message of an update for which
// fatal is true.
func (b *bridge) killAt(fatal func(openflow.Message) bool) {
	tap := newTap(b.t, b.Sandbox)
	defer tap.Close()
	run := startRun(b.t, b.Sandbox, b.args("--switch", "unix:"+tap.Addr().String())...)
	var killed atomic.Bool
	go func() {
		killed.Store(tap.serve(func(m openflow.Message) bool { return fatal(m) && run.Process.Kill() == nil }))
	}()
	sandboxtest.Eventually(b.t, "an update", func() bool {
		b.shiftTraffic()
		return killed.Load()
	})
	if err := run.Wait(); run.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGKILL {
		b.t.Fatalf("run ended with %v", err)
	}
}

func TestNoPacketIsMisclassified(t *testing.T) {
	if !*full {
		checkSwitch(t, rulegen.ClassBench(rulegen.Firewall, 500, 1), 100, 1000)
		return
	}
	t.Run("generated", func(t *testing.T) { checkSwitch(t, rulegen.ClassBench(rulegen.Firewall, 10_000, 1), 2000, 10_000) })
	for _, name := range ruletest.LargeSets {
		t.Run(name, func(t *testing.T) { checkSwitch(t, ruletest.Shared(t, name), 2000, 10_000) })
	}
}

func checkSwitch(t *testing.T, policy string, capacity, headers int) {
	b := newBridge(t, policy, capacity)
	tables := filepath.Join(t.TempDir(), "tables")
	s := plan(t, b.args("--output", tables)...)
	b.ofctl("-O", "OpenFlow10", "add-flows", "br0", tables) // the default, which has resubmit for goto_table
	if got := len(b.smallTable()); got != s.Entries {
		t.Errorf("the plan has %d entries and the switch %d", s.Entries, got)
	}
	b.checkBothPaths("after plan", headers)

	const rounds = 5
	const committed = `updates_total{result="committed"}`
	run := startRun(t, b.Sandbox, b.args("--switch", "br0", "--rule-metrics=false")...)
	run.await("up", 1)
	for range rounds {
		packets, updates := b.probes(headers/rounds), run.metric(committed)
		b.shiftTraffic()
		// The same packets are traced before, during and after the update.
		sandboxtest.Eventually(t, "an update", func() bool {
			updated := run.metric(committed) > updates
			b.check(packets)
			return updated
		})
	}
	t.Logf("while running: %v updates deleted %v entries", run.metric(committed), run.metric(`entry_changes_total{change="delete"}`))
	if refused := run.metric(`updates_total{result="refused"}`); refused != 0 {
		t.Errorf("the switch refused %v updates", refused)
	}
	must(t, run.Process.Signal(syscall.SIGTERM))
	must(t, run.Wait())

	before := b.smallTable()
	b.killAt(func(m openflow.Message) bool { // at the first add, which follows all the deletes
		bundled, err := openflow.ParseBundleAdd(m)
		if err != nil {
			return false
		}
		mod, err := openflow.ParseFlowMod(bundled.Message)
		return err == nil && mod.Command == openflow.FlowAdd
	})
	if !slices.Equal(b.smallTable(), before) {
		t.Error("half an update changed the table")
	}
	b.checkBothPaths("killed within a bundle", headers)

	b.killAt(func(m openflow.Message) bool {
		control, err := openflow.ParseBundleControl(m)
		return err == nil && control.Op == openflow.BundleCommit
	})
	b.checkBothPaths("killed at a commit", headers)
}

func TestDaemon(t *testing.T) {
	const udp = "@0.0.0.0/0 0.0.0.0/0 0 : 65535 0 : 65535 0x11/0xFF\n"
	b := newBridge(t, twoRules+udp, 2)
	b.Kill(sandbox.Switch)
	counters := filepath.Join(t.TempDir(), "counters.csv")
	run := startRun(t, b.Sandbox, b.args("--switch", "br0", "--counters", counters)...)
	if status, _ := run.Get("/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz gives %d without a switch", status)
	}
	must(t, b.Restart(t.Context(), sandbox.Switch))
	run.await("up", 1)

	frame := sandboxtest.Frame(t, 1, 2)
	must(t, b.Inject(t.Context(), "br0", 1, frame, frame))
	run.await(`rule_packets_total{rule="3"}`, 2)
	want := fmt.Sprintf("rule,line,packets,bytes,cached\n1,1,0,0,false\n2,2,0,0,false\n3,3,2,%d,true\n", 2*len(frame))
	sandboxtest.Eventually(t, "the counters file", func() bool {
		got, _ := os.ReadFile(counters)
		return string(got) == want
	})
	if s := plan(t, b.args("--weights", save(t, want))...); s.HitRatio != 1 {
		t.Errorf("a plan from the counters: %+v", s)
	}

	must(t, os.WriteFile(b.rules, []byte("@oops"), 0o600))
	must(t, run.Process.Signal(syscall.SIGHUP))
	run.await(`reloads_total{result="failed"}`, 1)
	must(t, os.WriteFile(b.rules, []byte(udp), 0o600))
	must(t, run.Process.Signal(syscall.SIGHUP))
	run.await(`reloads_total{result="ok"}`, 1)
	if rules, packets := run.metric("rules"), run.metric(`rule_packets_total{rule="1"}`); rules != 1 || packets != 2 {
		t.Errorf("%v rules after the reload, the first with %v packets", rules, packets)
	}

	_, page := run.Get("/metrics")
	must(t, run.Process.Signal(syscall.SIGTERM))
	must(t, run.Wait())
	if flows := b.smallTable(); len(flows) != 2 {
		t.Errorf("run left %q", flows)
	}
	if _, err := exec.LookPath("promtool"); err != nil {
		sandboxtest.Missing(t, err)
	}
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(page)
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestRunOverTCP(t *testing.T) {
	b := newBridge(t, twoRules, 4)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := listener.Addr().(*net.TCPAddr)
	must(t, listener.Close())
	_, err = b.Vsctl(t.Context(), "set-controller", "br0", fmt.Sprintf("ptcp:%d:127.0.0.1", address.Port))
	must(t, err)
	run := startRun(t, b.Sandbox, b.args("--switch", "tcp:"+address.String())...)
	run.await("up", 1)
	b.check(b.probes(20))

	b.Kill(sandbox.Switch)
	must(t, b.Restart(t.Context(), sandbox.Switch))
	run.await(`updates_total{result="committed"}`, 2)
	b.check(b.probes(20))
}

func TestDumpsLoadAgain(t *testing.T) {
	b := newBridge(t, twoRules, 10)
	must(t, b.AddBridge(t.Context(), "from", 3))
	b.ofctl("add-flows", "from", save(t, `priority=9,in_port=2,tcp,actions=enqueue:1:4
priority=8,in_port=1,ip,actions=mod_vlan_vid:5,2,3
priority=7,in_port=LOCAL,actions=3
priority=6,udp,actions=controller`))
	dump := func(table string) []string {
		text := b.ofctl("-O", "OpenFlow15", "--no-stats", "dump-flows", "from", table)
		return slices.Sorted(strings.Lines(regexp.MustCompile(`(cookie|table)=\w+, `).ReplaceAllString(text, "")))
	}
	want := dump("table=0")
	var saved []string
	for _, options := range []string{"-OOpenFlow10", "-OOpenFlow10 --names --no-stats", "-OOpenFlow13 --no-stats", "-OOpenFlow13 --names"} {
		saved = append(saved, save(t, b.ofctl(append(strings.Fields(options), "dump-flows", "from")...)))
	}
	for _, rules := range saved {
		tables := save(t, "")
		plan(t, "--rules", rules, "--capacity=10", "--output", tables)
		b.ofctl("del-flows", "from")
		b.ofctl("--names", "add-flows", "from", tables)
		if got := dump("table=1"); !slices.Equal(got, want) {
			t.Errorf("%s\nbecomes %q, want %q", read(t, rules), got, want)
		}
	}
	if _, stderr, _ := execute(t, "run", "--rules", saved[1], "--capacity=10", "--switch", b.OpenFlowSocket("br0")); !strings.Contains(stderr, "line 1 of the policy gives a port by name") {
		t.Errorf("run with port names: %s", stderr)
	}
}

package agent

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
	"go.uber.org/goleak"

	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a real switch whose bridge br0 retains in a table of 1000 slots.
type rig struct {
	*testing.T
	ovs *sandbox.Sandbox
}

func newRig(t *testing.T) rig {
	t.Helper()
	r := rig{t, sandboxtest.Patched(t, sandbox.Options{NoFlowCache: true})}
	r.addBridge("br0")
	return r
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) addBridge(name string) {
	r.Helper()
	r.check(r.ovs.AddBridge(r.Context(), name, 2, "other_config={retain-tables=0}"))
	r.check(r.ovs.LimitTable(r.Context(), name, 0, 1000, true))
}

func (r rig) vsctl(args ...string) string {
	r.Helper()
	out, err := r.ovs.Vsctl(r.Context(), args...)
	r.check(err)
	return strings.TrimSpace(out)
}

func (r rig) expectConfig(bridge, want string) {
	r.Helper()
	if got := r.vsctl("--bare", "--columns=other_config", "list", "Bridge", bridge); got != want {
		r.Fatalf("other_config of %s is %q, want %q", bridge, got, want)
	}
}

// retain adds the entries of some flows to br0, and lets them idle out.
func (r rig) retain(first, count int) {
	r.Helper()
	var flows strings.Builder
	for flow := first; flow < first+count; flow++ {
		fmt.Fprintf(&flows, "idle_timeout=1,ip,nw_src=10.0.%d.%d,actions=2\n", flow>>8, flow&255)
	}
	cmd := r.ovs.Command(r.Context(), "ovs-ofctl", "--bundle", "add-flows", "br0", "-")
	cmd.Stdin = strings.NewReader(flows.String())
	if out, err := cmd.CombinedOutput(); err != nil {
		r.Fatalf("add flows: %v: %s", err, out)
	}
	r.idle()
}

func (r rig) idle() {
	r.Helper()
	r.check(r.ovs.Sweep(r.Context()))
	r.check(r.ovs.Warp(r.Context(), 2*time.Second))
}

// mixedTraffic retains 400 flows that never come back, then 50 that do 5 times.
func (r rig) mixedTraffic() {
	r.Helper()
	r.retain(1, 400)
	r.retain(1001, 50)
	var frames [][]byte
	for flow := range 50 {
		frames = append(frames, sandboxtest.Frame(r, 1001+flow, 1))
	}
	for range 5 {
		r.check(r.ovs.Inject(r.Context(), "br0", 1, frames...))
		r.idle()
	}
}

func (r rig) table() retention.Table {
	r.Helper()
	reply, err := r.ovs.Appctl(r.Context(), retention.StatsCommand)
	r.check(err)
	stats, err := retention.ParseStats(reply)
	r.check(err)
	return stats.Bridges["br0"].Tables[0]
}

// testAgent is an agent with its log.
type testAgent struct {
	*Agent
	rig rig
	log *lockedBuffer
}

// start returns an agent that is closed when the test ends.
func (r rig) start(config Config) testAgent {
	r.Helper()
	log := &lockedBuffer{}
	config.RunDir, config.Log = r.ovs.Dir(), slog.New(slog.NewTextHandler(log, nil))
	if config.Timeout == 0 {
		config.Timeout = time.Minute
	}
	a, err := New(config)
	r.check(err)
	r.Cleanup(func() {
		_ = a.Close() // tests that care call it themselves
		if r.Failed() {
			r.Logf("the agent logged:\n%s", log)
		}
	})
	return testAgent{a, r, log}
}

func (a testAgent) step(now time.Duration) {
	a.rig.Helper()
	a.rig.check(a.Step(a.rig.Context(), now))
}

func (a testAgent) expectLog(text string, times int) {
	a.rig.Helper()
	if got := strings.Count(a.log.String(), text); got != times {
		a.rig.Errorf("%q was logged %d times, want %d", text, got, times)
	}
}

func (a testAgent) scrape() string {
	a.rig.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(a.Collector())
	families, err := registry.Gather()
	a.rig.check(err)
	var text strings.Builder
	for _, family := range families {
		_, err := expfmt.MetricFamilyToText(&text, family)
		a.rig.check(err)
	}
	return text.String()
}

func (a testAgent) expectMetrics(lines ...string) {
	a.rig.Helper()
	text := a.scrape()
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line+"\n") {
			a.rig.Fatalf("the metrics lack %s:\n%s", line, text)
		}
	}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

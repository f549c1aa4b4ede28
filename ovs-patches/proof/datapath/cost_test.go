package datapath

import (
	"encoding/binary"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

var flowCount = flag.Int("flows", 100000, "datapath flows in the cost benchmark")

// A dummy port gives up one frame in each turn of the switch's main loop, so
// many ports make the loop a smaller part of the cost.
const (
	inPorts    = 25
	portFrames = 100 // all that a dummy port's queue holds
	burst      = inPorts * portFrames
)

// newCostSubject returns a switch whose ports, unlike the sandbox's own, write
// no capture.
func newCostSubject(b *testing.B, policy string, keys ...string) *subject {
	s := newHeldSubject(b, policy, 0, append(keys, "retain-datapath-max-idle=0")...)
	var args []string
	for port := 1; port <= 1+inPorts; port++ {
		name := sandbox.PortName(bridge, port)
		args = append(args, "--", "add-port", bridge, name, "--", "set", "Interface", name, "type=dummy", fmt.Sprint("ofport_request=", port))
	}
	s.vsctl(args...)
	s.ofctl("add-flow", bridge, pairPipeline)
	s.round()
	s.appctl("upcall/set-flow-limit", "200000")
	b.Cleanup(func() { s.Kill(sandbox.Switch) }) // A clean exit would delete each flow first.
	return s
}

// burstCommands returns the commands that send a packet of each flow from first on.
func burstCommands(b *testing.B, first int) []unixctl.Command {
	const dstOffset = 30
	frame := sandboxtest.Frame(b, 1, 2)
	var commands []unixctl.Command
	for port := range inPorts {
		command := unixctl.Command{"netdev-dummy/receive", sandbox.PortName(bridge, 2+port)}
		for i := range portFrames {
			binary.BigEndian.PutUint32(frame[dstOffset:], uint32(10<<24+first+port*portFrames+i))
			command = append(command, hex.EncodeToString(frame))
		}
		commands = append(commands, command)
	}
	return commands
}

func (s *subject) forward(commands []unixctl.Command) {
	lookups := func() int64 {
		counts := s.counts()
		return counts.Hits + counts.Upcalls
	}
	want := lookups() + burst
	_, err := s.Batch(s.t.Context(), commands...)
	must(s.t, err)
	must(s.t, s.Turn(s.t.Context(), portFrames))
	sandboxtest.Eventually(s.t, "the burst to be forwarded", func() bool { return lookups() == want })
}

// memory returns the bytes of the switch's heap and stacks that are resident.
func (s *subject) memory() float64 {
	rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", s.PID(sandbox.Switch)))
	must(s.t, err)
	_, line, _ := strings.Cut(string(rollup), "Anonymous:")
	var kibibytes float64
	_, err = fmt.Sscan(line, &kibibytes)
	must(s.t, err)
	return kibibytes * 1024
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// BenchmarkCost sets a switch with many retained flows beside three others,
// which take turns with it: stock with as many live flows, that with retention
// on, and stock as it would be, with the idle flows gone.
func BenchmarkCost(b *testing.B) {
	const forever = "max-idle=100000000"
	n := *flowCount / burst * burst
	names := []string{"retained", "stock-live", "patched-live", "stock-empty"}
	subjects := []*subject{
		newCostSubject(b, "density"), newCostSubject(b, stock, forever),
		newCostSubject(b, "density", forever), newCostSubject(b, stock),
	}
	filled := subjects[:3]
	empty := make([]float64, len(filled))
	for i, s := range filled {
		empty[i] = s.memory()
		// Flows come and go first, so that the policy has a history to keep up.
		s.forward(burstCommands(b, n))
		s.round()
		s.ofctl("mod-flows", bridge, "ip,actions=move:eth_src[0..7]->reg2[0..7]")
		s.round()
		s.ofctl("add-flow", bridge, pairPipeline)
		s.round()
	}
	// They take turns, so that all get the same kind of pages from the kernel.
	for first := 0; first < n; first += burst {
		commands := burstCommands(b, first)
		for _, s := range filled {
			s.forward(commands)
		}
	}
	for i, s := range filled {
		s.idleOut()
		if got := s.counts().Flows; got != n {
			b.Fatalf("%s has %d flows, want %d", names[i], got, n)
		}
		b.ReportMetric((s.memory()-empty[i])/float64(n), "B/flow-"+names[i])
	}
	if got := subjects[0].stats().RetainedFlows; got != n {
		b.Fatalf("%d flows are retained, want %d", got, n)
	}

	// measure gives each switch's median, over turns, of the CPU time of threads during work.
	measure := func(threads string, turns int, work func(*subject)) []float64 {
		seconds := make([][]float64, len(subjects))
		for range turns {
			for i, s := range subjects {
				before := s.cpu(threads)
				work(s)
				seconds[i] = append(seconds[i], (s.cpu(threads) - before).Seconds())
			}
		}
		medians := make([]float64, len(subjects))
		for i := range medians {
			medians[i] = quantile(seconds[i], 0.5)
		}
		return medians
	}

	// With retention, one round in eight does more than the others.
	const rounds = 8
	for i, seconds := range measure("revalidator", 7, func(s *subject) {
		for range rounds {
			s.advance(period)
			s.round()
		}
	}) {
		b.ReportMetric(1000*seconds/rounds, "ms/round-"+names[i])
	}

	commands := burstCommands(b, 0)
	for i, seconds := range measure("ovs-vswitchd", 101, func(s *subject) { s.forward(commands) }) {
		b.ReportMetric(burst/seconds, "packets/s-"+names[i])
	}

	// Adding a bridge's first controller empties the datapath, and no upcall is
	// handled meanwhile.
	for i, seconds := range measure("ovs-vswitchd", 1, func(s *subject) {
		must(b, s.HoldSweeps(b.Context(), false))
		s.vsctl("set-controller", bridge, "unix:"+filepath.Join(s.Dir(), "nobody"))
	}) {
		b.ReportMetric(1000*seconds, "ms/flush-"+names[i])
	}
	b.ReportMetric(0, "ns/op")
}

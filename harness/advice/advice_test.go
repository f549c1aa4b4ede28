package advice

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/workload"
)

// rounds has so many flows send one after another, once in each period.
func rounds(flows, count int, period time.Duration) workload.Workload {
	m := &workload.Memory{Flows: make([]workload.Flow, flows)}
	for i := range flows * count {
		m.Packets = append(m.Packets, workload.Packet{At: period * time.Duration(i) / time.Duration(flows), Flow: uint32(i % flows), Size: 64})
	}
	m.About = workload.Info{Match: workload.IPPair, Duration: m.Packets[len(m.Packets)-1].At}
	return m
}

func runner(t testing.TB) Runner {
	return func(b backend.Backend, jobs []experiment.Job) ([]experiment.Outcome, error) {
		return experiment.Run(t.Context(), b, jobs, 2, nil)
	}
}

func give(t testing.TB, w workload.Workload, host Host) Advice {
	t.Helper()
	a, err := Give(t.Context(), w, host, runner(t))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestReturningFlows(t *testing.T) {
	a := give(t, rounds(290, 5, 20*time.Second), DefaultHost())
	for use, v := range map[Choice]Verdict{LRU: a.Table, MaxIdle: a.Datapath} {
		if v.Use != use || v.Stock.Misses != 1450 || v.Advised.Misses != 290 || v.Advised.Saving != 0.8 || v.BestStock.Misses != 290 {
			t.Errorf("want %s with 290 of 1450 misses, got %+v", use, v)
		}
	}
	if got, want := fmt.Sprint(a.Table.Commands, a.Datapath.Commands), "[ovs-lru-switch use ovs-vsctl set Bridge br0 other_config:retain-tables=0] "+
		"[ovs-vsctl set Open_vSwitch . other_config:max-idle=30000]"; got != want {
		t.Errorf("the commands are %s, want %s", got, want)
	}
	if a.Table.FlattensAt != 300 || a.Needs != 0 || a.Packets != 1450 || a.Flows != 290 {
		t.Errorf("%+v", a)
	}
}

func TestNothingHelps(t *testing.T) {
	for name, c := range map[string]struct {
		traffic workload.Workload
		needs   time.Duration
	}{
		"one-off flows": {rounds(500, 1, 100*time.Second), 0},
		"busy flows":    {rounds(10, 100, time.Second), 0},
		"a glimpse":     {rounds(10, 3, time.Second), time.Minute},
	} {
		a := give(t, c.traffic, DefaultHost())
		if a.Table.Use != Nothing || a.Datapath.Use != Nothing || len(a.Table.Commands)+len(a.Datapath.Commands) > 0 || a.Needs != c.needs {
			t.Errorf("%s: %+v", name, a)
		}
	}
}

func TestMoreFlowsThanTheDefaultCap(t *testing.T) {
	v := give(t, rounds(15_000, 2, 100*time.Second), DefaultHost()).Table
	if v.Advised.Misses != 15_000 || !strings.HasSuffix(v.Commands[1], "retain-max=16000") {
		t.Errorf("%+v and %q", v.Advised, v.Commands)
	}
}

func TestSmallTable(t *testing.T) {
	host := DefaultHost()
	host.TableSize = 100
	// No policy could keep more than a tenth of the flows in the table.
	v := give(t, rounds(1000, 5, 20*time.Second), host).Table
	if v.Use != FlowCache || v.Advised.Misses != 1000 || v.Candidates[0].Saving != 0 {
		t.Errorf("%+v", v)
	}
}

func TestChoiceForATable(t *testing.T) {
	for savings, want := range map[[3]float64]Choice{
		{0.04, 0.04, 0.04}: Nothing,
		{0.30, 0.34, 0.49}: LRU,
		{0.00, 0.06, 0.25}: Density,
		{0.30, 0.36, 0.50}: Density,
		{0.30, 0.36, 0.60}: FlowCache,
		{0.00, 0.00, 0.06}: FlowCache,
	} {
		use, _ := chooseForTable(Figure{}, []Figure{
			{Scheme: lru, Saving: savings[0]}, {Scheme: density, Saving: savings[1]}, {Scheme: string(FlowCache), Saving: savings[2]},
		})
		if use != want {
			t.Errorf("savings of %v: got %s, want %s", savings, use, want)
		}
	}
}

func TestStockMayWinInTheDatapath(t *testing.T) {
	use, _, commands := chooseForDatapath(Figure{}, Figure{Saving: 0.3, MaxIdle: 0.5}, Figure{Saving: 0.2})
	if use != MaxIdle || !slices.Equal(commands, []string{"ovs-vsctl set Open_vSwitch . other_config:max-idle=500"}) {
		t.Errorf("%s with %q", use, commands)
	}
}

func TestThePolicyIsNamedOnlyIfItIsNotTheDefault(t *testing.T) {
	for policy, want := range map[string]string{defaultDatapathPolicy: "retain-datapath=true", density: "retain-datapath-policy=density"} {
		use, _, commands := chooseForDatapath(Figure{}, Figure{Saving: 0.3}, Figure{Scheme: policy, Saving: 0.4})
		if use != Datapath || commands[0] != "ovs-lru-switch use" || !strings.HasSuffix(commands[1], want) {
			t.Errorf("%s with %q", use, commands)
		}
	}
}

// One pair of hosts is never idle, and opens a connection every 20 s.
func TestRangeSpansThePipelines(t *testing.T) {
	m := &workload.Memory{About: workload.Info{Match: workload.FiveTuple}}
	for second := range 100 {
		if second%20 == 0 {
			m.Flows = append(m.Flows, workload.Flow{Key: workload.Key{
				SrcIP: netip.MustParseAddr("192.0.2.1"), DstIP: netip.MustParseAddr("192.0.2.2"), SrcPort: uint16(40_000 + second), DstPort: 443,
			}})
		}
		m.Packets = append(m.Packets, workload.Packet{At: time.Duration(second) * time.Second, Flow: uint32(second / 20)})
	}
	if r, err := SavingRange(t.Context(), m, 10*time.Second); err != nil || r != (Range{0, 0.8, true}) {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestSampledCurvesAgreeWithWholeRuns(t *testing.T) {
	whole := tableTrial(scattered(30_000), DefaultHost(), runner(t))
	sizes := []int{5000, 10_000, 50_000}
	exact, err := whole.measure(sizes, lru)
	if err != nil {
		t.Fatal(err)
	}
	curves := whole.forCurves(sizes)
	sampled, err := curves.measure(sizes, lru)
	if err != nil || curves.last.Flows != 10_000 {
		t.Fatalf("the sample has %d flows; %v", curves.last.Flows, err)
	}
	for i, f := range sampled {
		if f.Size != exact[i].Size || math.Abs(float64(f.Misses)/float64(exact[i].Misses)-1) > 0.02 {
			t.Errorf("the sample gives %+v, and the whole %+v", f, exact[i])
		}
	}
}

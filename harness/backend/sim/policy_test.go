package sim

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/backend/warp"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// overLRU returns a scheme's misses as a multiple of lru's.
func overLRU(t *testing.T, w workload.Workload, scheme string, tableSize int) float64 {
	t.Helper()
	return float64(run(t, w, settings(scheme, tableSize)).Misses) / float64(run(t, w, settings("lru", tableSize)).Misses)
}

func TestPoliciesOnGeneratedTraffic(t *testing.T) {
	for _, c := range []struct {
		scheme, workload string
		least, most      float64
	}{
		{"density", workload.Paper, 0, 1.02},
		{"density", workload.Zipf, 0, 0.85},
		{"density", workload.MiceFlood, 0, 1},
		{"density", workload.Returning, 0, 0.75},
		{"alfe", workload.Paper, 0, 1.02},
		{"alfe", workload.Zipf, 0, 0.95},
		{"alfe", workload.MiceFlood, 1.05, 1.1}, // a loss, which the manual admits
		{"alfe", workload.Returning, 0, 0.9},
	} {
		w := generate(workload.Spec{Name: c.workload, Duration: 15 * time.Minute, Seed: 7})
		if got := overLRU(t, w, c.scheme, 300); got < c.least || got > c.most {
			t.Errorf("%s on %s: %.3f of lru's misses, want %v to %v", c.scheme, c.workload, got, c.least, c.most)
		}
	}
}

// In a large table the model learns from only some of the flows.
func TestDensityInALargeTable(t *testing.T) {
	const size = 6 * maxStudied
	w := generate(workload.Spec{Name: workload.Returning, Flows: size / 2, Rate: 3000, Duration: time.Minute, Seed: 1})
	if got := overLRU(t, w, "density", size); got > 0.95 {
		t.Errorf("%.3f of lru's misses, want at most 0.95", got)
	}
}

// Half an hour of one kind of traffic must not spoil density for the next.
func TestDensityFollowsAChangeOfTraffic(t *testing.T) {
	const change = 30 * time.Minute
	before := generate(workload.Spec{Name: workload.MiceFlood, Rate: 100, Duration: change, Seed: 1})
	after := generate(workload.Spec{Name: workload.Returning, Duration: 10 * time.Minute, Seed: 1})
	both := &workload.Memory{About: before.About, Packets: slices.Clone(before.Packets), Flows: slices.Concat(before.Flows, after.Flows)}
	for _, p := range after.Packets {
		p.At += change
		p.Flow += uint32(len(before.Flows))
		both.Packets = append(both.Packets, p)
	}

	s := settings("density", 300)
	got, fresh := run(t, both, s).Misses-run(t, before, s).Misses, run(t, after, s).Misses
	if float64(got) > 1.05*float64(fresh) {
		t.Errorf("%d misses after the change, and %d from a fresh start", got, fresh)
	}
}

// A constant that suited only the trace as it was recorded would show here.
func TestDensityOnOtherViewsOfTheTrace(t *testing.T) {
	for _, c := range []struct {
		match workload.Match
		size  int
		pace  float64 // negative for backwards
	}{
		{workload.MACPair, 40, 1},
		{workload.IPPair, 400, 20},
		{workload.IPPair, 400, 0.05},
		{workload.IPPair, 400, -1},
		{workload.FiveTuple, 700, -3},
	} {
		w := *recorded(t, c.match)
		w.Packets = slices.Clone(w.Packets)
		if c.pace < 0 {
			slices.Reverse(w.Packets)
		}
		start := w.Packets[0].At
		for i := range w.Packets {
			w.Packets[i].At = time.Duration(float64(w.Packets[i].At-start) / c.pace)
		}
		got := overLRU(t, &w, "density", c.size)
		if t.Logf("%+v: %.3f of lru's misses", c, got); got > 0.88 {
			t.Errorf("%+v: want at most 0.88", c)
		}
	}
}

// This holds while active entries leave room in the table. For a full one, see TestKnownLosses.
func TestRetentionNeverMissesMoreThanStock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w, drawn := script(drawPackets(t, 300)...), drawSettings(t, "lru", "alfe", "density")
		against := func(s backend.Settings) (got, stock backend.Result) {
			got, s.Scheme = run(t, w, s), settings("stock", 1).Scheme
			return got, run(t, w, s)
		}
		shipped := settings(drawn.Scheme.Name, 1)
		shipped.Scheme.Preempt, drawn.Scheme.Preempt = false, false // retain-preempt is off by default
		for _, s := range []backend.Settings{drawn, shipped} {
			for _, s.LateHits = range []bool{false, true} {
				s.TableSize = len(w.Flows)
				_, roomy := against(s)
				s.TableSize = roomy.PeakOccupancy + 1
				if got, stock := against(s); got.Misses > stock.Misses || got.RefusedAdds > 0 {
					t.Fatalf("%+v gives %+v, but stock has %+v", s, got.Counts, stock.Counts)
				}
			}
		}
		// A table that refuses adds may be full too, if no entry in use can go or pass for idle.
		drawn.Refuse, drawn.LateHits, drawn.Retain.MaxStale = true, false, 0
		if got, stock := against(drawn); got.Misses > stock.Misses || got.RefusedAdds != stock.RefusedAdds {
			t.Fatalf("%+v, but stock has %+v", got.Counts, stock.Counts)
		}
	})
}

func TestStepsTile(t *testing.T) {
	for step := range stepOf(math.MaxUint32) {
		first, last := stepStart(step), stepStart(step+1)-1
		if stepOf(first) != step || stepOf(last) != step {
			t.Errorf("step %d does not span %d to %d", step, first, last)
		}
	}
}

func TestPoliciesAgreeWithTheSwitch(t *testing.T) {
	const tolerance = 0.03
	w := generate(workload.Spec{Name: workload.Zipf, Rate: 60, Flows: 500, Duration: 90 * time.Second, Seed: 1})
	for _, scheme := range []string{"alfe", "density"} {
		for _, preempt := range []bool{true, false} {
			t.Run(fmt.Sprint(scheme, " preempt=", preempt), func(t *testing.T) {
				t.Parallel()
				s := settings(scheme, 60)
				s.IdleTimeout = time.Second
				if !preempt {
					s.TableSize, s.Refuse, s.Scheme.Preempt = 100, true, false
				}
				plain := s
				plain.Scheme = settings("lru", 1).Scheme
				differ := func(a, b backend.Result) bool { return math.Abs(float64(a.Misses)/float64(b.Misses)-1) > tolerance }

				model := run(t, w, s)
				if !differ(run(t, w, plain), model) {
					t.Fatal("this traffic does not tell the policy from lru")
				}
				got, err := warp.New(must(testbed.NewEquipment(sandboxtest.PatchedPrefix(t), ""))).Run(t.Context(), w, s)
				if err != nil {
					t.Fatal(err)
				}
				if t.Logf("%d misses in the switch, %d in sim", got.Misses, model.Misses); differ(got, model) {
					t.Errorf("they differ by more than %v%%", 100*tolerance)
				}
			})
		}
	}
}

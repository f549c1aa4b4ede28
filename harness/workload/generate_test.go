package workload

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func load(t *testing.T, spec Spec) *Memory {
	t.Helper()
	w, err := Generate(spec)
	if err != nil {
		t.Fatal(err)
	}
	m, err := Load(w)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s is %.5g, want %.5g within %v%%", what, got, want, 100*tolerance)
	}
}

func packetsByFlow(m *Memory, from, to time.Duration) []int {
	counts := make([]int, len(m.Flows))
	for _, p := range m.Packets {
		if p.At >= from && p.At < to {
			counts[p.Flow]++
		}
	}
	return counts
}

func TestEveryGeneratorKeepsTheContract(t *testing.T) {
	for _, name := range Generators() {
		t.Run(name, func(t *testing.T) {
			spec := Spec{Name: name, Hosts: 20, Rate: 100, Duration: 200500 * time.Millisecond, Seed: 7}
			m := load(t, spec)
			near(t, "the rate", float64(len(m.Packets))/spec.Duration.Seconds(), spec.Rate, 0.06)
			var last time.Duration
			var flows uint32
			for _, p := range m.Packets {
				if p.At < last || p.At >= spec.Duration || p.Flow > flows {
					t.Fatalf("packet %+v follows time %v and %d flows", p, last, flows)
				}
				last, flows = p.At, max(flows, p.Flow+1)
			}
			senders := map[int]bool{}
			for _, f := range m.Flows {
				senders[f.Src] = true
				if f.Src == f.Dst || min(f.Src, f.Dst) < 0 || max(f.Src, f.Dst) >= spec.Hosts {
					t.Fatalf("a flow runs from host %d to %d", f.Src, f.Dst)
				}
			}
			if len(senders) != spec.Hosts {
				t.Errorf("only %d hosts send", len(senders))
			}
			if !reflect.DeepEqual(m, load(t, spec)) {
				t.Error("one seed gave two workloads")
			}
			if spec.Seed++; slices.Equal(m.Packets[:10], load(t, spec).Packets[:10]) {
				t.Error("two seeds gave one workload")
			}
		})
	}
}

func TestPaperEquations(t *testing.T) {
	near(t, "equation (7)", flowScale, 14.42, 0.001)
	for hosts, want := range map[int]float64{30: 0.0212, 20: 0.0486} {
		p, err := FlowProbability(hosts, 30)
		if err != nil {
			t.Fatal(err)
		}
		near(t, "equation (9)", p, want, 0.002)
	}

	const seconds = 5000
	m := load(t, Spec{Hosts: 20, Duration: seconds * time.Second})
	bursts := map[[2]int]float64{}
	for _, p := range m.Packets {
		bursts[[2]int{int(p.Flow), int(p.At / time.Second)}]++
	}
	var elephants, elephantPackets float64
	for _, packets := range bursts {
		if packets > 1 {
			elephants, elephantPackets = elephants+1, elephantPackets+packets
		}
	}
	near(t, "the number of pairs", float64(len(m.Flows)), 20*19, 0)
	near(t, "the measured P", float64(len(bursts))/seconds/(20*19), 0.0486, 0.01)
	near(t, "the elephants' share of flows", elephants/float64(len(bursts)), 0.0465, 0.04)
	near(t, "the elephants' share of packets", elephantPackets/float64(len(m.Packets)), 0.4130, 0.03)
}

func TestPaperAtItsHighestRate(t *testing.T) {
	m := load(t, Spec{Hosts: 3, Rate: 9.746, Duration: time.Second})
	if len(m.Flows) != 6 {
		t.Errorf("%d of 6 pairs send when P is 1", len(m.Flows))
	}
}

func TestZipfFollowsItsSkew(t *testing.T) {
	for _, skew := range []float64{0.8, 1.2} {
		counts := packetsByFlow(load(t, Spec{Name: Zipf, Flows: 50, Skew: skew, Duration: 300 * time.Second}), 0, time.Hour)
		slices.Sort(counts)
		near(t, "the first rank over the fourth", float64(counts[49])/float64(counts[46]), math.Pow(4, skew), 0.08)
	}
}

func TestMiceComeInFloods(t *testing.T) {
	m := load(t, Spec{Name: MiceFlood, Duration: 200 * time.Second})
	counts := packetsByFlow(m, 0, time.Hour)
	var mice, flooding float64
	for _, p := range m.Packets {
		if counts[p.Flow] <= 3 {
			mice++
			if p.At%(10*time.Second) >= 8*time.Second {
				flooding++
			}
		}
	}
	near(t, "the mice's share of packets", mice/float64(len(m.Packets)), 0.3, 0.05)
	near(t, "the floods' share of mice", flooding/mice, 0.8, 0.03)
}

func TestReturningSetGrowsFivefold(t *testing.T) {
	const half = 100 * time.Second
	m := load(t, Spec{Name: Returning, Flows: 50, Duration: 2 * half, GrowAt: half})
	for from, want := range map[time.Duration]float64{0: 50, half: 250} {
		returning := slices.DeleteFunc(packetsByFlow(m, from, from+half), func(n int) bool { return n < 2 })
		near(t, "the set", float64(len(returning)), want, 0)
	}
	last := map[uint32]time.Duration{}
	for _, p := range m.Packets {
		if before, seen := last[p.Flow]; seen && (p.At-before-20*time.Second).Abs() > 11*time.Second {
			t.Fatalf("a flow returns after %v", p.At-before)
		}
		last[p.Flow] = p.At
	}
}

func TestBadSpecs(t *testing.T) {
	for _, c := range []struct {
		spec Spec
		want string
	}{
		{Spec{Name: "poisson"}, "choose from paper"},
		{Spec{Hosts: 1}, "hosts"},
		{Spec{Hosts: 4}, "at most 19.4 packets"},
		{Spec{Rate: math.NaN()}, "rate"},
		{Spec{Duration: -1}, "duration"},
		{Spec{Name: Zipf, Rate: maxRate, Duration: MaxDuration}, "limit"},
		{Spec{Flows: 5}, "follows from the hosts"},
		{Spec{Name: Zipf, Flows: -1}, "flows"},
		{Spec{Name: Zipf, Skew: math.Inf(1)}, "skew"},
		{Spec{Name: MiceFlood, Skew: 1}, "only zipf"},
		{Spec{GrowAt: time.Second}, "only returning"},
		{Spec{Name: Returning, GrowAt: time.Hour}, "within the run"},
		{Spec{Name: Returning, Flows: 1000}, "raise the rate"},
		{Spec{Name: Returning, Return: time.Millisecond}, "whole number"},
	} {
		if _, err := Generate(c.spec); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v, want %q", c.spec, err, c.want)
		}
	}
}

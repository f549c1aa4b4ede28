package sim

import (
	"context"
	"errors"
	"flag"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// fataler is a test or a property check.
type fataler interface {
	Helper()
	Fatal(args ...any)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func settings(scheme string, tableSize int) backend.Settings {
	s := backend.Defaults(must(backend.ParseSchemes(scheme))[0])
	s.TableSize = tableSize
	return s
}

func run(t fataler, w workload.Workload, s backend.Settings) backend.Result {
	t.Helper()
	r, err := New().Run(context.Background(), w, s)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func generate(spec workload.Spec) *workload.Memory {
	return must(workload.Load(must(workload.Generate(spec))))
}

// script is a workload of hand-written packets, whose flows go from the first
// of two hosts to the second.
func script(packets ...workload.Packet) *workload.Memory {
	w := &workload.Memory{About: workload.Info{Hosts: 2}, Packets: packets}
	for _, p := range packets {
		for int(p.Flow) >= len(w.Flows) {
			w.Flows = append(w.Flows, workload.Flow{Src: 0, Dst: 1})
		}
	}
	return w
}

func packet(seconds float64, flow uint32) workload.Packet {
	return workload.Packet{At: time.Duration(math.Round(seconds*1000)) * time.Millisecond, Flow: flow, Size: 100}
}

func modelledSchemes() []string {
	var names []string
	for _, s := range backend.Schemes() {
		if !s.FlowCache {
			names = append(names, s.Name)
		}
	}
	return names
}

func TestWhenAnEntryGoes(t *testing.T) {
	for _, c := range []struct {
		scheme string
		second float64 // of the second packet
		misses int64
	}{
		{"stock", 5.499, 1},
		{"stock", 5.5, 2},
		{"stock-long", 65535.4, 1},
		{"stock-long", 65535.5, 2},
		{"lru", 305.4, 1},
		{"lru", 306, 2},
	} {
		r := run(t, script(packet(0, 0), packet(c.second, 0)), settings(c.scheme, 10))
		if r.Misses != c.misses {
			t.Errorf("%s, packets %v s apart: %d misses, want %d", c.scheme, c.second, r.Misses, c.misses)
		}
	}
}

func TestEverySchemeIsRepeatableAndBounded(t *testing.T) {
	w := generate(workload.Spec{Name: workload.Zipf, Duration: time.Minute, Seed: 1})
	bound := run(t, w, settings("optimal", 100))
	for _, scheme := range modelledSchemes() {
		r := run(t, w, settings(scheme, 100))
		if again := run(t, w, settings(scheme, 100)); !reflect.DeepEqual(r, again) {
			t.Errorf("%s: two runs differ:\n%+v\n%+v", scheme, r, again)
		}
		if r.Misses < bound.Misses || r.PeakOccupancy > 100 || r.Packets != int64(len(w.Packets)) {
			t.Errorf("%s: %+v; the optimum is %d misses", scheme, r, bound.Misses)
		}
		if r.Elephants.Misses == 0 || r.Elephants.Misses+r.Mice.Misses != r.Misses {
			t.Errorf("%s: elephants %+v and mice %+v do not share %d misses", scheme, r.Elephants, r.Mice, r.Misses)
		}
	}
}

// Sweeping through these pauses one by one would take hours.
func TestLongPausesAreSkipped(t *testing.T) {
	const year = 365 * 24 * 3600
	var packets []workload.Packet
	for i := range 200 {
		packets = append(packets, packet(float64(i*year), 0))
	}
	for _, scheme := range modelledSchemes() {
		s := settings(scheme, 10)
		s.Retain.MaxIdle, s.Retain.MaxStale, s.Retain.Window, s.Routing = 0, 0, time.Minute, topology.Vacancy
		want := int64(1)
		if s.Scheme.Policy == "" {
			want = int64(len(packets))
		}
		if r := run(t, script(packets...), s); r.Misses != want {
			t.Errorf("%s: %d misses, want %d", scheme, r.Misses, want)
		}
	}
}

func TestRoutingOnADiamond(t *testing.T) {
	diamond := must(topology.New("diamond",
		[]topology.Switch{{Name: "in", Hosts: 1}, {Name: "left"}, {Name: "right"}, {Name: "out", Hosts: 1}},
		[]topology.Link{{0, 1}, {0, 2}, {1, 3}, {2, 3}}))
	// Flow 0 fills some of the left table. Flow 1 comes after vacancies are
	// read, and flow 0 then comes again, to follow the entries that it has.
	w := script(packet(0, 0), packet(1.2, 1), packet(1.3, 0))
	for routing, want := range map[topology.Routing][4][2]int64{ // lookups and misses
		topology.Shortest: {{3, 2}, {3, 2}, {0, 0}, {3, 2}},
		topology.Vacancy:  {{3, 2}, {2, 1}, {1, 1}, {3, 2}},
	} {
		s := settings("lru", 10)
		s.Topology, s.Routing = diamond, routing
		var got [4][2]int64
		for i, sw := range run(t, w, s).Switches {
			got[i] = [2]int64{sw.Lookups, sw.Misses}
		}
		if got != want {
			t.Errorf("%s: lookups and misses by switch = %v, want %v", routing, got, want)
		}
	}

	s := settings("optimal", 10)
	s.Topology, s.Routing = diamond, topology.Vacancy
	if r := run(t, w, s); r.Misses != 6 || len(r.Warnings) != 1 {
		t.Errorf("optimal: %d misses and warnings %q; want 6, and a warning about the routing", r.Misses, r.Warnings)
	}
}

func TestCheckNamesTheBackEndToUse(t *testing.T) {
	tuned := settings("lru", 10)
	tuned.Agent = true
	for _, s := range []backend.Settings{settings("flow-cache", 10), tuned} {
		if err := New().Check(s); err == nil || !strings.Contains(err.Error(), "warp") {
			t.Errorf("Check(%s, agent %v) = %v", s.Scheme.Name, s.Agent, err)
		}
	}
}

func TestRunStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s := settings("lru", 10)
	s.Progress = func(time.Duration) { cancel() }
	endless := must(workload.Generate(workload.Spec{Duration: workload.MaxDuration}))
	if _, err := New().Run(ctx, endless, s); !errors.Is(err, context.Canceled) {
		t.Errorf("Run = %v, want it cancelled", err)
	}
}

func TestNoSchemeRunsUnderAnothersName(t *testing.T) {
	for _, scheme := range []backend.Scheme{
		{Name: "lfu"}, {Name: "lfu", Preempt: true}, {Name: "lfu", Policy: "lfu"}, {Name: "lru"}, {Name: "stock-long"},
		{Name: "density", Policy: "lru"}, {Name: backend.StockTuned}, backend.NewScheme("lfu", nil), backend.NewScheme("ARC", newQueue),
	} {
		backends := []backend.Backend{New(), NewDatapath()}
		if scheme.Name == backend.StockTuned {
			backends = backends[:1]
		}
		for i, b := range backends {
			if r, err := b.Run(t.Context(), script(packet(0, 0)), backend.Defaults(scheme)); err == nil || !strings.Contains(err.Error(), scheme.Name) {
				t.Errorf("%+v on back end %d: %q and %v, want an error that names it", scheme, i, r.Scheme, err)
			}
		}
	}
	if r := run(t, script(packet(0, 0)), backend.Defaults(backend.Scheme{Name: "gentle", Policy: "density"})); r.Scheme != "gentle" {
		t.Errorf("a named variant of density is reported as %q", r.Scheme)
	}
}

// queue is FIFO as a user would write it.
type queue []uint32

func newQueue(int, uint64) backend.Policy { return new(queue) }

func (q *queue) Add(flow uint32, _ time.Duration) { *q = append(*q, flow) }
func (*queue) Hit(uint32, time.Duration)          {}

func (q *queue) Evict(time.Duration) (flow uint32) {
	flow, *q = (*q)[0], (*q)[1:]
	return flow
}

// stubborn evicts the same flow every time.
type stubborn struct{ queue }

func (*stubborn) Evict(time.Duration) uint32 { return 0 }

func TestOwnPolicy(t *testing.T) {
	w, s := generate(workload.Spec{Name: workload.Zipf, Duration: time.Minute, Seed: 1}), settings("fifo", 100)
	s.Topology = must(topology.Load("paper"))
	want := run(t, w, s)
	s.Scheme, want.Scheme = backend.NewScheme("mine", newQueue), "mine"
	if got := run(t, w, s); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, but the built-in FIFO has %+v", got, want)
	}
	s.Scheme = backend.NewScheme("mine", func(int, uint64) backend.Policy { return new(stubborn) })
	if _, err := New().Run(t.Context(), w, s); err == nil || !strings.Contains(err.Error(), "flow 0, which has no entry") {
		t.Errorf("a policy that cheats: %v", err)
	}
}

func TestMeanOccupancy(t *testing.T) {
	// Under stock, flow 0 has an entry until 5.5 s, and flow 1 from 10 to 15.5 s.
	w := script(packet(0, 0), packet(10, 1), packet(20, 1))
	for scheme, want := range map[string]float64{"stock": 0.55, "lru": 1.5, "fifo": 1.5, "optimal": 1.5} {
		if got := run(t, w, settings(scheme, 10)).MeanOccupancy; math.Abs(got-want) > 1e-9 {
			t.Errorf("%s: %v entries on average, want %v", scheme, got, want)
		}
	}
}

package warp

import (
	"context"
	"errors"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/internal/backendtest"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { backendtest.Main(m, 8) }

func stockPrefix(t testing.TB) string {
	t.Helper()
	prefix, err := sandbox.FindStock()
	if err != nil {
		sandboxtest.Missing(t, err)
	}
	return prefix
}

func newWarp(t testing.TB, prefix, controller string) backend.Backend {
	t.Helper()
	return New(backendtest.Equipment(t, prefix, controller))
}

func generate(t testing.TB, spec workload.Spec) workload.Workload {
	t.Helper()
	w, err := workload.Generate(spec)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func paper(t testing.TB, hosts int, duration time.Duration) workload.Workload {
	t.Helper()
	return generate(t, workload.Spec{Name: workload.Paper, Hosts: hosts, Duration: duration, Seed: 1})
}

// script returns traffic in which each letter is a packet of that letter's flow,
// and each dot is a pause.
func script(letters string, pause time.Duration) workload.Workload {
	w := &workload.Memory{About: workload.Info{Hosts: 5, Match: workload.MACPair}}
	var at time.Duration
	for _, letter := range letters {
		if letter == '.' {
			at += pause
			continue
		}
		flow := int(letter - 'a')
		if flow == len(w.Flows) {
			w.Flows = append(w.Flows, workload.Flow{Src: flow, Dst: (flow + 1) % w.About.Hosts})
		}
		w.Packets = append(w.Packets, workload.Packet{At: at, Flow: uint32(flow), Size: 100})
	}
	return w
}

// mustRun also checks that every packet arrived.
func mustRun(t testing.TB, b backend.Backend, w workload.Workload, s backend.Settings) backend.Result {
	t.Helper()
	r, err := b.Run(t.Context(), w, s)
	if err != nil {
		t.Fatal(err)
	}
	if r.LostPackets > 0 {
		t.Errorf("%s lost %d packets", s.Scheme.Name, r.LostPackets)
	}
	return r
}

func TestExactCounts(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, scheme, script string
		pause                time.Duration
		size                 int
		refuse               bool
		want                 backend.Counts
	}{
		{"a burst misses once", "stock", "aaabbbab", 0, 300, false, backend.Counts{Misses: 2, PeakOccupancy: 2}},
		{"entries last their timeout", "stock", "ab.a.b", 5 * time.Second, 300, false, backend.Counts{Misses: 3, PeakOccupancy: 2}},
		{"stock forgets", "stock", "ab.ab", 6 * time.Second, 300, false, backend.Counts{Misses: 4, PeakOccupancy: 2}},
		{"stock-long remembers", "stock-long", "ab.ab", 6 * time.Second, 300, false, backend.Counts{Misses: 2, PeakOccupancy: 2}},
		{"lru remembers", "lru", "ab.ab", 6 * time.Second, 300, false, backend.Counts{Misses: 2, PeakOccupancy: 2}},
		{"lru gives up the oldest", "lru", "a.b.a.c.a.b", 6 * time.Second, 2, false, backend.Counts{Misses: 4, PeakOccupancy: 2}},
		{"a day passes", "lru", "ab.ab", 24 * time.Hour, 300, false, backend.Counts{Misses: 4, PeakOccupancy: 2}},
		{"the flow cache remembers", "flow-cache", "aab.abb", 6 * time.Second, 300, false, backend.Counts{Misses: 2, CacheAnswers: 2, PeakOccupancy: 2}},
		{"a table of one", "stock", "aababb", 0, 1, false, backend.Counts{Misses: 4, PeakOccupancy: 1}},
		{"refused adds under density", "density", "abcca", 0, 2, true, backend.Counts{Misses: 4, RefusedAdds: 2, PeakOccupancy: 2}},
		{"refused adds", "stock", "abccca", 0, 2, true, backend.Counts{Misses: 5, RefusedAdds: 3, PeakOccupancy: 2}},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			s := backendtest.Settings(t, test.scheme, "single")
			s.TableSize, s.Refuse = test.size, test.refuse
			r := mustRun(t, newWarp(t, sandboxtest.PatchedPrefix(t), ""), script(test.script, test.pause), s)
			test.want.Lookups = int64(len(strings.ReplaceAll(test.script, ".", "")))
			if r.Counts != test.want || r.Packets != test.want.Lookups {
				t.Errorf("got %+v of %d packets, want %+v", r.Counts, r.Packets, test.want)
			}
		})
	}
}

// checkAgainstSim requires of warp the packets and lookups of sim, and its misses within 2%.
func checkAgainstSim(t *testing.T, w workload.Workload, s backend.Settings) {
	t.Helper()
	got, want := mustRun(t, newWarp(t, sandboxtest.PatchedPrefix(t), ""), w, s), mustRun(t, sim.New(), w, s)
	t.Logf("warp has %d misses and sim %d", got.Misses, want.Misses)
	if got.Packets != want.Packets || got.Lookups != want.Lookups || math.Abs(float64(got.Misses)/float64(want.Misses)-1) > 0.02 {
		t.Errorf("warp: %+v\nsim:  %+v", got.Counts, want.Counts)
	}
}

func TestAgreesWithSim(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, scheme, topology string
		hosts, seconds         int
		change                 func(*backend.Settings)
	}{
		{"stock", "stock", "single", 30, 120, nil},
		{"stock-long", "stock-long", "single", 30, 120, nil},
		{"lru", "lru", "single", 30, 120, nil},
		{"lru with 20 hosts", "lru", "single", 20, 180, nil},
		{"fixed cache", "lru", "single", 20, 60, func(s *backend.Settings) { s.Retain.Max = 50 }},
		{"weight and window", "lru", "single", 20, 60, func(s *backend.Settings) { s.Retain.Weight, s.Retain.Window = 0.5, 5*time.Second }},
		{"vacancy routing", "lru", "paper", 50, 60, func(s *backend.Settings) { s.Routing = topology.Vacancy }},
		{"fat tree", "stock", "fat-tree", 16, 10, nil},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			s := backendtest.Settings(t, test.scheme, test.topology)
			if test.change != nil {
				test.change(&s)
			}
			checkAgainstSim(t, paper(t, test.hosts, time.Duration(test.seconds)*time.Second), s)
		})
	}
}

// Stock eviction ranks by whole seconds, and misses some 6% more often here.
func TestLRUIsExactWhenActiveEntriesFillTheTable(t *testing.T) {
	t.Parallel()
	s := backendtest.Settings(t, "lru", "single")
	w := generate(t, workload.Spec{Name: workload.MiceFlood, Hosts: 30, Duration: 40 * time.Second, Seed: 1})
	checkAgainstSim(t, w, s)
}

// Under retention both middle tables fill up, so only a vacancy that counts
// inactive entries as free keeps sharing the flows between them.
func TestVacancyRoutingSharesTheLoad(t *testing.T) {
	t.Parallel()
	b, w := newWarp(t, sandboxtest.PatchedPrefix(t), ""), paper(t, 50, 30*time.Second)
	s := backendtest.Settings(t, "lru", "paper")
	s.TableSize = 60
	if r := mustRun(t, b, w, s); r.Switches[2].Misses == 0 || r.Switches[3].Lookups != 0 {
		t.Errorf("shortest paths should cross C alone: %+v", r.Switches)
	}
	s.Routing = topology.Vacancy
	r := mustRun(t, b, w, s)
	if c, d := r.Switches[2].Misses, r.Switches[3].Misses; 2*c > 3*d || 2*d > 3*c {
		t.Errorf("C has %d misses and D has %d", c, d)
	}
}

func TestAgentLowersTheThreshold(t *testing.T) {
	t.Parallel()
	s := backendtest.Settings(t, "lru", "single")
	s.TableSize, s.Agent, s.Timeline = 5000, true, true
	w := generate(t, workload.Spec{Name: workload.Returning, Hosts: 30, Rate: 30, Flows: 100, Return: 8 * time.Second, Duration: 3 * time.Minute})
	r := mustRun(t, newWarp(t, sandboxtest.PatchedPrefix(t), ""), w, s).Retention
	if last := r.Timeline[len(r.Timeline)-1]; r.AgentWrites == 0 || r.Reactivations == 0 || last.Threshold > s.TableSize/2 {
		t.Errorf("%d writes and %d reactivations; at the end %+v", r.AgentWrites, r.Reactivations, last)
	}
}

func TestRefusesWhatItCannotMeasure(t *testing.T) {
	t.Parallel()
	b := newWarp(t, stockPrefix(t), "")
	if _, err := b.Run(t.Context(), script("a", 0), backendtest.Settings(t, "lru", "single")); !errors.Is(err, sandbox.ErrUnpatched) {
		t.Errorf("lru on an unpatched switch: %v", err)
	}
	if err := b.Check(backendtest.Settings(t, "optimal", "single")); err == nil || !strings.Contains(err.Error(), "--backend sim") {
		t.Errorf("optimal: %v", err)
	}
	s := backendtest.Settings(t, "lru", "single")
	s.Scheme.Name, s.Scheme.Policy = "newer", "newer"
	_, err := newWarp(t, sandboxtest.PatchedPrefix(t), "").Run(t.Context(), script("a", 0), s)
	if err == nil || !strings.Contains(err.Error(), "did not take retain-policy=newer") {
		t.Errorf("a policy that the switch lacks: %v", err)
	}
}

func TestCancelLeavesNothing(t *testing.T) {
	b, s := newWarp(t, stockPrefix(t), ""), backendtest.Settings(t, "stock", "paper")
	// The sandbox avoids a temporary directory with a name as long as t.TempDir's.
	dir, err := os.MkdirTemp("/tmp", "warp")
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", dir)
	ctx, cancel := context.WithCancel(t.Context())
	s.Progress = func(time.Duration) {
		if running, _ := os.ReadDir(dir); len(running) != 1 {
			t.Errorf("the run has the directories %v", running)
		}
		cancel()
	}
	if _, err := b.Run(ctx, paper(t, 50, time.Hour), s); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if err := os.Remove(dir); err != nil {
		t.Error(err)
	}
}

// BenchmarkPaperWorkload reports how many times faster than real time warp is.
func BenchmarkPaperWorkload(b *testing.B) {
	const duration = 900 * time.Second
	warp, w, s := newWarp(b, sandboxtest.PatchedPrefix(b), ""), paper(b, 30, duration), backendtest.Settings(b, "lru", "single")
	for b.Loop() {
		mustRun(b, warp, w, s)
	}
	b.ReportMetric(float64(b.N)*duration.Seconds()/b.Elapsed().Seconds(), "x-real-time")
}

func TestSmallGainIsExplained(t *testing.T) {
	t.Parallel()
	b := newWarp(t, sandboxtest.PatchedPrefix(t), "")
	for size, want := range map[int]string{2: "The table is full: ", 4: ""} {
		s := backendtest.Settings(t, "lru", "single")
		s.TableSize = size
		r := mustRun(t, b, script("abc.abc.abc", 10*time.Second), s)
		if hints := r.Retention.Hints; !strings.HasPrefix(strings.Join(hints, ""), want) || (want == "") != (hints == nil) {
			t.Errorf("%d slots, %d misses: got the hints %q, want %q", size, r.Misses, hints, want)
		}
	}
}

func TestStalenessIsBounded(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"lru", "flow-cache"} {
		s := backendtest.Settings(t, scheme, "single")
		s.Retain.MaxStale = 20 * time.Second
		// The entry first idles out at 5 s, so the packet at 30 s is the first to ask again.
		r := mustRun(t, newWarp(t, sandboxtest.PatchedPrefix(t), ""), script("a.a.a.a.a", 10*time.Second), s)
		if r.Misses != 2 {
			t.Errorf("%s: %d misses, want 2", scheme, r.Misses)
		}
	}
}

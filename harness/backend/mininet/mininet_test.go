package mininet

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/internal/backendtest"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { backendtest.Main(m, 5) }

func newMininet(t *testing.T, controller string, speed int) backend.Backend {
	t.Helper()
	if err := checkMachine(); err != nil {
		sandboxtest.Missing(t, err)
	}
	return New(backendtest.Equipment(t, sandboxtest.PatchedPrefix(t), controller), speed)
}

// twice has each ordered pair of four hosts send two packets together, and two
// more after a pause.
func twice(pause time.Duration) workload.Workload {
	w := &workload.Memory{About: workload.Info{Hosts: 4, Match: workload.MACPair}}
	for pair := range 16 {
		if pair/4 != pair%4 {
			w.Flows = append(w.Flows, workload.Flow{Src: pair / 4, Dst: pair % 4})
		}
	}
	for _, at := range []time.Duration{0, pause} {
		for flow := range uint32(len(w.Flows)) {
			p := workload.Packet{At: at, Flow: flow, Size: 1500}
			w.Packets = append(w.Packets, p, p)
		}
	}
	return w
}

func TestRetentionSavesRealMisses(t *testing.T) {
	t.Parallel()
	// 4 pairs share a switch, and the other 8 cross three.
	const entries = 4 + 8*3
	for _, test := range []struct {
		scheme string
		speed  int
		want   int64
	}{{"stock", 5, 2 * entries}, {"lru", 5, entries}, {"flow-cache", 8, entries}} {
		t.Run(test.scheme, func(t *testing.T) {
			t.Parallel()
			want := test.want
			got, err := newMininet(t, "", test.speed).Run(t.Context(), twice(25*time.Second), backendtest.Settings(t, test.scheme, "paper"))
			if err != nil {
				t.Fatal(err)
			}
			if got.Misses != want || got.Packets != 48 || got.LostPackets != 0 || got.Lookups != 4*entries {
				t.Errorf("got %+v, want %d misses", got, want)
			}
			for i, sw := range got.Switches {
				if want := []int64{10, 10, 8, 0}[i] * want / entries; sw.Misses != want {
					t.Errorf("switch %s has %d misses, want %d", sw.Name, sw.Misses, want)
				}
			}
			if l := got.Latency; l == nil || l.Samples != 24 || l.Median <= 0 {
				t.Errorf("latency %+v", l)
			}
		})
	}
}

func TestDatapathCountsRealUpcalls(t *testing.T) {
	t.Parallel()
	b := NewDatapath(newMininet(t, "", 1).(mininet).equipment)
	// A flow's second packet could overtake its install, so it is left out.
	w := twice(5 * time.Second).(*workload.Memory)
	w.Packets = slices.Compact(w.Packets)
	for scheme, want := range map[string]int64{"stock": 24, "stock-long": 12} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			s := backendtest.DatapathSettings(t, scheme)
			s.IdleTimeout = time.Second
			r, err := b.Run(t.Context(), w, s)
			if err != nil || r.Misses != want || r.Lookups != 24 || r.LostPackets != 0 {
				t.Errorf("got %+v, %v; want %d upcalls", r, err, want)
			}
		})
	}
}

// The controller's timeout outlasts the run, unless the switch's clock is moved.
func TestUsersControllerAtSpeed(t *testing.T) {
	t.Parallel()
	b := newMininet(t, "tcp:"+sandboxtest.TestController(t, "--max-idle=30"), 15)
	r, err := b.Run(t.Context(), twice(time.Minute), backendtest.Settings(t, "stock", "single"))
	if err != nil || r.Misses != 24 || r.LostPackets != 0 {
		t.Errorf("got %+v, %v", r, err)
	}
}

// stalled is a workload whose reader is slow, as on an overloaded machine.
type stalled struct{ workload.Workload }

type stalledStream struct{ workload.Stream }

func (s stalled) Open() (workload.Stream, error) {
	stream, err := s.Workload.Open()
	return stalledStream{stream}, err
}

func (s stalledStream) Read(buf []workload.Packet) (int, error) {
	time.Sleep(300 * time.Millisecond)
	return s.Stream.Read(buf)
}

func TestWarnsOfLateAndLostPackets(t *testing.T) {
	t.Parallel()
	// The switch drops what is sent to the first host.
	flows := filepath.Join(t.TempDir(), "flows")
	if err := os.WriteFile(flows, []byte("priority=65000,udp,nw_dst=10.0.0.1,actions=drop\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	b := newMininet(t, "tcp:"+sandboxtest.TestController(t, "--with-flows="+flows), 1)
	s := backendtest.Settings(t, "stock", "single")
	s.IdleTimeout = time.Second
	r, err := b.Run(t.Context(), stalled{twice(0)}, s)
	if err != nil {
		t.Fatal(err)
	}
	if all := strings.Join(r.Warnings, " "); !strings.Contains(all, "12 of 48 packets (25%) were lost") || !strings.Contains(all, "fell behind") {
		t.Errorf("warnings %q", r.Warnings)
	}
}

// descendants lists this process's children and theirs.
func descendants(pid string) []string {
	lists, _ := filepath.Glob("/proc/[0-9]*/stat")
	parents := map[string]string{}
	for _, path := range lists {
		stat, _ := os.ReadFile(path)
		if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 1 {
			parents[filepath.Base(filepath.Dir(path))] = fields[1]
		}
	}
	found := []string{pid}
	for i := 0; i < len(found); i++ {
		for child, parent := range parents {
			if parent == found[i] {
				found = append(found, child)
			}
		}
	}
	return found[1:]
}

// holdings lists what keeps another network namespace alive in this process.
func holdings(t *testing.T) []string {
	t.Helper()
	var held []string
	for _, pattern := range []string{"/proc/self/fd/*", "/proc/self/task/*/ns/net"} {
		links, _ := filepath.Glob(pattern)
		for _, link := range links {
			if to, _ := os.Readlink(link); strings.HasPrefix(to, "socket:") || strings.HasPrefix(to, "net:") {
				held = append(held, to)
			}
		}
	}
	slices.Sort(held)
	return slices.Compact(held)
}

// threadsAway lists the threads of this process that are in another network namespace.
func threadsAway(home string) (away []string) {
	links, _ := filepath.Glob("/proc/self/task/*/ns/net")
	for _, link := range links {
		if to, err := os.Readlink(link); err == nil && to != home {
			away = append(away, link)
		}
	}
	return away
}

func TestCancelLeavesNothing(t *testing.T) {
	b, s := newMininet(t, "", 1), backendtest.Settings(t, "lru", "paper")
	before := holdings(t)
	self := strconv.Itoa(os.Getpid())
	home, err := os.Readlink("/proc/self/ns/net")
	if err != nil {
		t.Fatal(err)
	}
	var running, away []string
	ctx, cancel := context.WithCancel(t.Context())
	s.Progress = func(time.Duration) {
		running, away = descendants(self), threadsAway(home)
		cancel()
	}
	if _, err := b.Run(ctx, twice(time.Hour), s); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if want := 2 + 1 + 4 + 4; len(running) < want {
		t.Errorf("the run had %d processes, want the daemons, Mininet and its nodes", len(running))
	}
	for _, pid := range running {
		if _, err := os.Stat("/proc/" + pid); err == nil {
			t.Errorf("process %s is left", pid)
		}
	}
	sandboxtest.Eventually(t, "the run's sockets and threads to go", func() bool { return slices.Equal(holdings(t), before) })

	// The runtime discards a thread that is left in a namespace, unless it is the
	// main thread, which then keeps the namespace alive. Any thread may be the
	// main one, so each must have come home instead of being discarded.
	if len(away) == 0 {
		t.Error("no thread was in the run's namespace")
	}
	for _, link := range away {
		if to, err := os.Readlink(link); to != home {
			t.Errorf("%s did not come home: %q, %v", link, to, err)
		}
	}
}

func TestHostThatCannotStartIsAnError(t *testing.T) {
	if err := checkMachine(); err != nil {
		sandboxtest.Missing(t, err)
	}
	dir := t.TempDir()
	failing := "#!/bin/sh\necho 'remount: Invalid argument' >&2\nexit 1\n"
	if err := os.WriteFile(filepath.Join(dir, "mnexec"), []byte(failing), 0o755); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	single, err := topology.Load("single")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := startNetwork(ctx, single); err == nil || !strings.Contains(err.Error(), "remount: Invalid argument") {
		t.Errorf("got %v, want the message of mnexec", err)
	}
}

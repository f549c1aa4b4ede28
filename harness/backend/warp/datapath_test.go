package warp

import (
	"math"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/internal/backendtest"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/workload"
	"ovs-lru/internal/sandbox/sandboxtest"
)

func TestDatapathExactCounts(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name, scheme string
		pause        time.Duration
		upcalls      int64
		maxIdle      float64
	}{
		{"a pause within max-idle", "stock", 9 * time.Second, 3, 10},
		{"a pause beyond max-idle", "stock", 12 * time.Second, 6, 10},
		{"the longest max-idle", "stock-long", 12 * time.Second, 3, 300},
		{"a pause of a day", "stock-long", 24 * time.Hour, 6, 300},
		{"the tuner", "tuner", 12 * time.Second, 3, 10},
		{"retention", "lru", 12 * time.Second, 3, 10},
		{"retention and a day", "lru", 24 * time.Hour, 6, 10},
		{"the least max-idle that serves", "stock-tuned", 4 * time.Second, 3, 5},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			s := backendtest.DatapathSettings(t, test.scheme)
			for _, b := range []backend.Backend{NewDatapath(backendtest.Equipment(t, sandboxtest.PatchedPrefix(t), "")), sim.NewDatapath()} {
				r := mustRun(t, b, script("aabc.abcc", test.pause), s)
				if r.Misses != test.upcalls || r.Lookups != 8 || r.PeakOccupancy != 3 || r.MaxIdle != test.maxIdle || r.Cache != "datapath" {
					t.Errorf("%s: got %+v, want %d upcalls with max-idle %v", b.Name(), r, test.upcalls, test.maxIdle)
				}
			}
		})
	}
}

func TestDatapathAgreesWithSim(t *testing.T) {
	t.Parallel()
	w := generate(t, workload.Spec{Name: "zipf", Hosts: 10, Flows: 2000, Duration: 20 * time.Second, Seed: 1})
	for _, scheme := range []string{"stock", "tuner", "lru", "alfe", "density"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			s := backendtest.DatapathSettings(t, scheme)
			s.TableSize, s.IdleTimeout = 400, 2*time.Second
			got := mustRun(t, NewDatapath(backendtest.Equipment(t, sandboxtest.PatchedPrefix(t), "")), w, s)
			want := mustRun(t, sim.NewDatapath(), w, s)
			if math.Abs(float64(got.Misses)/float64(want.Misses)-1) > 0.03 {
				t.Errorf("warp has %d upcalls and sim %d", got.Misses, want.Misses)
			}
		})
	}
}

func TestDatapathRefusesASwitchWithoutRetention(t *testing.T) {
	t.Parallel()
	b := NewDatapath(backendtest.Equipment(t, stockPrefix(t), ""))
	if _, err := b.Run(t.Context(), script("a", 0), backendtest.DatapathSettings(t, "lru")); err == nil ||
		!strings.Contains(err.Error(), "lacks the retention patches") {
		t.Errorf("got %v", err)
	}
}

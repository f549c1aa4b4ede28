package warp

import (
	"fmt"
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

// Stock and the tuner stay under the limit here. Once stock is over it, chance
// decides which flows go: the userspace datapath's table shrinks while it is being
// dumped, and the dump then misses some.
func TestDatapathAgreesWithSim(t *testing.T) {
	t.Parallel()
	const tolerance = 0.03
	w := generate(t, workload.Spec{Name: "zipf", Hosts: 10, Flows: 2000, Duration: 20 * time.Second, Seed: 1})
	for _, test := range []struct {
		limit   int
		maxIdle time.Duration
		schemes []string
		// Each scheme is so far below the one before that no run agrees with both.
		apart bool
	}{
		{400, 2 * time.Second, []string{"stock", "tuner", "lru", "alfe", "density"}, false},
		{100, backend.DefaultMaxIdle, []string{"lru", "alfe", "density"}, true},
	} {
		previous := math.Inf(1)
		for _, scheme := range test.schemes {
			s := backendtest.DatapathSettings(t, scheme)
			s.TableSize, s.IdleTimeout = test.limit, test.maxIdle
			want := float64(mustRun(t, sim.NewDatapath(), w, s).Misses)
			if test.apart && want*(1+tolerance) >= previous*(1-tolerance) {
				t.Errorf("on sim, %s has %v upcalls and the scheme before it %v, so this test cannot tell them apart", scheme, want, previous)
			}
			previous = want
			t.Run(fmt.Sprintf("%s/limit=%d", scheme, test.limit), func(t *testing.T) {
				t.Parallel()
				got := mustRun(t, NewDatapath(backendtest.Equipment(t, sandboxtest.PatchedPrefix(t), "")), w, s)
				report := t.Logf
				if math.Abs(float64(got.Misses)/want-1) > tolerance {
					report = t.Errorf
				}
				if s.Scheme.Policy == "" && got.RefusedAdds > 0 {
					t.Errorf("%d flows were refused at the limit", got.RefusedAdds)
				}
				report("warp has %d upcalls and sim %v", got.Misses, want)
			})
		}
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

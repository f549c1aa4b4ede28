package model

import (
	"math"
	"testing"

	"ovs-lru/harness/workload"
)

func paperSwitch(t *testing.T, hosts int, rate float64) Switch {
	t.Helper()
	p, err := workload.FlowProbability(hosts, rate)
	if err != nil {
		t.Fatal(err)
	}
	return Switch{Pairs: hosts * (hosts - 1), P: p, Timeout: 5}
}

// literal sums equations (10) to (18) term by term, with the binomial terms as
// logarithms.
func literal(s Switch, cacheSize int) float64 {
	n := float64(s.Pairs - 1)
	logChoose := make([]float64, min(cacheSize, s.Pairs))
	for k := 1; k < len(logChoose); k++ {
		logChoose[k] = logChoose[k-1] + math.Log((n-float64(k)+1)/float64(k))
	}
	var existence, expiration float64
	for j := 0; ; j++ {
		term := s.P * math.Pow(1-s.P, float64(j))
		if j < s.Timeout {
			existence += term
			continue
		}
		expiration += term
		inactive, logP, logQ := 0.0, math.Log(expiration), math.Log1p(-expiration)
		for k, c := range logChoose {
			inactive += math.Exp(c + float64(k)*logP + (n-float64(k))*logQ)
		}
		if existence += term * inactive; term*inactive < 1e-12*s.P {
			return s.P * (1 - existence) * float64(s.Pairs)
		}
	}
}

func TestAgainstTheLiteralSums(t *testing.T) {
	for _, c := range []struct {
		hosts int
		rate  float64
		sizes []int
	}{
		{2, 1, []int{0, 1}},
		{20, 30, []int{0, 1, 10, 50, 216, 379}},
		{30, 0.5, []int{1, 50, 300}},
		{1000, 30, []int{0, 50, 3000}},
		{1000, 50_000, []int{30_000, 500_000}},
	} {
		s := paperSwitch(t, c.hosts, c.rate)
		for _, size := range c.sizes {
			if got, want := s.Misses(size), literal(s, size); !(math.Abs(got-want) <= 1e-6*s.Misses(0)) {
				t.Errorf("%d hosts at %v packets/s, cache of %d: %v misses a second, want %v", c.hosts, c.rate, size, got, want)
			}
		}
	}
}

func TestThePapersSetting(t *testing.T) {
	for _, c := range []struct {
		hosts, cacheSize int
		want             float64 // in 900 s, from an independent evaluation
	}{{30, 0, 14931}, {30, 50, 14130}, {20, 0, 12957}, {20, 50, 11044}} {
		if got := 900 * paperSwitch(t, c.hosts, 30).Misses(c.cacheSize); !(math.Abs(got/c.want-1) < 0.0005) {
			t.Errorf("%d hosts, cache of %d: %.0f misses, want %v", c.hosts, c.cacheSize, got, c.want)
		}
	}
}

// With flows this rare, the cache holds a random choice of all the pairs.
func TestManyHostsAndRareFlows(t *testing.T) {
	for _, rate := range []float64{30, 0.001} {
		s := paperSwitch(t, 1000, rate)
		for _, share := range []float64{0.001, 0.5, 0.99} {
			got := 1 - s.Misses(int(share*float64(s.Pairs)))/s.Misses(0)
			if !(math.Abs(got-share) < 1e-3*share+2*s.P) {
				t.Errorf("at %v packets/s, a cache for %v of the pairs saves %v", rate, share, got)
			}
		}
	}
}

func TestEdges(t *testing.T) {
	always := Switch{Pairs: 6, P: 1, Timeout: 5}
	if always.Misses(0) != 0 || always.Misses(2) != 0 || always.Active() != 6 || always.Vacancy(4) != 0 {
		t.Errorf("with P = 1: %v and %v misses, %v active, vacancy %d", always.Misses(0), always.Misses(2), always.Active(), always.Vacancy(4))
	}
	if s := paperSwitch(t, 20, 30); s.Misses(380) != 0 || s.Vacancy(300) != 216 {
		t.Errorf("%v misses with room for every pair, and a vacancy of %d", s.Misses(380), s.Vacancy(300))
	}
}

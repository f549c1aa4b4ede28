package sim

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

var wholeGrid = flag.Bool("grid", false, "run every speed of the table in docs/policies.md")

// gridNetwork is the traffic of one network, under each match.
type gridNetwork struct {
	views   []*workload.Memory
	optimal map[[2]int]float64 // by view and size; no speed or setting changes it
}

// atSpeed returns w played so many times faster, or backwards if that is negative.
func atSpeed(w *workload.Memory, speed float64) *workload.Memory {
	scaled := &workload.Memory{About: w.About, Flows: w.Flows, Packets: slices.Clone(w.Packets)}
	if speed < 0 {
		slices.Reverse(scaled.Packets)
	}
	start := scaled.Packets[0].At
	for i := range scaled.Packets {
		scaled.Packets[i].At = time.Duration(float64(scaled.Packets[i].At-start) / speed)
	}
	return scaled
}

// score sums a network's runs at 5%, 10%, 20% and 40% of its flows.
type score struct {
	closed float64 // the share of the gap from lru to optimal, in per cent
	worst  float64 // the highest ratio to lru's misses
}

func (n gridNetwork) scores(t *testing.T, speed float64, change func(*backend.Settings), schemes ...string) []score {
	t.Helper()
	scores, gap := make([]score, len(schemes)), 0.0
	for view, w := range n.views {
		w = atSpeed(w, speed)
		for _, percent := range []int{5, 10, 20, 40} {
			misses := func(scheme string) float64 {
				s := settings(scheme, len(w.Flows)*percent/100)
				change(&s)
				return float64(run(t, w, s).Misses)
			}
			lru := misses("lru")
			cell := [2]int{view, percent}
			if n.optimal[cell] == 0 {
				n.optimal[cell] = misses("optimal")
			}
			gap += lru - n.optimal[cell]
			for i, scheme := range schemes {
				got := misses(scheme)
				scores[i] = score{scores[i].closed + lru - got, max(scores[i].worst, got/lru)}
			}
		}
	}
	for i := range scores {
		scores[i].closed *= 100 / gap
	}
	return scores
}

// The baselines have no timeouts, so only without these bounds is it a fair race.
func unbounded(s *backend.Settings) { s.Retain.MaxIdle, s.Retain.MaxStale = 0, 0 }

func (n gridNetwork) check(t *testing.T, speeds ...float64) {
	t.Helper()
	n.optimal = map[[2]int]float64{}
	peers := n.scores(t, 1, unbounded, "arc", "s3-fifo", "sieve")
	t.Logf("arc, s3-fifo, sieve: %.3f", peers)
	best := max(peers[0].closed, peers[1].closed, peers[2].closed)
	variants := []struct {
		name   string
		change func(*backend.Settings)
		least  float64
	}{
		{"unbounded", unbounded, best},
		{"defaults and late hits", func(s *backend.Settings) { s.LateHits = true }, 0},
	}
	if *wholeGrid {
		speeds = []float64{0.01, 0.1, 1, 10, 100}
	}
	for _, v := range variants {
		row := v.name
		for _, speed := range speeds {
			got := n.scores(t, speed, v.change, "density")[0]
			row += fmt.Sprintf("; x%v %.3f", speed, got)
			if got.worst > 1.02 || got.closed < v.least {
				t.Errorf("%s, at speed %v: density has %+v; want at most 1.02, and %.1f%% closed", v.name, speed, got, v.least)
			}
		}
		t.Log(row)
	}
}

// density was designed on these networks. For one where it loses, see TestKnownLosses.
func TestDensityOnEveryNetwork(t *testing.T) {
	for file, speeds := range map[string][]float64{uni1: {100}, uplink: {0.01, 1, 100}, dns: {1, 100}} {
		t.Run(file, func(t *testing.T) {
			gridNetwork{views: []*workload.Memory{recordedAt(t, file, workload.IPPair), recordedAt(t, file, workload.FiveTuple)}}.check(t, speeds...)
		})
	}
	for name, l := range map[string]link{"backbone": backbone, "access": accessLink} {
		t.Run(name, func(t *testing.T) { gridNetwork{views: []*workload.Memory{l.generate(2)}}.check(t, 1) })
	}
}

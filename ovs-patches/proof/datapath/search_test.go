package datapath

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var (
	caseCount    = flag.Uint64("cases", 10, "cases of the search, from -seed on")
	searchScale  = flag.Int("scale", 1, "factor for the search's traffic and its small limits; 400 fills the default limit")
	searchPolicy = flag.String("policy", ours, "policy in the search")
)

// drawer makes the random choices of one case.
type drawer struct {
	*rand.Rand
	size   int // the flows that the traffic is scaled to
	length time.Duration
}

// between is uniform on a logarithmic scale.
func (d drawer) between(low, high float64) float64 { return low * math.Pow(high/low, d.Float64()) }

func (d drawer) seconds(low, high float64) time.Duration {
	return time.Duration(d.between(low, high) * float64(time.Second)).Round(100 * time.Millisecond)
}

func (d drawer) share(low, high float64) int { return int(d.between(low, high) * float64(d.size)) }

func (d drawer) population(p pattern, flows int, gap, from, until time.Duration) population {
	mask := d.IntN(3)
	return population{p, flows, gap, from, min(until, d.length), mask, mask + pick(d.Rand, 0, 0, 0, 20)}
}

// steady mixes flows that stay live with flows that idle out between their packets.
func (d drawer) steady(p pattern) []population {
	return []population{
		d.population(p, d.share(0.05, 1.2), d.seconds(1, 10), 0, d.length),
		d.population(p, d.share(0.3, 2), d.seconds(11, 30), 0, d.length),
	}
}

// changingSet has flows that are worth retaining, and then others that need their room.
func (d drawer) changingSet() []population {
	change := d.seconds(40, 60)
	return []population{
		d.population(pick(d.Rand, periodic, together, jittered), d.share(0.7, 1), d.seconds(12, 25), 0, pick(d.Rand, change, d.length, d.length)),
		d.population(pick(d.Rand, periodic, together, jittered), d.share(0.2, 0.9), d.seconds(0.7, 4), change, d.length),
	}
}

func (d drawer) flood() []population {
	from, length := d.seconds(20, 50), d.seconds(2, 40)
	flows := min(int(length.Seconds()*float64(d.share(0.05, 2))), 20*d.size)
	return append(d.steady(pick(d.Rand, periodic, jittered, bursty)), d.population(pick(d.Rand, oneOff, brief), flows, 0, from, from+length))
}

// drawTraffic makes the case of a seed. Ten seeds in a row have each kind of traffic at a
// small limit and at the default one.
func drawTraffic(seed uint64) (kind string, tr traffic) {
	d := drawer{Rand: rand.New(rand.NewPCG(seed, 1)), length: 90 * time.Second}
	tr = traffic{seed: seed, limit: min(*searchScale*pick(d.Rand, 100, 200, 300, 600), defaultLimit), changeGap: pick(d.Rand, 0, 0, 0, 5*time.Second)}
	if seed%2 == 1 {
		tr.limit = 0
	}
	d.size = cmp.Or(tr.limit, *searchScale*500)
	switch seed % 5 {
	case 0:
		kind, tr.populations = "changing", d.changingSet()
	case 1:
		kind, tr.populations = "flood", d.flood()
	case 2:
		kind, tr.populations = "periodic", d.steady(pick(d.Rand, periodic, together))
	case 3:
		kind, tr.populations = "jittered", d.steady(jittered)
	case 4:
		kind, tr.populations = "bursty", d.steady(bursty)
	}
	return kind, tr
}

func requireNoWorse(t *testing.T, tr traffic, policy string) {
	t.Helper()
	lines := compare(t, tr, stock, policy)
	without, with := lines[0].upcalls(), lines[1].upcalls()
	report := t.Logf
	if float64(with) > 1.02*float64(without) {
		report = t.Errorf
	}
	report("%.3f of stock's upcalls (%d against %d), with at most %d flows against %d; limit %d, a change every %v, %v",
		float64(with)/float64(without), with, without, lines[1].mostFlows(), lines[0].mostFlows(),
		cmp.Or(tr.limit, defaultLimit), tr.changeGap, tr.populations)
}

// TestSearch looks for traffic on which retention takes over 2% more upcalls than stock.
func TestSearch(t *testing.T) {
	t.Parallel()
	var names []string
	var cases []traffic
	for seed := *firstSeed; seed < *firstSeed+*caseCount; seed++ {
		kind, tr := drawTraffic(seed)
		names, cases = append(names, fmt.Sprintf("%s,seed=%d", kind, seed)), append(cases, tr)
	}
	// As many at once as there is memory for.
	for batch := range slices.Chunk(names, min(10, max(1, 50 / *searchScale))) {
		atOnce(t, batch, func(t *testing.T, i int) { requireNoWorse(t, cases[i], *searchPolicy) })
		cases = cases[len(batch):]
	}
}

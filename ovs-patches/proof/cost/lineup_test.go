package cost

import (
	"flag"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	entries  = flag.Int("entries", 20_000, "entries in the table, a multiple of 1000; the large sweep has five times as many")
	repeats  = flag.Int("repeats", 3, "repeats of each case, each on new switches")
	policies = flag.String("policies", "lru,alfe,density", "policies to measure")
)

// lineup is the unpatched switch, a second one that shows the noise, and a
// patched switch for each policy.
type lineup []*subject

// compare reports each switch's figure as a ratio to stock's, over -repeats runs.
func compare(b *testing.B, t table, unit string, measure func(lineup) []float64) {
	compareRuns(b, *repeats, t, unit, ratio, measure)
}

// compareRuns runs a case on new switches each time. measure returns a figure
// for each switch. compareRuns reports stock's median, and the median of how
// each of the others relates to it.
func compareRuns(b *testing.B, runs int, t table, unit string, relate func(stock, other float64) float64, measure func(lineup) []float64) {
	names := append([]string{"", ""}, strings.Split(*policies, ",")...)
	figures := make([][]float64, len(names))
	for range runs {
		var l lineup
		for _, policy := range names {
			l = append(l, newSubject(b, policy, t))
		}
		measured := measure(l)
		for i, s := range l {
			figure := measured[0]
			if i > 0 {
				figure = relate(measured[0], measured[i])
			}
			figures[i] = append(figures[i], figure)
			s.discard()
		}
	}
	names[0], names[1] = "stock-"+unit, "control"
	b.ReportMetric(0, "ns/op")
	for i, name := range names {
		slices.Sort(figures[i])
		n := len(figures[i])
		b.ReportMetric((figures[i][(n-1)/2]+figures[i][n/2])/2, name)
	}
}

func ratio(stock, other float64) float64      { return other / stock }
func difference(stock, other float64) float64 { return other - stock }

func (l lineup) each(f func(*subject)) {
	for _, s := range l {
		f(s)
	}
}

// warp moves all the clocks at once, since a switch sleeps when its clock moves.
func (l lineup) warp(d time.Duration) {
	var group errgroup.Group
	for _, s := range l {
		group.Go(func() error { return s.MoveClock(s.b.Context(), d) })
	}
	must(l[0].b, group.Wait())
}

// fill adds n entries to each switch. They take turns, so that all get the
// same kind of pages from the kernel.
func (l lineup) fill(n int) { l.fillInTurns(n, 0) }

// fillWithAges is fill for a table that will evict. Entries of one age would
// make that too cheap: the heap then gives up the newest, which is still in the
// CPU's cache.
func (l lineup) fillWithAges(n int) { l.fillInTurns(n, 50*time.Millisecond) }

func (l lineup) fillInTurns(n int, interval time.Duration) {
	const entriesPerTurn = 200
	for range n / entriesPerTurn {
		l.each(func(s *subject) { s.add(entriesPerTurn) })
		if interval > 0 {
			l.warp(interval)
		}
	}
	l.each((*subject).sweep)
}

// seconds returns the CPU time that each switch takes for some turns at work.
// They alternate, so that a slow spell of the machine falls on all alike.
func (l lineup) seconds(turns int, work func(s *subject, turn int)) []float64 {
	used := make([]float64, len(l))
	for i, s := range l {
		used[i] = -s.cpu().Seconds()
	}
	for turn := range turns {
		for i := range l {
			work(l[(i+turn)%len(l)], turn)
		}
	}
	for i, s := range l {
		used[i] += s.cpu().Seconds()
	}
	return used
}

// rates is seconds for work that does n things in all, as things a second.
func (l lineup) rates(n, turns int, work func(s *subject, turn int)) []float64 {
	rates := l.seconds(turns, work)
	for i, seconds := range rates {
		rates[i] = float64(n) / seconds
	}
	return rates
}

// sweepMilliseconds returns the mean CPU time of some sweeps, an interval apart.
func (l lineup) sweepMilliseconds(sweeps int, interval time.Duration) []float64 {
	used := l.seconds(sweeps, func(s *subject, _ int) {
		s.warp(interval)
		s.sweep()
	})
	for i := range used {
		used[i] *= 1000 / float64(sweeps)
	}
	return used
}

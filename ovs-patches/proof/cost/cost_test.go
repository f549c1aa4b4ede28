package cost

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

var (
	entries  = flag.Int("entries", 100_000, "entries in the table, a multiple of 1000; the large sweep has ten times as many")
	repeats  = flag.Int("repeats", 3, "repeats of each case, each on new switches")
	policies = flag.String("policies", "lru,alfe,density", "policies to measure")
)

// lineup is the unpatched switch, a second one that shows the noise, and a
// patched switch for each policy.
type lineup []*subject

// compare runs a case on new switches for each repeat. measure returns a figure
// for each switch. compare reports stock's median, and the median of how each
// of the others relates to it.
func compare(b *testing.B, t table, unit string, relate func(stock, other float64) float64, measure func(lineup) []float64) {
	names := append([]string{"", ""}, strings.Split(*policies, ",")...)
	figures := make([][]float64, len(names))
	for range *repeats {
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
func (l lineup) fill(n int) {
	const turns = 1000
	for range turns {
		l.each(func(s *subject) { s.add(n / turns) })
		// Entries of one age are cheap to evict: the heap then gives up the
		// newest, which is still in the CPU's cache.
		l.warp(10 * time.Millisecond)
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

// BenchmarkAdd gives flow-mods for each second of the switch's CPU time.
func BenchmarkAdd(b *testing.B) {
	n := *entries
	for _, c := range []struct {
		name             string
		table            table
		filled, inactive bool
		sweeping         bool
		adds             int
		leftInactive     int
	}{
		{name: "room/empty", table: table{limit: 2 * n, evict: true}, adds: n},
		{name: "room/inactive", table: table{limit: 2 * n, evict: true}, filled: true, inactive: true, adds: n / 2, leftInactive: n},
		{name: "full/inactive", table: table{limit: n, evict: true}, filled: true, inactive: true, adds: n},
		{name: "full/active", table: table{limit: n, evict: true, preempt: true}, filled: true, adds: n},
		// A switch that is left to itself sweeps again and again while
		// flow-mods arrive, which then takes most of its time.
		{
			name: "sweeping/inactive", table: table{limit: n, evict: true},
			filled: true, inactive: true, sweeping: true, adds: n / 10, leftInactive: n - n/10,
		},
		{name: "sweeping/active", table: table{limit: n, evict: true, preempt: true}, filled: true, sweeping: true, adds: n / 10},
	} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, c.table, "adds/s", ratio, func(l lineup) []float64 {
				if c.filled {
					l.fill(n)
				}
				if c.inactive {
					l.each(func(s *subject) { s.idle(n) })
				}
				defer l.each(func(s *subject) { s.expectInactive(c.leftInactive) })
				const turns = 100
				return l.rates(c.adds, turns, func(s *subject, turn int) {
					s.hold(!c.sweeping)
					s.add(c.adds / turns)
					s.hold(true)
					// The clock moves by a second, about what the adds take.
					if turn%5 == 0 {
						s.warp(50 * time.Millisecond)
					}
					if turn%50 == 49 {
						s.sweep()
					}
				})
			})
		})
	}
}

// BenchmarkSweep gives the CPU time of an expiry sweep. Stock's entries are
// always active.
func BenchmarkSweep(b *testing.B) {
	for _, c := range []struct {
		state string
		n     int
	}{{"active", *entries}, {"inactive", *entries}, {"inactive", 10 * *entries}} {
		b.Run(fmt.Sprint(c.state, "/", c.n), func(b *testing.B) {
			// Without eviction, stock does not also rebuild its heap each second.
			compare(b, table{limit: c.n}, "ms", ratio, func(l lineup) []float64 {
				l.fill(c.n)
				if c.state == "inactive" {
					l.each(func(s *subject) { s.idle(c.n) })
					defer l.each(func(s *subject) { s.expectInactive(c.n) })
				}
				const turns = 10
				used := l.seconds(turns, func(s *subject, _ int) {
					s.warp(500 * time.Millisecond)
					s.sweep()
				})
				for i := range used {
					used[i] *= 1000 / turns
				}
				return used
			})
		})
	}
}

// BenchmarkMemory gives the growth of resident memory, in bytes for each entry.
func BenchmarkMemory(b *testing.B) {
	n := *entries
	for _, c := range []struct {
		name     string
		turnover int // times that all entries have given way to new ones, which fills the history
	}{{"inactive", 0}, {"history", 4}} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, table{limit: n, evict: true}, "B/entry", difference, func(l lineup) []float64 {
				grown := make([]float64, len(l))
				for i, s := range l {
					grown[i] = -s.memory() / float64(n)
				}
				for range c.turnover + 1 {
					l.fill(n)
					l.each(func(s *subject) { s.idle(n) })
				}
				for i, s := range l {
					grown[i] += s.memory() / float64(n)
				}
				return grown
			})
		})
	}
}

package cost

import (
	"fmt"
	"testing"
	"time"
)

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
			compare(b, c.table, "adds/s", func(l lineup) []float64 {
				if c.filled {
					l.fillWithAges(n)
				}
				if c.inactive {
					l.each(func(s *subject) { s.idle(n) })
				}
				defer l.each(func(s *subject) { s.expectInactive(c.leftInactive) })
				const turns = 50
				return l.rates(c.adds, turns, func(s *subject, turn int) {
					s.hold(!c.sweeping)
					s.add(c.adds / turns)
					s.hold(true)
					// The clock moves by a second in all, with a sweep in each half.
					if turn%10 == 0 {
						s.warp(200 * time.Millisecond)
					}
					if turn%25 == 24 {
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
	}{{"active", *entries}, {"inactive", *entries}, {"inactive", 5 * *entries}} {
		b.Run(fmt.Sprint(c.state, "/", c.n), func(b *testing.B) {
			// Without eviction, stock does not also rebuild its heap each second.
			compare(b, table{limit: c.n}, "ms", func(l lineup) []float64 {
				l.fill(c.n)
				if c.state == "inactive" {
					l.each(func(s *subject) { s.idle(c.n) })
					defer l.each(func(s *subject) { s.expectInactive(c.n) })
				}
				return l.sweepMilliseconds(10, 500*time.Millisecond)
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
			// Memory hardly varies between runs.
			compareRuns(b, 1, table{limit: n, evict: true}, "B/entry", difference, func(l lineup) []float64 {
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

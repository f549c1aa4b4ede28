package tuner

import (
	"math"
	"slices"
	"time"

	"ovs-lru/internal/retention"
)

const (
	// The recent view shows a change of traffic within seconds. The lasting one
	// outlives the default retain-max-idle, so it remembers flows that come back
	// rarely.
	recentHalfLife  = 15 * time.Second
	lastingHalfLife = 5 * time.Minute

	// A dip in vacancy is remembered for one to two of these periods.
	vacancyPeriod = time.Minute
)

// Evidence is what the tuner knows of one table. The zero value knows nothing.
// It is a value: Observe returns a new one and leaves the old one intact.
type Evidence struct {
	started bool
	table   retention.Table // the latest sample
	target  int             // in force at that sample

	now, before  time.Duration // of the latest sample and the one before it
	since        time.Duration // from when the table has had inactive entries to spare
	settledAfter time.Duration // the target last changed settleTime before this

	recent, lasting demand
	lowVacancy      [2]int // least vacancy in this vacancyPeriod and the one before
}

// Observe adds a sample of the table, taken at time now with target in force.
// Samples come in order of time. If the counters have started again, as after a
// restart of the switch, so does the evidence.
func (e Evidence) Observe(now time.Duration, table retention.Table, target int) Evidence {
	vacancy := math.MaxInt
	if table.Vacancy != nil {
		vacancy = *table.Vacancy
	}
	if !e.started || !continues(e.table, table) {
		return Evidence{
			started: true, table: table, target: target,
			now: now, before: now, since: now,
			lowVacancy: [2]int{vacancy, vacancy},
		}
	}

	elapsed := now - e.now
	fresh := returnsBetween(e.table, table)
	e.recent = e.recent.aged(elapsed, recentHalfLife, fresh)
	e.lasting = e.lasting.aged(elapsed, lastingHalfLife, fresh)
	if table.Inactive < minSaving {
		e.since = now // a quiet night says nothing of the morning's flows
	}
	if target != e.target {
		e.settledAfter = now + settleTime
	}
	e.table, e.target, e.before, e.now = table, target, e.now, now
	if e.entered(vacancyPeriod) {
		e.lowVacancy = [2]int{vacancy, e.lowVacancy[0]}
	}
	e.lowVacancy[0] = min(e.lowVacancy[0], vacancy)
	return e
}

// entered reports whether the latest sample is the first in its period.
func (e Evidence) entered(period time.Duration) bool {
	return e.now/period != e.before/period
}

// continues reports whether the counters of next carry on from those of last.
func continues(last, next retention.Table) bool {
	n := len(last.AgeBounds)
	if next.Retained < last.Retained || len(next.AgeBounds) < n || !slices.Equal(next.AgeBounds[:n], last.AgeBounds) {
		return false
	}
	for i := range n {
		if next.ReactivationAges[i] < last.ReactivationAges[i] || next.MissedAges[i] < last.MissedAges[i] {
			return false
		}
	}
	return true
}

// returnsBetween returns the achievable demand between two samples. A miss
// beyond the ceiling is left out, since no target could have prevented it.
func returnsBetween(last, next retention.Table) demand {
	fresh := demand{bounds: next.AgeBounds, counts: make([]float64, len(next.AgeBounds))}
	lower := 0
	for i, upper := range next.AgeBounds {
		count, missed := next.ReactivationAges[i], next.MissedAges[i]
		if i < len(last.AgeBounds) {
			count -= last.ReactivationAges[i]
			missed -= last.MissedAges[i]
		}
		if lower < next.Ceiling {
			count += missed
		}
		fresh.counts[i] = float64(count)
		lower = upper
	}
	return fresh
}

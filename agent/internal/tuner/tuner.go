// Package tuner decides a table's retain-target-N from samples of its counters.
// It is pure: it has no clock, socket or hidden state.
//
// Too low a target costs table misses, and too high a one only memory. So the
// tuner raises at once and generously, and lowers late and on good evidence.
package tuner

import (
	"fmt"
	"math"
	"time"
)

// None is the target of a table that has none. It is above every threshold.
const None = math.MaxInt

const (
	margin       = 1.25 // a target stands this far above what the evidence needs
	sparseMargin = 2.0  // or this far, when returns are few
	minTarget    = 16   // fewer entries than this are not worth a risk
	faded        = 0.25 // the weight at which a lone return stops counting

	// Lowering must leave at most lowerShare of the inactive entries, and free at
	// least minSaving. The first also means that flows have had the chance to
	// come back at ages well beyond the new target, and have not.
	lowerShare = 2.0 / 3
	minSaving  = 32

	warmUp       = time.Minute      // of samples before any lowering
	sparseWarmUp = 10 * time.Minute // the same, when returns are few
	settleTime   = 5 * time.Minute  // from any change to the next lowering
	lowerPeriod  = 30 * time.Second // all tables are lowered in step, so that they share a write

	minLost = 3 // returns lost before any raise

	// A target set for headroom uses headroomShare of the room, so that ordinary
	// swings in vacancy cause no write. Under headroom a raise must gain minRaise.
	headroomShare = 0.9
	minRaise      = 1.1
)

// Goal is what the operator asks of one table.
type Goal struct {
	Keep     float64 // share of the achievable reactivations to keep, in (0, 1)
	Headroom int     // slots to keep free of all entries, in a table with a flow_limit
}

// Reason is the kind of cause behind a change.
type Reason string

// The reasons that Decide gives.
const (
	Unused   Reason = "unused"   // lowered: the oldest inactive entries do not come back
	Losing   Reason = "losing"   // raised or removed: flows come back after their entries have gone
	Headroom Reason = "headroom" // lowered: too few slots would stay free
)

// Decision is a new target and its cause.
type Decision struct {
	Target int // None to remove the key
	Reason Reason
	Detail string // the figures behind it, for the log
}

// Decide returns the table's next target, or false to leave it as it is.
func Decide(e Evidence, goal Goal) (Decision, bool) {
	for _, rule := range []func(Evidence, Goal) (Decision, bool){makeRoom, raise, lower} {
		if decision, ok := rule(e, goal); ok {
			return decision, true
		}
	}
	return Decision{}, false
}

func makeRoom(e Evidence, goal Goal) (Decision, bool) {
	limit := headroomLimit(e, goal)
	if limit == None || min(e.target, e.table.Ceiling) <= max(0, *e.table.Vacancy-goal.Headroom) {
		return Decision{}, false
	}
	return Decision{limit, Headroom, fmt.Sprintf("%d of the %d vacant slots must stay free", goal.Headroom, *e.table.Vacancy)}, true
}

func raise(e Evidence, goal Goal) (Decision, bool) {
	if e.target >= e.table.Ceiling {
		return Decision{}, false // whatever is lost, the target is not the cause
	}
	tolerance := 1 - goal.Keep
	view, growth := e.lasting, margin
	// A surge is a recent loss three standard deviations above the tolerance.
	// Its full depth has not been seen yet, so the target at least doubles.
	expected := tolerance * e.recent.total()
	if e.recent.above(e.target) > minLost+expected+3*math.Sqrt(expected) {
		view, growth = e.recent, 2
	}
	lost, total := view.above(e.target), view.total()
	if lost < minLost || lost <= tolerance*total {
		return Decision{}, false
	}

	target := max(needed(e, goal), scale(e.target, growth))
	if limit := headroomLimit(e, goal); limit != None {
		if target = min(target, limit); target <= scale(e.target, minRaise) {
			return Decision{}, false
		}
	} else if target >= e.table.Ceiling {
		target = None
	}
	return Decision{target, Losing, fmt.Sprintf("%.1f%% of %.0f returns came at an age above %d", 100*lost/total, total, e.target)}, true
}

func lower(e Evidence, goal Goal) (Decision, bool) {
	wait := sparseWarmUp
	if plentiful(e, goal) {
		wait = warmUp
	}
	if !e.entered(lowerPeriod) || e.now < e.settledAfter || e.now-e.since < wait {
		return Decision{}, false
	}
	target, held := needed(e, goal), min(e.table.Inactive, e.target)
	if float64(target) > lowerShare*float64(held) || held-target < minSaving {
		return Decision{}, false
	}
	total := e.lasting.total()
	return Decision{target, Unused, fmt.Sprintf("%.0f of %.0f returns came at an age up to %d, and %d entries are inactive",
		total-e.lasting.above(target), total, target, held)}, true
}

// plentiful reports whether there are enough returns to show a loss of the
// tolerated size.
func plentiful(e Evidence, goal Goal) bool {
	return (1-goal.Keep)*e.lasting.total() >= 2
}

// needed returns the target that meets the goal in both views, with a margin.
func needed(e Evidence, goal Goal) int {
	tolerance := 1 - goal.Keep
	lasting := e.lasting.smallest(max(faded, tolerance*e.lasting.total()))
	// The recent view is small, so its last few returns are only chance.
	recent := e.recent.smallest(max(minLost, tolerance*e.recent.total()))
	factor := sparseMargin
	if plentiful(e, goal) {
		factor = margin
	}
	return max(minTarget, scale(max(lasting, recent), factor))
}

// headroomLimit returns the highest target that the headroom goal allows.
func headroomLimit(e Evidence, goal Goal) int {
	if goal.Headroom == 0 || e.table.Vacancy == nil {
		return None
	}
	room := min(e.lowVacancy[0], e.lowVacancy[1]) - goal.Headroom
	return max(0, int(headroomShare*float64(room)))
}

func scale(n int, factor float64) int {
	return int(math.Ceil(float64(n) * factor))
}

package maxidle

import (
	"fmt"
	"math"
	"time"
)

const (
	// A census holds the switch's main thread, for about 10 µs a flow. So there is
	// none above defaultCensusLimit flows, and the next waits for censusGap, or for
	// censusShare times what the last one took if that is longer.
	defaultCensusLimit = 50000
	censusGap          = 5 * time.Second
	censusShare        = 100

	// For the first minute, this many idle flows are kept before any has returned.
	trial      = time.Minute
	trialFlows = 1000
)

// Flow is a datapath flow in a census.
type Flow struct {
	ID   uint64        // the same whenever a flow with this match is installed
	Idle time.Duration // negative if no packet has hit it since it was installed
}

// WantsCensus reports whether it is time to list a datapath that has this many flows.
func (t *Tuner) WantsCensus(now time.Duration, flows int) bool {
	r := &t.returns
	return (flows > 0 || len(r.seen) > 0) && flows <= t.censusLimit() && (r.censuses == 0 || now >= r.next)
}

func (t *Tuner) censusLimit() int { return max(defaultCensusLimit, t.maxFlows) }

// Census takes a list of all flows, for which the switch was held for the given time.
func (t *Tuner) Census(now, held time.Duration, flows []Flow) {
	t.returns.next = now + max(censusGap, censusShare*held)
	t.returns.count(now, flows)
	t.returns.judge(now)
}

// ceiling returns the longest max-idle that the censuses can vouch for.
func (t *Tuner) ceiling(now time.Duration, flows int) Decision {
	switch r := &t.returns; {
	case flows > t.censusLimit():
		return Decision{t.own, MaxFlows, fmt.Sprintf("%d flows are too many to watch", flows)}
	case now-r.last > max(t.own, censusGap+Period) && flows > 2*r.listed+r.paidFor:
		// On a busy host the next census may be minutes away, and a storm does not wait.
		return Decision{t.own, NoReturns, fmt.Sprintf("the flows have grown from %d to %d since they were last listed", r.listed, flows)}
	default:
		return r.ceiling
	}
}

// returns finds the longest max-idle that is worth its flows. It remembers flows
// that have been deleted, so it can judge a max-idle without trying it.
type returns struct {
	own   time.Duration
	rungs []rung // own doubled again and again, up to Longest
	seen  map[uint64]sighting

	censuses          int
	first, last, next time.Duration

	ceiling Decision
	listed  int // flows in the latest census
	paidFor int // idle flows that the returns under the ceiling pay for
}

// rung counts what a max-idle adds to the rung below.
type rung struct {
	maxIdle time.Duration
	kept    int     // flows that have been idle for this long, installed or not
	returns float64 // after a pause this long; they fade to 1/e in Longest
	watched float64 // seconds in which such a return could have been seen, fading alike
}

type sighting struct {
	used   time.Duration
	census int // the latest that had the flow
}

func newReturns(own time.Duration) returns {
	r := returns{own: own, seen: map[uint64]sighting{}, ceiling: Decision{own, NoReturns, "no flow has been seen to return"}}
	for maxIdle := max(own, shortest); maxIdle < Longest; {
		maxIdle = min(2*maxIdle, Longest)
		r.rungs = append(r.rungs, rung{maxIdle: maxIdle})
	}
	return r
}

// rungOf returns the lowest rung that keeps a flow through a pause. It is nil if
// the operator's max-idle does, or none.
func (r *returns) rungOf(pause time.Duration) *rung {
	for i := 0; pause > r.own && i < len(r.rungs); i++ {
		if pause <= r.rungs[i].maxIdle {
			return &r.rungs[i]
		}
	}
	return nil
}

func (r *returns) count(now time.Duration, flows []Flow) {
	if r.censuses++; r.censuses == 1 {
		r.first, r.last = now, now
	}
	gap := now - r.last
	fade := math.Exp(-float64(gap) / float64(Longest))
	below := r.own
	for i := range r.rungs {
		rung := &r.rungs[i]
		rung.kept, rung.returns, rung.watched = 0, rung.returns*fade, rung.watched*fade
		if now-r.first > below {
			rung.watched += gap.Seconds()
		}
		below = rung.maxIdle
	}
	for _, f := range flows {
		before, known := r.seen[f.ID]
		used := before.used
		if f.Idle >= 0 {
			used = now - f.Idle
		} else if !known || before.census < r.censuses-1 {
			used = now - min(gap, r.own)/2 // it was installed since the last census
		}
		// Only a flow that was idle at the last census is known to have paused.
		if known && used > r.last && r.last-before.used > r.own {
			if rung := r.rungOf(used - before.used); rung != nil {
				rung.returns++
			}
		}
		if known {
			used = max(used, before.used) // each thread of a userspace datapath lists its own copy
		}
		r.seen[f.ID] = sighting{used, r.censuses}
	}
	for id, s := range r.seen {
		if rung := r.rungOf(now - s.used); rung != nil {
			rung.kept++
		} else if now-s.used > Longest {
			delete(r.seen, id)
		}
	}
	r.last, r.listed = now, len(flows)
}

// judge sets the ceiling to the highest rung whose idle flows return, on average,
// once in Longest. A rung that has been reached may keep half as many flows again,
// so that chance moves nothing.
func (r *returns) judge(now time.Duration) {
	ceiling, kept, returned, rate := r.own, 0, 0.0, 0.0
	for _, rung := range r.rungs {
		kept, returned = kept+rung.kept, returned+rung.returns
		rate += rung.returns / max(rung.watched, censusGap.Seconds())
		worth := 0.0 // the flows that the returns pay for
		if returned >= 1 {
			worth = rate * Longest.Seconds()
		}
		if rung.maxIdle <= r.ceiling.MaxIdle {
			worth *= 1.5
		}
		if now-r.first < trial {
			worth += trialFlows
		}
		if float64(kept) < worth {
			ceiling, r.paidFor = rung.maxIdle, int(worth)
		}
	}
	r.ceiling = Decision{ceiling, NoReturns, fmt.Sprintf("%d flows have gone idle, and %.0f a minute return", kept, 60*rate)}
}

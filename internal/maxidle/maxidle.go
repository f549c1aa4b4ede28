// Package maxidle chooses the max-idle of an unpatched Open vSwitch. It is Kim et
// al.'s threshold applied from outside: idle flows stay for as long as there is
// vacancy for them, provided that they come back.
//
// It only decides. The agent applies it to a real switch, and sim to its model.
package maxidle

import (
	"fmt"
	"math"
	"time"
)

const (
	// Period is the time between samples that the rules are made for.
	Period = time.Second
	// Longest is as long as the patched switch retains a flow by default.
	Longest = 300 * time.Second
	// shortest is the least max-idle that Open vSwitch documents.
	shortest = 500 * time.Millisecond
	// resolution rounds the values that are written.
	resolution = 100 * time.Millisecond

	// max-idle is cut when the flows fill this share of the room: at its limit the
	// switch refuses new flows, and then deletes all that have been idle for 100 ms.
	full = 0.95
	// Each change aims at this share.
	aim = 0.85
	// round is the time between the switch's deletions, in which the flows only grow.
	round = 500 * time.Millisecond

	// A smaller lengthening than this is not worth a write.
	leastGain = 1.1
	// A lengthening goes by the most flows seen during a wait. The wait doubles
	// each time that one has to be undone, so that traffic which swings ends in few writes.
	leastWait = 5 * time.Second

	// One slow round may be a busy host. Two within slowWindow are the flows' doing.
	slowWindow = 30 * time.Second
)

// Reason says why max-idle changes.
type Reason string

// The reasons. Only Vacancy lengthens.
const (
	Vacancy   Reason = "vacancy"
	FlowLimit Reason = "flow-limit"
	MaxFlows  Reason = "max-flows"
	SlowDumps Reason = "slow-dumps"
	NoReturns Reason = "no-returns"
)

// Sample is what the switch's counters say.
type Sample struct {
	Flows int
	Limit int  // the dynamic flow limit in force
	Slow  bool // the latest round of revalidation took too long
	// Installs counts the upcalls that have installed a flow, since any fixed time.
	Installs uint64
}

// Decision is a new max-idle.
type Decision struct {
	MaxIdle time.Duration
	Reason  Reason
	Detail  string
}

// Tuner follows one switch. Its times are on any one clock that does not go back.
type Tuner struct {
	own      time.Duration // the operator's max-idle
	maxFlows int
	returns  returns

	started bool
	last    time.Duration // the time of the previous sample
	maxIdle time.Duration // in force at that sample
	// reach is the longest that a flow in the datapath can have been idle. It lags
	// behind a max-idle that was lengthened.
	reach    time.Duration
	flows    [3]int // in the latest samples, the newest first
	installs uint64 // at the previous sample

	changed    time.Duration
	lengthened bool // by the latest change
	wait       time.Duration
	waitStart  time.Duration
	peak       int           // flows, since waitStart
	halfFull   time.Duration // when the flows last filled half of the room
	slowUntil  time.Duration // a slow round before this time is the second
}

// New returns a tuner for a switch whose operator has set the max-idle own. It
// goes below own only ahead of the flow limit, or of maxFlows if that is not 0.
func New(own time.Duration, maxFlows int) *Tuner {
	return &Tuner{own: own, maxFlows: maxFlows, returns: newReturns(own), wait: leastWait}
}

// Step takes a sample under the given max-idle, and says whether to change that.
func (t *Tuner) Step(now, maxIdle time.Duration, s Sample) (Decision, bool) {
	room, bound := t.roomUnderLimit(now, s), FlowLimit
	t.follow(now, maxIdle, s)
	if t.maxFlows > 0 && t.maxFlows < room {
		room, bound = t.maxFlows, MaxFlows
	}
	if s.Flows > room/2 {
		t.halfFull = now
	}
	slowAgain := s.Slow && now < t.slowUntil
	if s.Slow {
		t.slowUntil = now + slowWindow
	}
	ceiling := t.ceiling(now, s.Flows)

	var d Decision
	switch {
	case float64(t.expected()) > full*float64(room):
		d = Decision{min(t.fit(s.Flows, room), ceiling.MaxIdle), bound, fmt.Sprintf("%d of %d flows", s.Flows, room)}
	case maxIdle > ceiling.MaxIdle:
		d = ceiling
	case slowAgain && maxIdle > t.own:
		d = Decision{max(t.own, (t.reach / 2).Round(resolution)), SlowDumps, fmt.Sprintf("revalidation is slow with %d flows", s.Flows)}
	case maxIdle < t.own && now-t.halfFull >= leastWait && now-t.changed >= leastWait:
		// A storm is over. However long the wait has become, do not stay worse than stock.
		return t.lengthen(s.Flows, room, t.own)
	case now-t.waitStart < t.wait:
		return Decision{}, false
	default:
		peak := t.peak
		t.peak, t.waitStart = 0, now
		if now < t.slowUntil {
			return t.lengthen(peak, room, t.own)
		}
		return t.lengthen(peak, room, ceiling.MaxIdle)
	}
	return d, d.MaxIdle < maxIdle
}

// roomUnderLimit is the flow limit, less what it takes for the flows that one
// round adds to fit on top of a full room. It is at least half of the limit.
func (t *Tuner) roomUnderLimit(now time.Duration, s Sample) int {
	if !t.started || now <= t.last || s.Installs < t.installs { // a switch that restarts counts from 0
		return s.Limit
	}
	added := float64(s.Installs-t.installs) * float64(round) / float64(now-t.last)
	return min(s.Limit, max(s.Limit/2, int(math.Ceil((float64(s.Limit)-added)/full))))
}

// follow notes a sample, and any change of max-idle since the one before.
func (t *Tuner) follow(now, maxIdle time.Duration, s Sample) {
	flows := s.Flows
	switch {
	case !t.started:
		t.started, t.last, t.reach, t.changed, t.waitStart = true, now, maxIdle, now, now-t.wait
	case maxIdle != t.maxIdle:
		if maxIdle < t.maxIdle && t.lengthened {
			t.wait = min(2*t.wait, Longest)
		}
		t.changed, t.lengthened, t.peak, t.waitStart = t.last, maxIdle > t.maxIdle, 0, t.last
	case now-t.changed > Longest && maxIdle == t.returns.ceiling.MaxIdle:
		t.wait = leastWait // the traffic has settled, with room to spare
	}
	if t.reach = min(t.reach+now-t.last, maxIdle); flows == 0 {
		t.reach = 0
	}
	t.last, t.maxIdle, t.peak, t.installs = now, maxIdle, max(t.peak, flows), s.Installs
	t.flows = [3]int{flows, t.flows[0], t.flows[1]}
}

// expected returns the flows of the next sample. Until the first of them idles
// out they can only grow. A jump from an empty datapath may be a mere burst.
func (t *Tuner) expected() int {
	f := t.flows
	if t.reach >= t.maxIdle || f[2] == 0 {
		return f[0]
	}
	return f[0] + max(0, f[0]-f[1])
}

// fit returns the max-idle at which the flows should fill the aim. It takes the
// flows that were used within a time to grow as the root of that time, which lies
// between traffic that always returns and traffic that never does. Lengthening too
// far costs only another write, since the flows grow no faster than they arrive. Once
// that has happened it takes them to grow as the time itself, which is the most they can.
func (t *Tuner) fit(flows, room int) time.Duration {
	ratio := aim * float64(room) / float64(max(flows, 1))
	if ratio < 1 || t.wait == leastWait {
		ratio *= ratio
	}
	fitting := min(float64(max(t.reach, shortest))*ratio, float64(max(Longest, t.own)))
	return max(min(shortest, t.own), time.Duration(fitting).Round(resolution))
}

func (t *Tuner) lengthen(flows, room int, ceiling time.Duration) (Decision, bool) {
	d := Decision{min(t.fit(flows, room), ceiling), Vacancy, fmt.Sprintf("%d of %d flows", flows, room)}
	return d, d.MaxIdle > t.maxIdle && (d.MaxIdle == ceiling || float64(d.MaxIdle) >= leastGain*float64(t.maxIdle))
}

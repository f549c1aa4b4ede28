package trace

import (
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	// maxStep is the longest step back that is put down to reordering.
	maxStep = 10 * time.Second
	// maxGap is longer than any OpenFlow timeout, so that no table can tell a
	// longer silence from it.
	maxGap  = 24 * time.Hour
	maxSpan = 100 * 365 * maxGap
	// fewFaults can be out of order in a trace of any length.
	fewFaults = 10
	// maxScale bounds Options.TimeScale, and its inverse.
	maxScale = 10_000
)

// clock turns timestamps into times since the start that never decrease.
type clock struct {
	clockState
	started bool
	origin  time.Time // the first timestamp
	scale   float64
	// gap and span are the recorded times that play for maxGap and maxSpan.
	gap, span time.Duration
	// beforeLeap is the state before the last packet, if that one's timestamp
	// was over maxStep away. The next shows whether it was a stray.
	beforeLeap *clockState
}

type clockState struct {
	at     time.Duration
	stamp  time.Time // the timestamp that at stands for
	faults TimeFaults
}

func newClock(scale float64) (clock, error) {
	if !(scale >= 1.0/maxScale && scale <= maxScale) {
		return clock{}, fmt.Errorf("the time scale is %g to %d, not %g", 1.0/maxScale, maxScale, scale)
	}
	return clock{scale: scale, gap: time.Duration(float64(maxGap) * scale), span: time.Duration(float64(maxSpan) * min(scale, 1))}, nil
}

// newPartClock returns one for an input that will be merged with others. It
// leaves long gaps as they are, since another input may fill them.
func newPartClock() clock { return clock{scale: 1, gap: maxSpan / 5 * 3, span: 2 * maxSpan} }

// played returns the present time, scaled.
func (c *clock) played() time.Duration {
	if c.scale == 1 {
		return c.at
	}
	return time.Duration(math.Round(float64(c.at) / c.scale))
}

// forgetStray undoes the last advance, and says so, if next goes back to where
// the clock was before it leapt.
func (c *clock) forgetStray(next time.Time) bool {
	before := c.beforeLeap
	if before == nil {
		return false
	}
	c.beforeLeap = nil
	fromBefore, fromLeap := next.Sub(before.stamp), next.Sub(c.stamp)
	leaptForward := c.stamp.After(before.stamp)
	if fromBefore < -maxStep || leaptForward && fromLeap >= -maxStep {
		return false
	}
	c.clockState = *before
	c.faults.StrayTimes++
	return true
}

func (c *clock) advance(stamp time.Time) error {
	if !c.started {
		c.started, c.origin, c.stamp = true, stamp, stamp
	}
	step := between(c.stamp, stamp)
	if step.Abs() > maxStep {
		c.beforeLeap = new(c.clockState)
	}
	switch {
	case step < -maxStep:
		c.faults.ClockResets++
	case step < 0:
		c.faults.BackwardSteps++
		return nil
	case step > c.gap:
		c.faults.ShortenedGaps++
		c.at += c.gap
	default:
		c.at += step
	}
	c.stamp = stamp
	if c.at > c.span {
		return errors.New("the trace lasts longer than the limit of 100 years: check the unit of its times")
	}
	return nil
}

// between is to.Sub(from), whose check for overflow is slow for use on every packet.
func between(from, to time.Time) time.Duration {
	if seconds := to.Unix() - from.Unix(); seconds == int64(int32(seconds)) {
		return time.Duration(seconds)*time.Second + time.Duration(to.Nanosecond()-from.Nanosecond())
	}
	return to.Sub(from)
}

// checkOrder refuses a trace that is not merely blemished but in another order.
func (c *clock) checkOrder(packets int64) error {
	large := c.faults.ClockResets + c.faults.StrayTimes
	all := large + c.faults.BackwardSteps
	if all > fewFaults && all > packets*3/4 || large > fewFaults && large > packets/100 {
		return fmt.Errorf("%d of its %d packets are out of time order: sort a table by its time column, or a capture with reordercap", all, packets)
	}
	return nil
}

package tuner

import (
	"math"
	"sort"
	"time"
)

// demand is a histogram of the ages at which flows came back, whether or not
// their entries were still there. Under LRU an age does not depend on the
// threshold, so one histogram tells what every threshold would keep. Counts are
// taken to be spread evenly within a bucket.
type demand struct {
	bounds []int // inclusive upper bounds
	counts []float64
}

// aged returns d faded by elapsed time, with fresh added. The bounds of fresh
// extend those of d.
func (d demand) aged(elapsed, halfLife time.Duration, fresh demand) demand {
	weight := math.Exp2(-elapsed.Seconds() / halfLife.Seconds())
	next := demand{bounds: fresh.bounds, counts: append([]float64(nil), fresh.counts...)}
	for i, count := range d.counts {
		next.counts[i] += weight * count
	}
	return next
}

func (d demand) total() float64 { return d.above(0) }

// above returns how many of the returns a threshold would have lost.
func (d demand) above(threshold int) float64 {
	lost, lower := 0.0, 0
	for i, upper := range d.bounds {
		if threshold < upper {
			lost += d.counts[i] * float64(upper-max(lower, threshold)) / float64(upper-lower)
		}
		lower = upper
	}
	return lost
}

// smallest returns the least threshold that loses no more than allowed returns.
func (d demand) smallest(allowed float64) int {
	if len(d.bounds) == 0 {
		return 0
	}
	return sort.Search(d.bounds[len(d.bounds)-1], func(threshold int) bool { return d.above(threshold) <= allowed })
}

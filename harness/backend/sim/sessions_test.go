package sim

import (
	"math"

	"ovs-lru/harness/workload"
)

// link describes traffic of a shape that neither the recorded traces nor
// bench's generators have: many overlapping sessions, seen for a short while.
type link struct {
	seconds  float64
	sessions float64 // that start in each second
	singles  float64 // the share that are one packet: scans and look-ups
	streams  float64 // the share that send at a steady rate
	think    float64 // the chance that a transfer is followed by another
	popular  float64 // the share that belong to one of the popular flows
}

var (
	backbone   = link{seconds: 2, sessions: 6000, singles: 0.5, streams: 0.01, think: 0.3, popular: 0.1}
	accessLink = link{seconds: 20, sessions: 400, singles: 0.25, streams: 0.005, think: 0.6, popular: 0.5}
)

func (l link) generate(seed uint64) *workload.Memory {
	const (
		warmUp       = 30 // seconds; the sessions under way at the start began in it
		popularFlows = 20000
	)
	r := newRecorder(seed)
	around := func(median, spread float64) float64 { return median * math.Exp(spread*r.NormFloat64()) }
	for at, next := float64(-warmUp), popularFlows; at < l.seconds; at, next = at+r.ExpFloat64()/l.sessions, next+1 {
		flow, now := next, at
		if r.Float64() < l.popular {
			flow = r.zipf(popularFlows)
		}
		send := func(after float64) {
			if now += after; now >= 0 && now < l.seconds {
				r.send(now, flow)
			}
		}
		send(0)
		switch kind := r.Float64(); {
		case kind < l.singles:
		case kind < l.singles+l.streams:
			for period, end := around(0.1, 1.2), min(now+around(15, 1), l.seconds); now < end; {
				send(around(period, 0.1))
			}
		default:
			roundTrip := around(0.06, 0.9)
			for more := true; more && now < l.seconds; more = r.Float64() < l.think {
				left := int(min(3/math.Pow(1-r.Float64(), 1/1.2), 5000))
				for window := 1; left > 0; window = min(2*window, 16) {
					send(around(roundTrip, 0.2))
					for range min(window, left) - 1 {
						send(around(0.0003, 1))
					}
					left -= window
				}
				now += around(1, 1.3)
			}
			send(0) // the close
		}
	}

	return r.workload()
}

package sim

import "math"

// This file is the twin of ovs-patches/src/ofproto/retention-datapath-plan.c,
// which gives the reasons. The model has no slow rounds and a fixed limit.

const (
	averageGain        = 0.25
	headroomDeviations = 2
	minHeadroom        = 1.0 / 64
	maxHeadroomUseless = 1.0 / 16
	maxHeadroomUseful  = 1.0 / 2
	maxPeriods         = 64
)

// census is what a round found. Installs are those since the previous round.
type census struct {
	live, retained              int
	installed, hitSince, denied int
}

// planner decides how many flows go, to leave room for those of the next period.
type planner struct {
	limit   int
	maxIdle msec

	// Moving averages, for one period.
	demand, deviation, installs, useful float64

	updated, crowdedUntil msec
}

func (p *planner) average(c census, now msec) {
	periods := (now - p.updated) / sweepPeriod
	perPeriod := func(n int) float64 { return float64(n) / float64(periods) }
	for range min(periods, maxPeriods) {
		demand := min(perPeriod(c.installed+c.denied), float64(p.limit))
		p.deviation += averageGain * (math.Abs(demand-p.demand) - p.deviation)
		p.demand += averageGain * (demand - p.demand)
		p.installs += averageGain * (perPeriod(c.installed) - p.installs)
		p.useful += averageGain * (perPeriod(c.hitSince) - p.useful)
	}
	p.updated = now
}

func (p *planner) headroom() int {
	limit := float64(p.limit)
	most := min(maxHeadroomUseless+(p.useful+1)/(p.installs+1), maxHeadroomUseful)
	return int(math.Ceil(max(min(p.demand+headroomDeviations*p.deviation, most*limit), minHeadroom*limit)))
}

// plan returns the number of flows to give up, and whether live flows alone
// have lately overflowed the limit.
func (p *planner) plan(c census, now msec) (excess int, crowded bool) {
	p.average(c, now)
	target := p.limit - p.headroom()
	if c.live > p.limit || c.denied > 0 || (now < p.crowdedUntil && c.live > target) {
		p.crowdedUntil = now + p.maxIdle
	}
	excess = max(0, c.live+c.retained-target)
	if crowded = now < p.crowdedUntil; !crowded {
		excess = min(excess, c.retained)
	}
	return excess, crowded
}

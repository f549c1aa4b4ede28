package sim

import "math"

// This file is the twin of ovs-patches/src/datapath/ofproto/retention-datapath-plan.c,
// which gives the reasons. The model has no slow rounds and a fixed limit.

const (
	averageGain        = 0.25
	maxHeadroomUseless = 1.0 / 32
	maxHeadroomBusy    = 1.0 / 3
	maxHeadroomQuiet   = 3.0 / 4
	floodShare         = 1.0 / 32
	maxPeriods         = 64
)

// census is what a round found. Installs are those since the previous round.
type census struct {
	live, retained              int
	busy                        int // live flows with a packet in the last crowdedIdle
	installed, hitSince, denied int
	returned                    int // for the first time
}

// planner decides how many flows go, to leave room for those of the next period.
type planner struct {
	limit   int
	maxIdle msec

	// Moving averages, for one period.
	demand, deviation, installs, useful, returns float64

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
		p.returns += averageGain * (perPeriod(c.returned) - p.returns)
	}
	p.updated = now
}

func (p *planner) headroom(busy int) int {
	limit := float64(p.limit)
	spare := min(max(1-float64(busy)/limit, maxHeadroomBusy), maxHeadroomQuiet)
	most := min(maxHeadroomUseless+(p.useful+1)/(p.installs+1), spare)
	return int(min(p.demand+p.deviation, most*limit) + 0.5)
}

// flooded reports whether hardly any new flows are hit, or return.
func (p *planner) flooded() bool { return min(p.useful, p.returns) < floodShare*p.installs }

// plan returns the number of flows to give up, and whether live flows alone
// have lately overflowed the limit.
func (p *planner) plan(c census, now msec) (excess int, crowded bool) {
	p.average(c, now)
	target := p.limit - p.headroom(c.busy)
	if c.live+c.denied > p.limit || (now < p.crowdedUntil && c.live > target) {
		p.crowdedUntil = now + p.maxIdle
	}
	excess = max(0, c.live+c.retained-target)
	if crowded = now < p.crowdedUntil; !crowded {
		excess = min(excess, c.retained)
	}
	return excess, crowded
}

// gaps are the times between a flow's returns. Their mean is 0 until the first.
type gaps struct{ mean, deviation msec }

// add takes the time since the flow's last hit in an earlier round, and reports
// whether this is its first return.
func (g *gaps) add(gap msec) bool {
	if gap <= sweepPeriod/2 {
		return false
	}
	if g.mean == 0 {
		*g = gaps{gap, gap / 2}
		return true
	}
	*g = gaps{(3*g.mean + gap) / 4, (3*g.deviation + max(gap-g.mean, g.mean-gap)) / 4}
	return false
}

// expect reports whether a flow is still expected back after a wait.
func (g gaps) expect(wait msec) bool { return g.mean > 0 && wait < g.mean+4*g.deviation+sweepPeriod }

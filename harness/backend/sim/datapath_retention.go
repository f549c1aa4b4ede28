package sim

import (
	"math"

	"ovs-lru/harness/backend"
)

// This file is the twin of ovs-patches/src/datapath/ofproto/retention-datapath.c,
// which gives the reasons. The model has a fixed limit, no changes to the tables,
// and one round in each period.

const (
	headroomGain = 0.125
	maxRetained  = 100000 // the default of retain-datapath-max
)

// retainingDatapath is a datapath with retain-datapath on.
type retainingDatapath struct {
	ledger
	limit  int
	weight float64

	yielding int // flows that the last round said would make room for new ones
	firm     int // the other flows, when they were last counted
	counted  msec

	installs               float64 // in a period, as a moving average
	previous, crowdedUntil msec
}

func newRetainingDatapath(s backend.Settings, maxIdle msec, traitsOf func(flow uint32) traits) *retainingDatapath {
	d := &retainingDatapath{
		ledger: ledger{maxIdle: maxIdle, maxPause: msec(s.Retain.MaxIdle.Milliseconds()), worth: newWorth()},
		limit:  s.TableSize, weight: s.Retain.Weight,
	}
	d.ranker = twins[s.Scheme.Policy].forDatapath(min(s.TableSize, maxRetained), traitsOf)
	if d.maxPause == 0 {
		d.maxPause = never / 2
	}
	return d
}

func (d *retainingDatapath) occupancy() (all, active int) {
	all = len(d.fresh) + len(d.live) + len(d.retained)
	return all, all
}

// firmCount is udpif_get_n_firm_flows.
func (d *retainingDatapath) firmCount(now msec) int {
	if d.counted < now-countPeriod {
		all, _ := d.occupancy()
		d.firm, d.counted = max(0, all-d.yielding), now
	}
	return d.firm
}

func (d *retainingDatapath) add(flow uint32, now msec) bool {
	if d.firmCount(now) >= d.limit {
		return false
	}
	d.install(flow, now)
	return true
}

// sweep is one round of the revalidators.
func (d *retainingDatapath) sweep(now msec) msec {
	d.firmCount(now)
	added, elapsed := len(d.fresh), now-d.previous
	d.previous = now
	quiet := d.dump(now)
	if d.ranker != nil {
		d.ranker.sweep(now)
	}
	d.worth.review(len(d.live), elapsed)
	d.oneOffs *= math.Exp(-float64(elapsed) / float64(d.maxIdle))

	rounds := float64(elapsed) / d.period()
	d.installs *= math.Pow(1-headroomGain, rounds)
	d.installs += headroomGain * float64(added) / max(1, rounds)
	d.yielding = d.trimRetained(now) + d.trimLive(quiet, now)

	if len(d.live) > 0 || d.worth.horizon < never {
		return now
	}
	due := never
	for _, flow := range d.retained {
		due = min(due, d.entries[flow].used+d.maxPause)
	}
	return due
}

func (d *retainingDatapath) period() float64 { return float64(min(d.maxIdle, sweepPeriod)) }

// floodReserve is how many retained flows stay at the cost of live one-off flows.
func (d *retainingDatapath) floodReserve() int {
	if d.installs*float64(d.maxIdle)/d.period() <= float64(d.limit) || !d.flooded(d.limit) {
		return 0
	}
	returned := 0
	for _, flow := range d.retained {
		if d.entries[flow].returned {
			returned++
		}
	}
	return min(returned, d.limit/2, max(0, d.limit-len(d.live)+d.singles()))
}

// trimRetained leaves headroom below the limit, and returns how many retained flows stay.
func (d *retainingDatapath) trimRetained(now msec) int {
	reserve := d.floodReserve()
	vacancy := max(reserve, d.limit-len(d.live))
	threshold := int(min(d.weight*float64(vacancy)+1e-6, maxRetained))
	room := max(reserve, vacancy-int(d.installs))
	n := len(d.retained) - min(room, threshold)
	d.retained = d.giveUp(d.retained, n, max(minCandidates, candidatesPerVictim*n), room <= threshold, d.limit, now)
	return len(d.retained)
}

// trimLive gives up the live flows that do not fit in the limit, and returns how many
// more would make room for new ones.
func (d *retainingDatapath) trimLive(quiet int, now msec) int {
	n := max(0, len(d.live)+len(d.retained)-d.limit)
	if n > 0 {
		d.crowdedUntil = now + d.maxIdle
	}
	if len(d.live)-quiet <= 2*d.limit {
		n = min(n, quiet)
	}
	d.live = d.giveUp(d.live, n, len(d.live), true, d.limit, now)
	if now >= d.crowdedUntil {
		return 0
	}
	return max(0, quiet-n)
}

package sim

import (
	"cmp"
	"slices"

	"ovs-lru/harness/backend"
)

// This file is the twin of ovs-patches/src/ofproto/retention-datapath-ledger.c.

// retainingDatapath is a datapath with retain-datapath on.
type retainingDatapath struct {
	datapathCache
	weight  float64
	keepFor msec // retain-datapath-max-idle
	planner planner

	loan   int // installs allowed beyond the limit, which retained flows will repay
	denied int
	known  int // how many of installed a round has seen

	candidates []candidate
}

// candidate is a flow that may be given up.
type candidate struct {
	flow uint32
	used msec
}

func newRetainingDatapath(s backend.Settings, maxIdle msec) *retainingDatapath {
	d := &retainingDatapath{
		datapathCache: *newDatapathCache(s, maxIdle), weight: s.Retain.Weight,
		keepFor: msec(s.Retain.MaxIdle.Milliseconds()), planner: planner{limit: s.TableSize, maxIdle: maxIdle},
	}
	if d.keepFor == 0 {
		d.keepFor = never / 2
	}
	return d
}

func (d *retainingDatapath) add(flow uint32, now msec) bool {
	if d.recentCount(now) >= d.limit+d.loan {
		d.denied++
		return false
	}
	d.install(flow)
	return true
}

func (d *retainingDatapath) idle(flow uint32, now msec) bool {
	return now-d.flows[flow].used > d.maxIdle
}

// sweep is one round of the revalidators.
func (d *retainingDatapath) sweep(now msec) msec {
	d.recentCount(now)
	before := len(d.installed)
	c := d.review(now)
	excess, crowded := d.planner.plan(c, now)
	d.giveUp(&c, excess, true, now)
	threshold := int(d.weight*float64(max(0, d.limit-c.live)) + 1e-6)
	d.giveUp(&c, c.retained-threshold, false, now)

	if d.loan = min(c.retained, d.limit); crowded {
		d.loan = 0
	}
	if d.known = len(d.installed); d.known < before {
		d.counted = -never / 2
	}
	if c.live > 0 {
		return now
	}
	due := never
	for _, flow := range d.installed {
		due = min(due, d.flows[flow].used+d.keepFor)
	}
	return due
}

// review counts the flows, and deletes those that have been idle for too long.
func (d *retainingDatapath) review(now msec) census {
	c := census{installed: len(d.installed) - d.known, denied: d.denied}
	d.denied = 0
	for i, flow := range d.installed {
		f := &d.flows[flow]
		if i >= d.known && f.packets > 0 {
			c.hitSince++
		}
		f.packets = 0
		switch {
		case !d.idle(flow, now):
			c.live++
		case now-f.used <= d.keepFor:
			c.retained++
		default:
			f.installed = false
		}
	}
	d.dropDeleted()
	return c
}

// giveUp deletes the n flows of least worth: retained ones, unless liveToo.
func (d *retainingDatapath) giveUp(c *census, n int, liveToo bool, now msec) {
	if n <= 0 {
		return
	}
	d.candidates = d.candidates[:0]
	for _, flow := range d.installed {
		if liveToo || d.idle(flow, now) {
			d.candidates = append(d.candidates, candidate{flow, d.flows[flow].used})
		}
	}
	slices.SortStableFunc(d.candidates, func(a, b candidate) int { return cmp.Compare(a.used, b.used) })
	for _, victim := range d.candidates[:n] {
		if d.flows[victim.flow].installed = false; d.idle(victim.flow, now) {
			c.retained--
		} else {
			c.live--
		}
	}
	d.dropDeleted()
}

func (d *retainingDatapath) dropDeleted() {
	d.installed = slices.DeleteFunc(d.installed, func(flow uint32) bool { return !d.flows[flow].installed })
}

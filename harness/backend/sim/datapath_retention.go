package sim

import (
	"cmp"
	"slices"

	"ovs-lru/harness/backend"
)

// This file is the twin of ovs-patches/src/datapath/ofproto/retention-datapath-ledger.c.

// retainingDatapath is a datapath with retain-datapath on.
type retainingDatapath struct {
	datapathCache
	weight  float64
	keepFor msec // retain-datapath-max-idle
	planner planner
	ranker  flowRanker    // nil for LRU
	records []ledgerEntry // by flow

	loan   int // installs allowed beyond the limit, which retained flows will repay
	denied int
	known  int // how many of installed a round has seen

	candidates []candidate
}

// ledgerEntry is what the rounds have learned of an installed flow.
type ledgerEntry struct {
	used, nextLook msec
	gaps           gaps
}

// candidate is a flow that may be given up. Those of a higher class go later.
type candidate struct {
	flow  uint32
	class int
	worth float64
	used  msec
}

func newRetainingDatapath(s backend.Settings, maxIdle msec, traitsOf func(flow uint32) traits) *retainingDatapath {
	d := &retainingDatapath{
		datapathCache: *newDatapathCache(s, maxIdle), weight: s.Retain.Weight,
		keepFor: msec(s.Retain.MaxIdle.Milliseconds()), planner: planner{limit: s.TableSize, maxIdle: maxIdle},
	}
	switch s.Scheme.Policy {
	case "alfe":
		d.ranker = newFlowModel(newALFE(s.TableSize), traitsOf)
	case "density":
		d.ranker = newFlowModel(newDensity(s.TableSize), traitsOf)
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
	d.records = grown(d.records, flow)
	d.records[flow] = ledgerEntry{}
	if d.ranker != nil {
		d.ranker.join(flow, now)
	}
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
	if d.ranker != nil {
		d.ranker.sweep(now)
	}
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

// look takes in a flow's packets since the last round, and reports whether they
// were its first return.
func (d *retainingDatapath) look(flow uint32, now msec) (returned bool) {
	const lookShare = 8
	f, r := &d.flows[flow], &d.records[flow]
	if f.packets > 0 {
		returned, r.used = r.gaps.add(f.used-r.used), f.used
	}
	if d.ranker != nil && (f.packets > 0 || now >= r.nextLook) {
		d.ranker.look(flow, f.packets, f.used, now)
		r.nextLook = now + (now-f.used)/lookShare
	}
	f.packets = 0
	return returned
}

func (d *retainingDatapath) remove(flow uint32, forRoom bool, now msec) {
	d.flows[flow].installed = false
	if d.ranker != nil {
		d.ranker.leave(flow, forRoom, now)
	}
}

// review counts the flows, and deletes those that have been idle for too long.
func (d *retainingDatapath) review(now msec) census {
	c := census{installed: len(d.installed) - d.known, denied: d.denied}
	d.denied = 0
	for i, flow := range d.installed {
		f := &d.flows[flow]
		if i >= d.known {
			d.records[flow].used = f.used
			if f.packets > 0 {
				c.hitSince++
			}
		}
		if d.look(flow, now) {
			c.returned++
		}
		if now-f.used <= crowdedIdle {
			c.busy++
		}
		switch {
		case !d.idle(flow, now):
			c.live++
		case now-f.used <= d.keepFor:
			c.retained++
		default:
			d.remove(flow, false, now)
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
	ranked, flooded := d.ranker != nil && d.ranker.trusted(), d.planner.flooded()
	for _, flow := range d.installed {
		if !liveToo && !d.idle(flow, now) {
			continue
		}
		next := candidate{flow: flow, used: d.flows[flow].used}
		if flooded && d.records[flow].gaps.expect(now-next.used) {
			next.class = 1
		}
		if ranked {
			next.worth = d.ranker.worth(flow, now)
		}
		d.candidates = append(d.candidates, next)
	}
	slices.SortStableFunc(d.candidates, func(a, b candidate) int {
		return cmp.Or(a.class-b.class, cmp.Compare(a.worth, b.worth), cmp.Compare(a.used, b.used))
	})
	for _, victim := range d.candidates[:n] {
		if d.remove(victim.flow, liveToo, now); d.idle(victim.flow, now) {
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

package proof

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"ovs-lru/internal/openflow"
)

// change is what a step did, as far as the checks need to know.
type change struct {
	added      *rule
	deletes    bool
	indirectly bool // it deletes entries by deleting their group or meter
	ofKept     bool // it modifies an entry that stock lacks, and so cannot refuse to
	swept      bool
	accepted   func() // updates the test's records, unless the switches refuse
}

// keptRule is the state of an entry that stock has expired.
type keptRule struct {
	since, used time.Duration // when stock expired it, and when a packet last revived it
	revived     bool
}

// expectedClose describes the FLOW_REMOVED that the patched switch owes.
type expectedClose struct {
	packets uint64
	reasons []openflow.RemovedReason // nil if stock lost the entry too: then the same as stock sent
}

func (r *trial) isKept(cookie uint64) bool     { return r.kept[cookie] != nil }
func (r *trial) isRevived(cookie uint64) bool  { return r.isKept(cookie) && r.kept[cookie].revived }
func (r *trial) isInactive(cookie uint64) bool { return r.isKept(cookie) && !r.kept[cookie].revived }

// counts returns the packet count of each of a switch's entries, by cookie.
func (p *peer) counts() map[uint64]uint64 {
	counts := map[uint64]uint64{}
	for _, stats := range p.flowStats() {
		counts[stats.Cookie] = stats.Packets
	}
	return counts
}

// check compares the switches after a step.
func (r *trial) check(c change) error {
	active, all := r.stock.counts(), r.patched.counts()
	faults := []error{r.checkCounts(c, active, all)}
	for _, cookie := range slices.Sorted(maps.Keys(r.rules)) {
		_, wasActive := r.active[cookie]
		_, isActive := active[cookie]
		_, existed := r.all[cookie]
		_, exists := all[cookie]
		switch {
		case isActive && !exists:
			faults = append(faults, fmt.Errorf("only stock has %v", r.rules[cookie]))
			delete(active, cookie)
		case existed && !exists:
			r.endings[cookie] = r.ending(cookie, c)
			delete(r.kept, cookie)
		case exists && !isActive && wasActive && c.swept:
			r.saw[sawRetained]++
			r.kept[cookie] = &keptRule{since: r.now}
		case exists && !isActive && !r.isKept(cookie):
			return fmt.Errorf("only the patched switch has %v, which did not idle out", r.rules[cookie])
		}
	}
	r.active, r.all = active, all
	for _, cookie := range slices.Sorted(maps.Keys(r.kept)) {
		if err := r.judge(r.rules[cookie], c); err != nil {
			faults = append(faults, fmt.Errorf("%w: %v", err, r.rules[cookie]))
		}
	}
	return r.relevant(append(faults, r.checkPaths())...)
}

func (r *trial) relevant(faults ...error) error {
	return errors.Join(slices.DeleteFunc(faults, func(err error) bool { return r.only != nil && !errors.Is(err, r.only) })...)
}

// checkCounts sees that every entry has counted its packets, and that one added
// over a kept entry starts as fresh as stock's.
func (r *trial) checkCounts(c change, active, all map[uint64]uint64) error {
	for cookie, want := range r.all {
		if got, ok := all[cookie]; ok && got != want {
			return fmt.Errorf("%w: %d, not %d, for %v", errCounts, got, want, r.rules[cookie])
		}
		if r.isKept(cookie) && c.replaces(r.rules[cookie]) && all[c.added.cookie] != active[c.added.cookie] {
			return fmt.Errorf("%w: %v has inherited %d", errCounts, c.added, all[c.added.cookie])
		}
	}
	return nil
}

func (c change) replaces(e *rule) bool {
	return c.added != nil && c.added.place.String() == e.place.String()
}

// ending returns what the patched switch must report of an entry that it has
// just lost.
func (r *trial) ending(cookie uint64, c change) expectedClose {
	e, k, end := r.rules[cookie], r.kept[cookie], expectedClose{packets: r.all[cookie]}
	if k == nil {
		if c.swept && e.moved {
			r.saw[sawMovedExpired]++
		} else if c.swept && e.hard == 0 {
			r.saw[sawRefusedEntry]++
		}
		return end
	}
	end.reasons = []openflow.RemovedReason{openflow.RemovedIdleTimeout}
	switch {
	case c.replaces(e):
		r.saw[sawReplaced]++
	case c.indirectly:
		r.saw[sawGroupOrMeter]++
		end.reasons = append(end.reasons, openflow.RemovedDelete, openflow.RemovedGroupDelete)
	case c.deletes: // Perhaps of another entry, without which this one could not stay.
		r.saw[sawDeleted]++
		end.reasons = append(end.reasons, openflow.RemovedDelete)
	case c.swept && e.hard > 0:
		end.reasons = append(end.reasons, openflow.RemovedHardTimeout)
	case c.swept && k.revived && r.now >= k.since+r.maxStale:
		r.saw[sawStale]++
	}
	return end
}

// judge says what is wrong with a kept entry.
func (r *trial) judge(e *rule, c change) error {
	k := r.kept[e.cookie]
	if c.swept && r.now > k.used+time.Duration(e.idle)*time.Second {
		k.revived = false
	}
	switch ports := append([]int{e.inPort, e.port}, r.buckets[e.group]...); {
	case c.swept && r.now > k.since+r.maxStale:
		return errStale
	case e.moved:
		return errMoved
	case k.revived:
	case e.drops && !r.drops:
		return errDrops
	case r.downPort != 0 && slices.Contains(ports, r.downPort):
		return errDead
	case e.drops:
		r.saw[sawKeptDrop]++
	}
	return nil
}

// checkPaths is guarantee 5: an inactive entry may change only a packet that
// stock sends to the controller and nowhere else.
func (r *trial) checkPaths() error {
	inactive := slices.DeleteFunc(slices.Collect(maps.Keys(r.kept)), r.isRevived)
	if len(inactive) == 0 {
		return nil
	}
	// A trace does not show the clauses of a conjunction.
	anyClause := slices.ContainsFunc(inactive, func(cookie uint64) bool { return r.rules[cookie].isClause() })
	probes := r.probes()
	var suspects []probe
	var got []path
	for i, path := range trace(r.patched, probes) {
		// Stock would have a revived entry too, once its controller had answered.
		if !slices.ContainsFunc(path.cookies, r.isRevived) && (anyClause || slices.ContainsFunc(path.cookies, r.isInactive)) {
			suspects, got = append(suspects, probes[i]), append(got, path)
		}
	}
	for i, want := range trace(r.stock, suspects) {
		if !want.onlyAsks() && want.actions != got[i].actions {
			return fmt.Errorf("%w: %v\nstock:\n%s\nthe patched switch:\n%s", errPorts, suspects[i], want.text, got[i].text)
		}
		if slices.ContainsFunc(got[i].cookies, func(cookie uint64) bool { return r.isInactive(cookie) && r.rules[cookie].table > 0 }) {
			r.saw[sawLaterTable]++
		}
	}
	return nil
}

// checkEndings waits until every entry was reported once, for the right reason
// and with its last packet count. A switch reports a little after an entry goes.
func (r *trial) checkEndings() error {
	return settle(func() error {
		stock, patched := r.stock.farewellsByCookie(), r.patched.farewellsByCookie()
		for _, cookie := range slices.Sorted(maps.Keys(r.endings)) {
			if want := r.endings[cookie]; !want.metBy(patched[cookie], stock[cookie], r.rules[cookie].notifies()) {
				return r.relevant(fmt.Errorf("%w for %v:\nstock sent %+v\nthe patched switch sent %+v\nwant %+v",
					errRemoved, r.rules[cookie], stock[cookie], patched[cookie], want))
			}
		}
		return nil
	})
}

func (p *peer) farewellsByCookie() map[uint64][]openflow.FlowRemoved {
	p.send()
	byCookie := map[uint64][]openflow.FlowRemoved{}
	for _, m := range p.farewells {
		byCookie[m.Cookie] = append(byCookie[m.Cookie], m)
	}
	return byCookie
}

func (want expectedClose) metBy(got, stock []openflow.FlowRemoved, notifies bool) bool {
	switch {
	case !notifies:
		return len(got) == 0
	case want.reasons == nil:
		return slices.EqualFunc(got, stock, func(a, b openflow.FlowRemoved) bool {
			return a.Reason == b.Reason && a.Packets == want.packets
		})
	default:
		return len(got) == 1 && got[0].Packets == want.packets && slices.Contains(want.reasons, got[0].Reason)
	}
}

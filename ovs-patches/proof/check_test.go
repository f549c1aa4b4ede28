package proof

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
)

// outcome is what a step did, as far as the checks need to know.
type outcome struct {
	mods     []mod // that the patched switch accepted
	refused  bool  // a flow-mod or bundle failed
	swept    bool
	flushed  bool   // every inactive entry must go
	lostPort uint32 // went down or away
}

// check compares the switches after a step. Stock is the oracle for active
// entries. Whatever else the patched switch holds is inactive, and is held to
// the guarantees.
func (r *run) check(o outcome) error {
	if r.flowCache && !o.swept {
		// The datapath's flows and counts reach the tables only in a sweep.
		if err := r.checkTables(o); err != nil {
			return err
		}
		r.sweep(0)
		o = outcome{swept: true}
	}
	return r.checkTables(o)
}

func (r *run) checkTables(o outcome) error {
	active, all := r.stock.dump(), r.patched.dump()
	if o.refused && !maps.Equal(all, r.patched.flows) {
		return fmt.Errorf("a refused flow-mod or bundle changed the tables to:%v", all)
	}
	if r.evict && !o.swept && !slices.ContainsFunc(o.mods, mod.deletes) {
		if err := r.alignEvictions(active, all); err != nil {
			return err
		}
	}
	for _, want := range active.sorted() {
		if got, ok := all[want.key]; !ok {
			return fmt.Errorf("only stock has %v", want)
		} else if got != want {
			return fmt.Errorf("stock has %v\nthe patched switch has %v", want, got)
		}
	}
	for table, limit := range r.limits {
		if n := all.count(uint8(table)); limit > 0 && n > max(limit, active.count(uint8(table))) {
			return fmt.Errorf("inactive entries take table %d to %d entries, past its limit", table, n)
		}
	}

	maps.DeleteFunc(r.revived, func(k key, _ bool) bool { return !active.has(k) })
	r.restartHardTimeouts(o, all)
	inactive := all.without(active)
	expected := r.follow(o, inactive, all)
	for _, e := range inactive.sorted() {
		if fault := r.judge(e, o, expected); fault != "" {
			return fmt.Errorf("inactive %v\n%s", e, fault)
		}
		if other, ok := r.hiddenBy(e, active); ok && !r.portsOnly {
			return fmt.Errorf("%w:\n%v\n%v", errHides, e, other)
		}
	}
	r.stock.flows, r.patched.flows = active, all
	return nil
}

// alignEvictions deals with a full table in which the switches evicted
// different active entries, as they may when several are equally old. It
// deletes both choices from both switches, and from the two dumps.
func (r *run) alignEvictions(active, all flows) error {
	evicted := r.stock.flows.without(active)
	onlyStock, onlyPatched := active.without(all), all.without(active)
	for k, e := range r.patched.flows.without(all) {
		if r.revived[k] {
			r.oweUnsure(e, false)
		}
	}
	for table := range uint8(2) {
		if evicted.count(table) == 0 {
			continue
		}
		r.saw[sawEviction]++
		if left := onlyPatched.without(evicted); left.count(table) > 0 || all.count(table) != active.count(table) {
			return fmt.Errorf("stock's table %d was full of active entries, but the patched switch now has:%v", table, all)
		}
		for _, side := range []struct {
			peer       *peer
			dump, only flows
			sign       int
		}{{r.stock, active, onlyStock, -1}, {r.patched, all, onlyPatched, +1}} {
			for _, e := range side.only.sorted() {
				if e.table == table {
					r.note("  evicted by one switch only, so deleted from the other: %v", e.key)
					side.peer.apply(mod{entry: e, command: openflow.FlowDeleteStrict})
					delete(side.dump, e.key)
					r.owe(e, side.sign, openflow.RemovedDelete)
				}
			}
		}
	}
	return nil
}

// restartHardTimeouts notes the entries that were added or modified just now.
func (r *run) restartHardTimeouts(o outcome, all flows) {
	for k := range all {
		before, existed := r.patched.flows[k]
		if !existed || slices.ContainsFunc(o.mods, func(m mod) bool { return !m.deletes() && m.selects(before) }) {
			r.modified[k] = r.now
		}
	}
}

func (r *run) pastHardTimeout(e entry) bool {
	return e.hard > 0 && r.now > r.modified[e.key]+time.Duration(e.hard)*time.Second
}

// follow applies a step to the entries that were inactive before it. It returns
// those that may still be, and records the FLOW_REMOVED that the others owe.
func (r *run) follow(o outcome, inactive, all flows) flows {
	expected := flows{}
	for _, e := range r.inactive().sorted() {
		e, end := r.applyMods(e, o.mods)
		switch {
		case end != nil && len(o.mods) > 1:
			// An earlier flow-mod of the bundle may have taken it for its slot.
			r.oweUnsure(e, end.deletes())
		case end != nil && end.deletes():
			r.saw[sawDeleted]++
			r.owe(e, +1, openflow.RemovedDelete)
		case end != nil && end.cookie == learnedCookie: // The controller did not ask for that.
			r.owe(e, +1, openflow.RemovedIdleTimeout)
		case end != nil:
			r.saw[sawReplaced]++
			r.oweUnsure(e, false)
		case inactive.has(e.key):
			expected[e.key] = e
		case all.has(e.key):
			r.revived[e.key] = true
		case o.swept && r.pastHardTimeout(e):
			r.saw[sawHardTimeout]++
			r.owe(e, +1, openflow.RemovedHardTimeout)
		default:
			r.saw[r.causeOfLoss(e, o, all)]++
			r.owe(e, +1, openflow.RemovedIdleTimeout)
		}
	}
	return expected
}

// applyMods returns e as mods leave it, and the mod that ends it, if any.
func (r *run) applyMods(e entry, mods []mod) (entry, *mod) {
	for _, m := range mods {
		if !m.selects(e) {
			continue
		}
		if !m.modifies() {
			return e, &m
		}
		r.saw[sawModified]++
		if e.action = m.action; r.plain() && m.cookie != keepCookie {
			e.cookie = m.cookie
		}
	}
	return e, nil
}

func (r *run) causeOfLoss(e entry, o outcome, all flows) string {
	_, overlaps := r.hiddenBy(e, all)
	switch {
	case o.lostPort != 0:
		return sawPortLoss
	case overlaps:
		return sawUncovered
	case len(o.mods) > 0 && r.patched.flows.count(e.table) == r.limits[e.table]:
		return sawDisplaced
	default:
		return "other"
	}
}

// hiddenBy returns an entry from which e takes, or may take, packets that
// would not be table misses.
func (r *run) hiddenBy(e entry, others flows) (entry, bool) {
	for _, other := range others {
		if other.key == e.key || other.table != e.table || other.priority > e.priority ||
			isMiss(other) || !other.match.overlaps(e.match) {
			continue
		}
		for _, p := range r.packetsIn(e.match.and(other.match)) {
			if slices.Contains(others.best(e.table, p), other) && !others.asks(other, p) {
				return other, true
			}
		}
	}
	return entry{}, false
}

// judge says what is wrong with an entry that only the patched switch has.
func (r *run) judge(e entry, o outcome, expected flows) string {
	want, ok := expected[e.key]
	if !ok {
		if want, ok = r.stock.flows[e.key]; !ok || !o.swept {
			return "should be gone, or is not one that stock has just expired"
		}
		r.saw[sawRetained]++
		r.owe(e, -1, openflow.RemovedIdleTimeout)
		for port, state := range r.ports {
			if state == down && e.uses(uint32(port)) {
				return "was retained although its port is down"
			}
		}
	}
	switch {
	case e != want:
		return fmt.Sprintf("should be %v", want)
	case e.idle == 0:
		return "has no idle timeout"
	case r.pastHardTimeout(e):
		return "is past its hard timeout"
	case e.cookie&excluded != 0:
		return "has an excluded cookie"
	case e.cookie == learnedCookie:
		return "was made by learn"
	case o.flushed:
		return "outlived a flush or the end of retention"
	case o.lostPort != 0 && e.uses(o.lostPort):
		return "outlived its port"
	default:
		return ""
	}
}

// checkStats compares retention/stats with the tables, just after a sweep.
func (r *run) checkStats() error {
	if r.portsOnly {
		return nil
	}
	reply, err := r.patched.Appctl(r.t.Context(), retention.StatsCommand, bridge)
	must(r.t, err)
	stats, err := retention.ParseStats(reply)
	must(r.t, err)
	for table := range uint8(2) {
		got := stats.Bridges[bridge].Tables[int(table)]
		active, inactive := r.stock.flows.count(table), r.inactive().count(table)
		if got.Active != active || got.Inactive != inactive || inactive > got.Threshold || active+inactive > 0 && got.Policy != r.policy {
			return fmt.Errorf("table %d has %d active and %d inactive entries, but %s says %+v",
				table, active, inactive, retention.StatsCommand, got)
		}
	}
	return nil
}

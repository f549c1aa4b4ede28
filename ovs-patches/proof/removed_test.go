package proof

import (
	"fmt"
	"iter"
	"maps"
	"time"

	"ovs-lru/internal/openflow"
)

// reasons counts FLOW_REMOVED messages for idle timeout, hard timeout and delete.
type reasons [3]int

// debt is how many more FLOW_REMOVED messages the patched switch should have
// sent for one key than stock. A switch sends them a little after the entry
// goes, so they are compared over a whole run.
type debt struct {
	sure reasons
	// Further messages, for entries that a bundle may have given up before it
	// deleted or replaced them.
	idleOrDelete, idleOrNone int
}

func (r *run) owe(e entry, n int, reason openflow.RemovedReason) {
	if d := r.owed[e.key]; e.notify {
		d.sure[reason] += n
		r.owed[e.key] = d
	}
}

func (r *run) oweUnsure(e entry, deleted bool) {
	if d := r.owed[e.key]; e.notify {
		if deleted {
			d.idleOrDelete++
		} else {
			d.idleOrNone++
		}
		r.owed[e.key] = d
	}
}

func (d debt) paid(stock, patched reasons) bool {
	var extra reasons
	for reason := range extra {
		extra[reason] = patched[reason] - stock[reason] - d.sure[reason]
	}
	idle, deleted := extra[openflow.RemovedIdleTimeout], extra[openflow.RemovedDelete]
	return extra[openflow.RemovedHardTimeout] == 0 && idle >= 0 && deleted >= 0 && deleted <= d.idleOrDelete &&
		idle+deleted >= d.idleOrDelete && idle+deleted <= d.idleOrDelete+d.idleOrNone
}

// settle repeats a check until it passes, and returns its error if it never does.
func settle(check func() error) error {
	deadline := time.Now().Add(20 * time.Second)
	for {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// checkFlowRemoved waits until every entry that has gone was reported once,
// for the right reason, and no other was.
func (r *run) checkFlowRemoved() error {
	return settle(func() error {
		stock, patched := r.stock.reasonsByKey(), r.patched.reasonsByKey()
		for _, keys := range []iter.Seq[key]{maps.Keys(r.owed), maps.Keys(stock), maps.Keys(patched)} {
			for k := range keys {
				if d := r.owed[k]; !d.paid(stock[k], patched[k]) {
					return fmt.Errorf("FLOW_REMOVED [idle hard delete] for %v: stock sent %v and the patched switch %v; want a difference of %+v",
						k, stock[k], patched[k], d)
				}
			}
		}
		return nil
	})
}

func (p *peer) reasonsByKey() map[key]reasons {
	p.send()
	byKey := map[key]reasons{}
	for _, m := range p.farewells {
		k := key{m.Table, m.Priority, patternOf(m.Match)}
		counts := byKey[k]
		if int(m.Reason) >= len(counts) {
			p.t.Fatalf("FLOW_REMOVED for %v has reason %d", k, m.Reason)
		}
		counts[m.Reason]++
		byKey[k] = counts
	}
	return byKey
}

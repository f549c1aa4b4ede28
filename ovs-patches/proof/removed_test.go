package proof

import (
	"fmt"
	"time"

	"ovs-lru/internal/openflow"
)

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

// checkFlowRemoved waits until every entry that has gone was reported once,
// for the right reason, and no other was.
func (r *run) checkFlowRemoved() error {
	deadline := time.Now().Add(30 * time.Second)
	for {
		for _, p := range []*peer{r.stock, r.patched} {
			p.send()
			for k := range p.removed {
				r.owe(entry{key: k, notify: true}, 0, openflow.RemovedDelete) // Puts k on the books.
			}
		}
		err := r.unpaid()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (r *run) unpaid() error {
	for k, d := range r.owed {
		if stock, patched := r.stock.removed[k], r.patched.removed[k]; !d.paid(stock, patched) {
			return fmt.Errorf("FLOW_REMOVED [idle hard delete] for %v: stock sent %v and the patched switch %v; want a difference of %+v",
				k, stock, patched, d)
		}
	}
	return nil
}

package flowcache

import (
	"slices"
	"time"

	"ovs-lru/internal/openflow"
)

// departure is a deleted entry whose FLOW_REMOVED the switch should send. If it
// had evicted the entry in silence none will come, and we send one instead.
type departure struct {
	entry  *entry // nil once settled
	id     uint64
	reason openflow.RemovedReason
	quote  quote // of the delete
	due    time.Duration
}

// departureOverhead is the size of a departure with its places in departures.
const departureOverhead = 160

// departures holds them oldest first. They stay apart from the store because
// the controller may add the same match again at once.
type departures struct {
	queue      []*departure
	byID       map[uint64][]*departure
	confirming bool // a barrier for some of them is outstanding
}

func (d *departures) find(id uint64) *departure {
	if waiting := d.byID[id]; len(waiting) > 0 {
		return waiting[0]
	}
	return nil
}

func (s *session) departureID(p *pattern, priority uint16) uint64 {
	return s.store.hash(&p.value) ^ s.store.saltFor(p) ^ uint64(priority)
}

// depart awaits the report on e, which has just left the store.
func (s *session) depart(e *entry, reason openflow.RemovedReason, q quote) {
	b := s.store.budget
	if !take(&b.used, e.size(), b.limit) {
		return // another switch was quicker; the report will pass as it is
	}
	p := e.pattern()
	d := &departure{entry: e, id: s.departureID(&p, e.priority), reason: reason, quote: q, due: never}
	e.sub = nil // which may otherwise be garbage
	if s.departures.byID == nil {
		s.departures.byID = map[uint64][]*departure{}
	}
	s.departures.byID[d.id] = append(s.departures.byID[d.id], d)
	s.departures.queue = append(s.departures.queue, d)
}

// settle stops waiting for d.
func (s *session) settle(d *departure) {
	byID := s.departures.byID
	if byID[d.id] = slices.DeleteFunc(byID[d.id], func(other *departure) bool { return other == d }); len(byID[d.id]) == 0 {
		delete(byID, d.id)
	}
	s.store.budget.release(d.entry.size())
	d.entry = nil
}

// departed handles a report on d, and returns whether that goes no further.
func (s *session) departed(d *departure, r *openflow.FlowRemoved) bool {
	e := d.entry
	if s.absorb(e, r) {
		return true
	}
	s.settle(d)
	return s.passReport(e, d.reason)
}

// tickDepartures gives the switch reportDelay from when it is known to have
// handled a delete.
func (s *session) tickDepartures() {
	all := &s.departures
	all.queue = slices.DeleteFunc(all.queue, func(d *departure) bool {
		if e := d.entry; e != nil && d.due <= s.now {
			s.settle(d)
			s.report(e, d.reason)
		}
		return d.entry == nil
	})
	if len(all.queue) == 0 {
		all.queue, all.byID = nil, nil
	} else if !all.confirming && all.queue[len(all.queue)-1].due == never && s.mayAct() {
		all.confirming = true
		sent := slices.Clone(all.queue)
		s.barrier(func() {
			all.confirming = false
			for _, d := range sent {
				d.due = min(d.due, s.now+reportDelay)
			}
		})
	}
}

// cancelDepartures stops waiting for entries whose delete was refused.
func (s *session) cancelDepartures(blamed func(quote) bool) {
	for _, d := range s.departures.queue {
		if d.entry != nil && blamed(d.quote) {
			s.settle(d)
		}
	}
}

func (s *session) forgetDepartures() { s.cancelDepartures(func(quote) bool { return true }) }

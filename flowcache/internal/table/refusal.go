package table

import (
	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/header"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// Refusals follows the switch's errors. An add takes effect in the model at once,
// and is undone if the switch refuses it.
type Refusals struct {
	tables *Tables
	// ring remembers which entries the latest adds were for.
	ring []recentAdd
	next int
}

type recentAdd struct {
	hash     uint64
	quote    openflow.Quote
	priority uint16
}

const maxRecentAdds = 1024

func (r *Refusals) note(q openflow.Quote, e *entry) {
	add := recentAdd{e.Hash(), q, e.Priority}
	if len(r.ring) < maxRecentAdds {
		r.ring = append(r.ring, add)
		return
	}
	r.ring[r.next] = add
	r.next = (r.next + 1) % maxRecentAdds
}

// blamed returns the entries that a refused add may have been for, and whether
// the add was recent enough to tell.
func (r *Refusals) blamed(refusal *openflow.Refusal) (suspects map[*entry]bool, known bool) {
	suspects = map[*entry]bool{}
	for _, add := range r.ring {
		if !refusal.Blames(add.quote) {
			continue
		}
		known = true
		for _, e := range r.tables.entries.store.WithHash(add.hash) {
			if e.Priority == add.priority {
				suspects[e] = true
			}
		}
	}
	return suspects, known
}

// blamedLate is blamed for an add that a burst of later ones has pushed out of the
// ring. Unless the error quotes the whole add, it takes a scan.
func (all *entries) blamedLate(refusal *openflow.Refusal) map[*entry]bool {
	candidates := all.added
	if f, err := openflow.ParseFlowMod(refusal.Data); err == nil {
		p := header.OfMatch(f.Table, f.Match)
		candidates = all.store.WithHash(all.store.Hash(&p))
	}
	suspects := map[*entry]bool{}
	for _, e := range candidates {
		for at := e; at != nil; at = at.replaced {
			if refusal.Blames(at.add) {
				suspects[e] = true
			}
		}
	}
	return suspects
}

// OfController follows an error about a controller's message that the model has applied.
func (r *Refusals) OfController(refusal *openflow.Refusal) {
	t := r.tables
	// No FLOW_REMOVED will come for an entry whose delete was refused, or for a
	// deleted one whose add was.
	t.departures.take(func(d *departure) bool { return refusal.Blames(d.quote) || refusal.Blames(d.entry.add) })
	suspects, known := r.blamed(refusal)
	if !known && refusal.Of == openflow.TypeFlowMod {
		suspects = t.entries.blamedLate(refusal)
		known = len(suspects) > 0
	}
	for e := range suspects {
		if e.state != ended {
			r.undoAdd(e, refusal, len(suspects) == 1)
		}
	}
	switch {
	case known:
	case refusal.Of == openflow.TypeGroupMod:
		t.Ports.set.ForgetGroups()
	case refusal.Of == openflow.TypeFlowMod, refusal.Of == openflow.TypeUnknown && refusal.Type != openflow.ErrorBadRequest:
		t.Flush(tally.CauseRefused)
	}
}

// undoAdd takes the oldest add that a refusal blames out of the history of e.
// Unless the refusal is surely about e, it leaves the entry to the switch.
func (r *Refusals) undoAdd(e *entry, refusal *openflow.Refusal, surely bool) {
	t := r.tables
	var refused, successor *entry
	for next, at := (*entry)(nil), e; at != nil; next, at = at, at.replaced {
		if refusal.Blames(at.add) {
			refused, successor = at, next
		}
	}
	switch {
	case refused == nil:
	case refused != e && surely:
		successor.replaced = refused.replaced
		t.entries.shrink(e)
	case e.replaced != nil && surely:
		r.restore(e)
	default:
		t.count(e, tally.CauseRefused)
		t.forget(e)
	}
}

// restore puts back the entry that e replaced.
func (r *Refusals) restore(e *entry) {
	t := r.tables
	old, p, wasAsking := e.replaced, e.Pattern(), e.state == asking
	t.count(e, tally.CauseRefused)
	t.entries.remove(e)
	s, _ := t.judge(old, &p, old.instructions())
	if e.epoch != t.entries.epoch || s == active && old.Kind() != store.Cached {
		s = guard
	}
	old.copy.changed = t.dumps.serial
	t.admit(old, &p, s, tally.None, true)
	switch putBack := old.stale != never; {
	case putBack && old.state == active:
		t.entries.revive(old)
	case putBack && old.state == guard: // which nothing would end in time
		t.entries.retire(old, 0)
	}
	if wasAsking && old.state != asking {
		t.pipeline.lostAsker(&p, e.Priority)
	}
}

// OfProxy follows an error about a message of the proxy.
func (r *Refusals) OfProxy(refusal *openflow.Refusal) {
	t := r.tables
	t.departures.take(func(d *departure) bool { return refusal.Blames(d.quote) })
	suspects, known := r.blamed(refusal)
	for e := range suspects {
		switch {
		case !e.state.cached():
		case refusal.TableFull() && e.effect.Is(action.Direct):
			t.left(e, t.now) // and we go on releasing its packets
		case e.copy.origin == fromProxyMarked && !refusal.TableFull():
			e.copy.origin = fromProxy
			t.elephants.stopMarking(refusal)
		default:
			t.demote(e, tally.CauseRefused)
		}
	}
	if !known && refusal.Of == openflow.TypeFlowMod && !refusal.TableFull() {
		t.Flush(tally.CauseRefused)
	}
}

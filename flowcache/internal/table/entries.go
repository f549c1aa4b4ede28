package table

import (
	"container/heap"
	"slices"
	"time"

	"ovs-lru/flowcache/internal/action"
	"ovs-lru/flowcache/internal/network"
	"ovs-lru/flowcache/internal/store"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// entries holds the entries of one switch. It alone changes their state, and keeps
// the store, its lists, the gauges and the other switches of a path in step with that.
type entries struct {
	store    *store.Store[*entry]
	counters *tally.Counters
	node     *network.Node

	added    entryList // those in the switch as the controller put them there
	restored entryList // the revived and retired ones, as a heap by time of expiry
	inactive entryList // the same

	// forks counts the entries that fork into each table, and leaders those that go
	// on to another table after doing anything else.
	forks   [256]int32
	leaders int32
	// epoch counts the changes that an entry misses while an add has replaced it:
	// modifies, deletes, moves and flushes.
	epoch uint32
}

func newEntries(o store.Options, counters *tally.Counters, node *network.Node, evicted func(*entry, state)) *entries {
	all := &entries{counters: counters, node: node}
	all.store = store.New(o, func(e *entry) {
		was := e.state
		all.leave(e)
		all.leavePath(e, network.Cut)
		evicted(e, was)
	})
	return all
}

// insert stores e with the pattern p, in the state active, guard or asking. It
// reports false if there is no room.
func (all *entries) insert(e *entry, p *store.Pattern, s state, mayEvict bool) bool {
	e.Owner, e.state = e, s
	if !all.store.Insert(&e.Item, p, e.kind(), e.size()+2*int64(len(p.Opaque)-len(e.Opaque())), mayEvict) {
		e.state = ended
		all.leavePath(e, network.Frayed)
		return false
	}
	if all.enter(e, s); !s.cached() {
		all.damagePath(e, network.Frayed)
	}
	return true
}

// deactivate follows a cached entry out of the switch.
func (all *entries) deactivate(e *entry, expires time.Duration) { all.change(e, inactive, expires) }

// revive follows a cached entry back into the switch.
func (all *entries) revive(e *entry) { all.change(e, revived, e.stale) }

// demote stops an active or revived entry from being cached.
func (all *entries) demote(e *entry) {
	all.damagePath(e, network.Frayed)
	if e.state == revived {
		all.change(e, retired, e.expires)
	} else {
		all.change(e, guard, never)
	}
}

// recast follows a modify that has made a guard an asking entry, or the reverse.
func (all *entries) recast(e *entry, s state) { all.change(e, s, never) }

// remove ends e.
func (all *entries) remove(e *entry) {
	all.leave(e)
	all.store.Remove(&e.Item)
	all.leavePath(e, network.Cut)
}

func (all *entries) damagePath(e *entry, damage network.Damage) {
	if e.path != nil {
		all.node.Damage(e.path, damage)
	}
}

// leavePath takes e out of its path, and does that some damage unless this is 0.
func (all *entries) leavePath(e *entry, damage network.Damage) {
	if all.damagePath(e, damage); e.path != nil {
		all.node.Leave(e.path, e)
		e.path = nil
	}
}

// retire has the first expiry from some time on take a guard or a retired entry out
// of the switch.
func (all *entries) retire(e *entry, at time.Duration) { all.change(e, retired, at) }

// rewrite gives e other instructions. It keeps the old message, and reports false,
// if the budget has no room for the new one.
func (all *entries) rewrite(e *entry, m openflow.Message, effect action.Effect) bool {
	all.count(e, -1)
	e.effect = effect
	all.count(e, 1)
	old := e.message
	if e.message = m; m == nil || !all.store.SetSize(&e.Item, e.size()) {
		e.message = old
		return false
	}
	return true
}

// shrink gives back the memory of predecessors that e no longer holds.
func (all *entries) shrink(e *entry) {
	if e.state != ended {
		all.store.SetSize(&e.Item, e.size())
	}
}

// promote makes e an elephant if there is room, and reports whether it did.
func (all *entries) promote(e *entry) bool {
	all.count(e, -1)
	defer all.count(e, 1)
	return all.store.Promote(&e.Item)
}

func (all *entries) change(e *entry, s state, expires time.Duration) {
	all.leave(e)
	e.expires = expires
	all.enter(e, s)
	all.store.SetKind(&e.Item, e.kind())
}

func (all *entries) enter(e *entry, s state) {
	e.state = s
	all.count(e, 1)
	if l := all.listOf(s); l == &all.added {
		l.Push(e)
	} else {
		heap.Push(l, e)
	}
}

func (all *entries) leave(e *entry) {
	if l := all.listOf(e.state); l == &all.added {
		l.Swap(int(e.position), l.Len()-1)
		l.Pop()
	} else {
		heap.Remove(l, int(e.position))
	}
	all.count(e, -1)
	e.state = ended
}

func (all *entries) listOf(s state) *entryList {
	switch s {
	case inactive:
		return &all.inactive
	case revived, retired:
		return &all.restored
	}
	return &all.added
}

// count adds e to the sums, or with -1 takes it out.
func (all *entries) count(e *entry, sign int32) {
	gauge, class := &all.counters.Guards, &all.counters.Class[e.Class()]
	if e.state == inactive {
		gauge = &class.Inactive
	} else if e.state.cached() {
		gauge = &class.Active
	}
	gauge.Add(int64(sign))
	if e.effect.Is(action.Forks) {
		all.forks[e.effect.Next] += sign
	}
	if e.effect.Is(action.Leads) && !e.effect.Is(action.OnlyLeads) {
		all.leaders += sign
	}
}

func (all *entries) len() int { return len(all.added) + len(all.restored) + len(all.inactive) }

// list returns every entry, in a slice that survives changes.
func (all *entries) list() []*entry { return slices.Concat(all.added, all.restored, all.inactive) }

// collect is Store.Search into such a slice.
func (all *entries) collect(p *store.Pattern, f store.Filter) []*entry {
	return slices.Collect(all.store.Search(p, f))
}

// clear forgets every entry, which the switch keeps, and gives all memory back.
func (all *entries) clear() {
	for _, e := range all.list() {
		all.leavePath(e, network.Frayed)
		all.remove(e)
	}
	all.store.Clear()
}

// Reserve and Owner make a host.Cache.
func (all *entries) Reserve(bytes int64) bool { return all.store.Reserve(bytes) }

func (all *entries) Owner(packet *store.Pattern) (store.Pattern, bool) {
	if e := all.store.Lookup(packet); e != nil {
		return e.Pattern(), true
	}
	return store.Pattern{}, false
}

// entryList is a heap.Interface whose entries know their position.
type entryList []*entry

// due returns the entry of a heap that expires first, if that is by now.
func (l entryList) due(now time.Duration) *entry {
	if len(l) == 0 || l[0].expires > now {
		return nil
	}
	return l[0]
}

func (l entryList) Len() int           { return len(l) }
func (l entryList) Less(i, j int) bool { return l[i].expires < l[j].expires }

func (l entryList) Swap(i, j int) {
	l[i], l[j] = l[j], l[i]
	l[i].position, l[j].position = int32(i), int32(j)
}

func (l *entryList) Push(x any) {
	e := x.(*entry)
	e.position = int32(len(*l))
	*l = append(*l, e)
}

func (l *entryList) Pop() any {
	n := len(*l) - 1
	e := (*l)[n]
	(*l)[n] = nil
	*l = (*l)[:n]
	if cap(*l) > 64 && n < cap(*l)/3 {
		*l = append(entryList(nil), *l...)
	}
	return e
}

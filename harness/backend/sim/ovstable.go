package sim

import "ovs-lru/harness/backend"

// slot is the index of an entry. The first two slots head the lists of active
// and of inactive entries, so that 0 can also stand for no entry.
type slot uint32

const (
	activeList slot = iota
	inactiveList
	firstSlot
)

type entry struct {
	used         msec
	staleAfter   msec // when it must go, however it is used; 0 until it idles out
	flow         uint32
	packets      uint32 // that matched it
	older, newer slot
	list         slot
}

// chooser picks victims in another way than by exact order of use.
type chooser interface {
	add(entries []entry, s slot, now msec)
	remove(entries []entry, s slot, evicted bool, now msec)
	// toggled is told that an entry has moved to the other list.
	toggled(entries []entry, s slot)
	sweep(entries []entry, now msec)
	// choose returns the entry to give up: an inactive one, unless preempt.
	// The candidate is lru's choice.
	choose(entries []entry, candidate slot, preempt bool, now msec) slot
}

// ovsTable models a table of Open vSwitch, with or without retention.
//
// All its entries have one idle timeout, so in order of use they are also in
// order of expiry, and a sweep visits only those that it changes.
type ovsTable struct {
	capacity  int
	timeout   msec
	refuse    bool
	retain    bool
	maxIdle   msec
	maxStale  msec
	threshold threshold
	preempt   bool
	policy    chooser   // nil with lru
	late      *lateHits // nil if the table learns of each hit at once

	slots   []slot // by flow
	entries []entry
	free    []slot
	size    [firstSlot]int
	stale   []deadline // of the entries that have idled out, the earliest first
}

// deadline is void once its slot holds an entry with another staleAfter.
type deadline struct {
	slot slot
	at   msec
}

func newOVSTable(s backend.Settings, policy chooser) *ovsTable {
	t := &ovsTable{
		capacity:  s.TableSize,
		timeout:   msec(s.EntryTimeout().Milliseconds()),
		refuse:    s.Refuse,
		retain:    s.Scheme.Policy != "",
		maxIdle:   msec(s.Retain.MaxIdle.Milliseconds()),
		maxStale:  msec(s.Retain.MaxStale.Milliseconds()),
		threshold: newThreshold(s.Retain),
		preempt:   s.Scheme.Preempt && !s.Refuse,
		policy:    policy,
		entries:   []entry{{older: activeList, newer: activeList}, {older: inactiveList, newer: inactiveList}},
	}
	if !t.retain {
		t.policy, t.preempt = &stockOrder{timeout: t.timeout}, true
	}
	if s.LateHits {
		t.late = &lateHits{}
	}
	return t
}

func (t *ovsTable) occupancy() (all, active int) {
	return t.size[activeList] + t.size[inactiveList], t.size[activeList]
}

func (t *ovsTable) lookup(flow uint32, now msec) bool {
	if int(flow) >= len(t.slots) || t.slots[flow] == 0 {
		return false
	}
	if t.late != nil {
		t.late.record(t.slots[flow], 1, now)
	} else {
		t.credit(t.slots[flow], 1, now)
	}
	return true
}

// credit counts packets that matched an entry, which makes it active.
func (t *ovsTable) credit(s slot, packets uint32, used msec) {
	t.entries[s].used = used
	t.entries[s].packets += packets
	t.move(s, activeList)
}

func (t *ovsTable) add(flow uint32, now msec) bool {
	if all, _ := t.occupancy(); all == t.capacity {
		if t.refuse && t.size[inactiveList] == 0 {
			return false
		}
		t.remove(t.victim(t.preempt, now), true, now)
	}

	s := slot(len(t.entries))
	if last := len(t.free) - 1; last >= 0 {
		s, t.free = t.free[last], t.free[:last]
	} else {
		t.entries = append(t.entries, entry{})
	}
	t.entries[s] = entry{used: now, flow: flow}
	t.link(activeList, s)
	t.slots = grown(t.slots, flow)
	t.slots[flow] = s
	if t.late != nil {
		t.late.record(s, 0, now)
	}
	if t.policy != nil {
		t.policy.add(t.entries, s, now)
	}
	return true
}

func (t *ovsTable) sweep(now msec) (due msec) {
	if t.late != nil {
		t.late.flush(t.credit)
	}
	if t.policy != nil {
		t.policy.sweep(t.entries, now)
	}
	for now > t.expiry(activeList) {
		s := t.oldest(activeList)
		if t.retain {
			t.deactivate(s)
		} else {
			t.remove(s, false, now)
		}
	}
	if t.retain {
		for now > t.expiry(inactiveList) {
			t.remove(t.oldest(inactiveList), false, now)
		}
		for now > t.firstStale() {
			t.remove(t.stale[0].slot, false, now)
		}
		for limit := t.threshold.update(t.capacity - t.size[activeList]); t.size[inactiveList] > limit; {
			t.remove(t.victim(false, now), true, now)
		}
		if !t.threshold.settled() {
			return now
		}
	}
	return min(t.expiry(activeList), t.expiry(inactiveList), t.firstStale())
}

// deactivate keeps an entry that has idled out.
func (t *ovsTable) deactivate(s slot) {
	if e := &t.entries[s]; e.staleAfter == 0 && t.maxStale > 0 {
		e.staleAfter = e.used + t.timeout + t.maxStale
		t.stale = append(t.stale, deadline{s, e.staleAfter})
	}
	t.move(s, inactiveList)
}

// firstStale returns the time after which the entry of t.stale[0] must go.
func (t *ovsTable) firstStale() msec {
	for ; len(t.stale) > 0; t.stale = t.stale[1:] {
		if d := t.stale[0]; t.entries[d.slot].staleAfter == d.at {
			return d.at
		}
	}
	return never
}

// expiry returns the time after which a list's oldest entry must leave it.
func (t *ovsTable) expiry(list slot) msec {
	if t.size[list] == 0 || list == inactiveList && t.maxIdle == 0 {
		return never
	}
	expiry := t.entries[t.oldest(list)].used + t.timeout
	if list == inactiveList {
		expiry += t.maxIdle
	}
	return expiry
}

func (t *ovsTable) oldest(list slot) slot { return t.entries[list].newer }

// victim returns the entry to give up. Without preempt it is active only if
// all are.
func (t *ovsTable) victim(preempt bool, now msec) slot {
	list := inactiveList
	if t.size[list] == 0 {
		list = activeList
	}
	if t.policy == nil || list == activeList && !preempt {
		return t.oldest(list)
	}
	return t.policy.choose(t.entries, t.oldest(list), preempt, now)
}

// move makes an entry the newest of a list.
func (t *ovsTable) move(s, list slot) {
	from := t.entries[s].list
	t.unlink(s)
	t.link(list, s)
	if t.policy != nil && from != list {
		t.policy.toggled(t.entries, s)
	}
}

// remove deletes an entry, which is evicted if it goes to make room.
func (t *ovsTable) remove(s slot, evicted bool, now msec) {
	if t.policy != nil {
		t.policy.remove(t.entries, s, evicted, now)
	}
	if t.late != nil {
		t.late.forget(s)
	}
	t.unlink(s)
	t.entries[s].staleAfter = 0
	t.slots[t.entries[s].flow] = 0
	t.free = append(t.free, s)
}

func (t *ovsTable) link(list, s slot) {
	head, e := &t.entries[list], &t.entries[s]
	e.older, e.newer, e.list = head.older, list, list
	t.entries[head.older].newer = s
	head.older = s
	t.size[list]++
}

func (t *ovsTable) unlink(s slot) {
	e := &t.entries[s]
	t.entries[e.older].newer = e.newer
	t.entries[e.newer].older = e.older
	t.size[e.list]--
}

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
	flow         uint32
	packets      uint32 // that matched it
	older, newer slot
	list         slot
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
	threshold threshold
	preempt   bool
	ranking   *ranking // nil with lru

	slots   []slot // by flow
	entries []entry
	free    []slot
	size    [firstSlot]int
}

func newOVSTable(s backend.Settings, r *ranking) *ovsTable {
	return &ovsTable{
		capacity:  s.TableSize,
		timeout:   msec(s.EntryTimeout().Milliseconds()),
		refuse:    s.Refuse,
		retain:    s.Scheme.Policy != "",
		maxIdle:   msec(s.Retain.MaxIdle.Milliseconds()),
		threshold: newThreshold(s.Retain),
		preempt:   s.Scheme.Preempt && !s.Refuse,
		ranking:   r,
		entries:   []entry{{older: activeList, newer: activeList}, {older: inactiveList, newer: inactiveList}},
	}
}

func (t *ovsTable) occupancy() (all, active int) {
	return t.size[activeList] + t.size[inactiveList], t.size[activeList]
}

func (t *ovsTable) lookup(flow uint32, now msec) bool {
	if int(flow) >= len(t.slots) || t.slots[flow] == 0 {
		return false
	}
	s := t.slots[flow]
	t.entries[s].used = now
	t.entries[s].packets++
	t.move(s, activeList)
	return true
}

func (t *ovsTable) add(flow uint32, now msec) bool {
	if all, _ := t.occupancy(); all == t.capacity {
		switch {
		case t.preempt:
			t.remove(t.ranking.victim(t.entries, true, now))
		case t.size[inactiveList] > 0:
			t.remove(t.inactiveVictim(now))
		case t.refuse:
			return false
		default:
			t.remove(t.oldest(activeList))
		}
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
	if t.ranking != nil {
		t.ranking.join(activeList, s)
		t.ranking.add(s, flow, now)
	}
	return true
}

func (t *ovsTable) sweep(now msec) (due msec) {
	if t.ranking != nil {
		t.ranking.observeAll(t.entries, now)
	}
	for now > t.expiry(activeList) {
		s := t.oldest(activeList)
		if t.retain {
			t.move(s, inactiveList)
		} else {
			t.remove(s)
		}
	}
	if t.retain {
		for now > t.expiry(inactiveList) {
			t.remove(t.oldest(inactiveList))
		}
		for limit := t.threshold.update(t.capacity - t.size[activeList]); t.size[inactiveList] > limit; {
			t.remove(t.inactiveVictim(now))
		}
		if !t.threshold.settled() {
			return now
		}
	}
	return min(t.expiry(activeList), t.expiry(inactiveList))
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

func (t *ovsTable) inactiveVictim(now msec) slot {
	if t.ranking == nil {
		return t.oldest(inactiveList)
	}
	return t.ranking.victim(t.entries, false, now)
}

// move makes an entry the newest of a list.
func (t *ovsTable) move(s, list slot) {
	if from := t.entries[s].list; t.ranking != nil && from != list {
		t.ranking.leave(from, s)
		t.ranking.join(list, s)
	}
	t.unlink(s)
	t.link(list, s)
}

func (t *ovsTable) remove(s slot) {
	if t.ranking != nil {
		t.ranking.leave(t.entries[s].list, s)
		t.ranking.depart(s, t.entries[s].flow)
	}
	t.unlink(s)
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

package sim

import (
	"fmt"

	"ovs-lru/harness/backend"
)

// ownTable is the table of a user's policy. It keeps the entries itself, so that
// a faulty policy cannot hold more than the table has room for.
type ownTable struct {
	policy         backend.Policy
	capacity, size int
	held           []bool // by flow
	fault          error  // the policy's first
}

func (t *ownTable) holds(flow uint32) bool { return int(flow) < len(t.held) && t.held[flow] }

func (t *ownTable) lookup(flow uint32, now msec) bool {
	found := t.holds(flow)
	if found && t.fault == nil {
		t.policy.Hit(flow, now.duration())
	}
	return found
}

func (t *ownTable) add(flow uint32, now msec) bool {
	if t.fault != nil {
		return false
	}
	if t.size == t.capacity {
		victim := t.policy.Evict(now.duration())
		if !t.holds(victim) {
			t.fault = fmt.Errorf("at %v the policy evicted flow %d, which has no entry", now.duration(), victim)
			return false
		}
		t.held[victim] = false
		t.size--
	}
	t.held = grown(t.held, flow)
	t.held[flow] = true
	t.size++
	t.policy.Add(flow, now.duration())
	return true
}

func (*ownTable) sweep(msec) msec { return never }

func (t *ownTable) occupancy() (all, active int) { return t.size, t.size }

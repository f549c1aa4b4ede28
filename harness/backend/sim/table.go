package sim

import (
	"math"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/policy"
)

// msec is a time since the start of the run, or a duration, in milliseconds.
type msec int64

func (m msec) duration() time.Duration { return time.Duration(m) * time.Millisecond }

const (
	sweepPeriod msec = 500
	never       msec = math.MaxInt64
)

// table is the flow table of one switch.
type table interface {
	// lookup offers a packet of a flow, and reports whether it matched.
	lookup(flow uint32, now msec) bool
	// add installs the entry of a flow that has just missed, unless refused.
	add(flow uint32, now msec) bool
	// sweep does the switch's periodic work. It returns the time before
	// which, if no packet comes, further sweeps would remove nothing.
	sweep(now msec) (due msec)
	// occupancy counts all entries, and the active ones.
	occupancy() (all, active int)
}

const optimal = "optimal"

func newTable(s backend.Settings, traitsOf func(flow uint32) traits) (table, error) {
	name := s.Scheme.Policy
	if newPolicy := s.Scheme.OwnPolicy(); newPolicy != nil {
		return &ownTable{policy: newPolicy(s.TableSize, s.Seed), capacity: s.TableSize}, nil
	}
	for _, b := range policy.Baselines {
		if b.Name == name {
			return cache{b.New(s.TableSize, s.Seed)}, nil
		}
	}
	if name == optimal {
		return &belady{capacity: s.TableSize}, nil
	}
	twin, err := twinOf(name)
	if err != nil {
		return nil, err
	}
	return newOVSTable(s, twin.forTable(s.TableSize, s.Seed, traitsOf)), nil
}

// cache is the table of a baseline. It has no timeouts, always evicts, and its
// policy sees every packet, which no policy inside the switch does.
type cache struct{ policy policy.Policy }

func (c cache) lookup(flow uint32, _ msec) bool {
	found := c.policy.Contains(flow)
	if found {
		c.policy.Hit(flow)
	}
	return found
}

func (c cache) add(flow uint32, _ msec) bool {
	c.policy.Insert(flow)
	return true
}

func (cache) sweep(msec) msec { return never }

func (c cache) occupancy() (all, active int) { return c.policy.Len(), c.policy.Len() }

// grown returns s, extended with zeros if needed so that s[flow] exists.
func grown[T any](s []T, flow uint32) []T {
	if int(flow) < len(s) {
		return s
	}
	return append(s, make([]T, int(flow)+1-len(s))...)
}

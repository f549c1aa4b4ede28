package sim

import (
	"fmt"
	"math"

	"ovs-lru/harness/backend"
	"ovs-lru/internal/policy"
)

// msec is a time since the start of the run, or a duration, in milliseconds.
type msec int64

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

var baselines = map[string]func(capacity int) policy.Policy{
	"random":    func(capacity int) policy.Policy { return policy.NewRandom(capacity, 1) },
	"fifo":      policy.NewFIFO,
	"slru":      policy.NewSLRU,
	"s3-lru":    policy.NewS3LRU,
	"arc":       policy.NewARC,
	"s3-fifo":   policy.NewS3FIFO,
	"sieve":     policy.NewSIEVE,
	"lru-8way":  policy.NewSetLRU,
	"alfe-8way": func(capacity int) policy.Policy { return policy.NewALFE(capacity, 1) },
}

func newTable(s backend.Settings, traitsOf func(flow uint32) traits) (table, error) {
	name := s.Scheme.Policy
	if newPolicy, ok := baselines[name]; ok {
		return cache{newPolicy(s.TableSize)}, nil
	}
	switch name {
	case "", "lru":
		return newOVSTable(s, nil), nil
	case "alfe":
		return newOVSTable(s, newRanking(newALFE(s.TableSize), traitsOf)), nil
	case "density":
		return newOVSTable(s, newRanking(newDensity(s.TableSize), traitsOf)), nil
	case optimal:
		return &belady{capacity: s.TableSize}, nil
	}
	return nil, fmt.Errorf("sim has no model of the %s policy", name)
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

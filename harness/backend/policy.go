package backend

import "time"

// Policy is a replacement policy of your own, for one table of the sim back end.
// Like the baselines it sees every packet, and its entries have no timeouts.
//
// Flows are numbered from 0 in order of first appearance, and now is the time
// since the start of the run, in whole milliseconds. One goroutine calls it.
type Policy interface {
	// Add reports that a flow has missed, and now has an entry.
	Add(flow uint32, now time.Duration)
	// Hit reports a packet of a flow that has an entry.
	Hit(flow uint32, now time.Duration)
	// Evict returns the flow whose entry is to go. It is called before Add
	// whenever the table is full. A flow that has no entry fails the run.
	Evict(now time.Duration) (flow uint32)
}

// NewPolicy makes the policy of an empty table with room for capacity flows. It
// is called for each switch of each run, and runs go on at the same time. A
// policy that draws random numbers should take them from seed.
type NewPolicy func(capacity int, seed uint64) Policy

// NewScheme returns the scheme that runs a policy of your own. Give it to
// Defaults, or to Main of package bench to use it from the command line.
func NewScheme(name string, newPolicy NewPolicy) Scheme {
	s := simOnly(name)
	s.own = &newPolicy
	return s
}

// OwnPolicy returns what NewScheme was given, or nil for a built-in scheme.
func (s Scheme) OwnPolicy() NewPolicy {
	if s.own == nil {
		return nil
	}
	return *s.own
}

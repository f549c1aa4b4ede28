package live

import (
	"bufio"
	"fmt"
	"io"

	"ovs-lru/rulecache/action"
)

// Events counts what a Keeper has done.
type Events struct {
	Connections             uint64
	Updates, RefusedUpdates uint64 // bundles
	Added, Deleted          uint64 // entries
	Reloads, FailedReloads  uint64
}

// A RuleStatus is the traffic of one rule, in both tables together.
type RuleStatus struct {
	Line           int
	Packets, Bytes uint64
	Cached         bool
}

// A Status is the state of a Keeper after a step.
type Status struct {
	Err error // why the step failed
	Events
	Capacity                 int
	OwnEntries, CoverEntries int    // in the small table; the table-miss entry counts as a cover
	Hits, Misses             uint64 // packets that the small table handled, and passed on
	Rules                    []RuleStatus
}

// Status returns the state after the latest step. It is safe for concurrent use.
func (k *Keeper) Status() Status {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.status
}

func (k *Keeper) publish(err error) {
	s := Status{
		Err: err, Events: k.events, Capacity: k.config.Capacity, Hits: k.mirror.hits, Misses: k.mirror.misses,
		Rules: make([]RuleStatus, len(k.program.tallies)),
	}
	for i, t := range k.program.tallies {
		s.Rules[i] = RuleStatus{k.program.policy.Rules[i].Line, t.packets, t.bytes, k.table != nil && k.table.Cached(i)}
	}
	for key, e := range k.mirror.entries {
		switch {
		case key.table != action.CacheTable:
		case e.cookie != 0:
			s.OwnEntries++
		default:
			s.CoverEntries++
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.status = s
}

// WriteCounters writes a row of CSV for each rule. ruleset reads it as weights.
func (s Status) WriteCounters(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, "rule,line,packets,bytes,cached")
	for i, r := range s.Rules {
		fmt.Fprintf(out, "%d,%d,%d,%d,%t\n", i+1, r.Line, r.Packets, r.Bytes, r.Cached)
	}
	return out.Flush()
}

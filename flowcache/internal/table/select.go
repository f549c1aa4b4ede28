package table

import (
	"slices"

	"ovs-lru/flowcache/internal/store"
	"ovs-lru/internal/openflow"
)

// selector picks entries as a modify, a delete or a statistics request does.
type selector struct {
	store.Pattern
	strict             bool
	priority           uint16
	cookie, cookieMask uint64
	outPort, outGroup  uint32
}

// patterns returns the selector's pattern in each table that it is for.
func (sel *selector) patterns(all *entries) []store.Pattern {
	if sel.Table != openflow.TableAll {
		return []store.Pattern{sel.Pattern}
	}
	var patterns []store.Pattern
	for _, table := range all.store.Tables() {
		p := sel.Pattern
		p.Table = table
		patterns = append(patterns, p)
	}
	return patterns
}

func (sel *selector) from(all *entries) []*entry {
	var found []*entry
	for _, p := range sel.patterns(all) {
		if !sel.strict {
			found = slices.AppendSeq(found, all.store.Search(&p, store.Within.Of()))
		} else if e := all.store.Find(&p, sel.priority); e != nil {
			found = append(found, e)
		}
	}
	return slices.DeleteFunc(found, func(e *entry) bool {
		return sel.Opaque != "" && e.Opaque() != sel.Opaque || (e.cookie^sel.cookie)&sel.cookieMask != 0 ||
			sel.outPort != openflow.PortAny && !slices.Contains(e.outputs(), sel.outPort) ||
			sel.outGroup != openflow.GroupAny && !e.instructions().UsesGroup(sel.outGroup)
	})
}

// named returns the entry that a dump or a FLOW_REMOVED names, or nil. The
// priority of an exact OpenFlow 1.0 match comes back as the highest from some
// switches and as the flow-mod had it from others.
func (all *entries) named(p *store.Pattern, priority uint16, raw openflow.RawMatch) *entry {
	e := all.store.Find(p, priority)
	if e == nil && raw.Exact() {
		return all.store.Find(p, openflow.ExactPriority10)
	}
	return e
}

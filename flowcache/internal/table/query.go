package table

import (
	"iter"

	"ovs-lru/flowcache/internal/header"
	"ovs-lru/internal/openflow"
)

// Query is a controller's request for a flow dump. The reply must show the entries
// of the switch and of the cache, each with the counters of its whole life.
type Query struct {
	tables   *Tables
	serial   uint32
	selector selector
	// listed has the entries that the switch has listed.
	listed map[*entry]bool
}

// BeginQuery notes that a request is being sent.
func (t *Tables) BeginQuery(r *openflow.FlowStatsRequest) *Query {
	t.dumps.serial++
	return &Query{tables: t, serial: t.dumps.serial, listed: map[*entry]bool{}, selector: selector{
		Pattern: header.OfMatch(r.Table, r.Match), cookie: r.Cookie, cookieMask: r.CookieMask, outPort: r.OutPort, outGroup: r.OutGroup,
	}}
}

// Amend turns the switch's record of a copy into that of its entry, and reports
// whether they differ.
func (q *Query) Amend(f *openflow.FlowStats) bool {
	t := q.tables
	_, e := t.listedEntry(f)
	if e == nil {
		return false
	}
	q.listed[e] = true
	t.observe(e, f, q.serial)
	if e.state == ended || !before(e.born, q.serial) || e.copy.origin == fromController && e.carried == (counters{}) {
		return false
	}
	own := q.record(e)
	f.Duration, f.HardTimeout, f.Flags = own.Duration, own.HardTimeout, own.Flags
	f.Packets, f.Bytes = own.Packets, own.Bytes
	if e.copy.origin == fromProxyMarked {
		f.Instructions = own.Instructions
	}
	return true
}

// Unlisted yields a record for each cached entry that the query selects and the
// switch did not list, with a bound on the record's length.
func (q *Query) Unlisted() iter.Seq2[openflow.FlowStats, int] {
	const longerThanFlowMod = 32 // at most
	t := q.tables
	t.Expire()
	return func(yield func(openflow.FlowStats, int) bool) {
		for _, e := range q.selector.from(t.entries) {
			if e.state.cached() && !q.listed[e] && before(e.born, q.serial) && t.now < e.deadline() &&
				!yield(q.record(e), len(e.message)+longerThanFlowMod) {
				return
			}
		}
	}
}

func (q *Query) record(e *entry) openflow.FlowStats {
	f, total, now := e.flowMod(), e.total(), q.tables.now
	return openflow.FlowStats{
		Table: f.Table, Priority: f.Priority, Match: f.Match, RawMatch: openflow.RawMatchOf(e.message), Instructions: f.Instructions,
		Cookie: f.Cookie, Duration: now - e.created, IdleTimeout: f.IdleTimeout, HardTimeout: f.HardTimeout,
		Flags: f.Flags, Importance: f.Importance, IdleTime: min(now-e.created, now-e.copy.present+seconds(e.idleTimeout)),
		Packets: total.packets, Bytes: total.bytes,
	}
}

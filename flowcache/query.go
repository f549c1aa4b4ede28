package flowcache

import (
	"slices"

	"ovs-lru/internal/openflow"
)

// query is a request of the controller for flow or aggregate statistics. Its
// reply must show the entries of both tiers, with their counters summed.
type query struct {
	quote    quote
	serial   uint32
	selector selector
	// sum is set for an aggregate, which we work out from a full dump: the
	// switch's own sums do not tell which entries it still has.
	sum *openflow.AggregateStats
}

const maxQueries = 256

func (s *session) statsRequest(m openflow.Message) error {
	stats, err := openflow.ParseStats(m)
	switch {
	case err != nil:
		return err
	case stats.Kind == openflow.StatsExperimenter, stats.Kind == openflow.StatsTableFeatures && len(stats.Body) > 0:
		return s.changeInOrder(m)
	case stats.Kind != openflow.StatsFlow && stats.Kind != openflow.StatsAggregate:
		return nil
	}
	r, err := openflow.ParseFlowStatsRequest(m)
	if err != nil {
		return err
	}
	if len(s.dumps.queries) == maxQueries {
		s.flush(causeUnknown)
		return nil
	}
	s.dumps.serial++
	q := &query{serial: s.dumps.serial, selector: selector{
		pattern: newPattern(r.Table, r.Match), cookie: r.Cookie, cookieMask: r.CookieMask, outPort: r.OutPort, outGroup: r.OutGroup,
	}}
	if r.Aggregate {
		q.sum = new(openflow.AggregateStats)
		be.PutUint16(m.Payload(), uint16(openflow.StatsFlow))
	}
	q.quote = quoteOf(m)
	s.dumps.queries = append(s.dumps.queries, q)
	return nil
}

func (s *session) statsReply(m openflow.Message) (handled bool, err error) {
	i := slices.IndexFunc(s.dumps.queries, func(q *query) bool { return q.quote.xid == m.XID() })
	if i < 0 {
		return false, nil
	}
	if stats, err := openflow.ParseStats(m); err != nil || stats.Kind != openflow.StatsFlow {
		return false, err
	}
	reply, err := openflow.ParseFlowStatsReply(m)
	if err != nil {
		return false, err
	}
	q, changed := s.dumps.queries[i], false
	for i := range reply.Flows {
		changed = s.amend(&reply.Flows[i], q) || changed
	}
	var rest []*entry
	if !reply.More {
		s.dumps.queries = slices.Delete(s.dumps.queries, i, i+1)
		rest = s.unlisted(q)
	}
	if q.sum != nil {
		s.sendSum(q, reply, rest)
		return true, nil
	}
	if !changed && len(rest) == 0 {
		return false, nil
	}
	s.sendFlows(q, reply, rest)
	return true, nil
}

// amend turns the statistics of a copy into those of its entry, and reports
// whether they differ.
func (s *session) amend(f *openflow.FlowStats, q *query) bool {
	p := newPattern(s.tableOf(f.Table), f.Match)
	e := s.store.find(&p, f.Priority)
	if e == nil {
		return false
	}
	e.listed = q.serial
	s.observe(e, f, q.serial)
	if !before(e.born, q.serial) || !e.reinstalled && e.carried == (counters{}) {
		return false
	}
	own := s.statsOf(e)
	f.Duration, f.HardTimeout, f.Flags = own.Duration, own.HardTimeout, own.Flags
	f.Packets, f.Bytes = own.Packets, own.Bytes
	if e.marked {
		f.Instructions = own.Instructions
	}
	return true
}

// unlisted returns the cached entries that q selects and the switch did not list.
func (s *session) unlisted(q *query) []*entry {
	s.expire()
	return slices.DeleteFunc(s.selected(&q.selector), func(e *entry) bool {
		return e.role != cached || e.listed == q.serial || !before(e.born, q.serial) || s.now >= e.deadline()
	})
}

func (s *session) statsOf(e *entry) openflow.FlowStats {
	f, total := e.flowMod(), e.total()
	return openflow.FlowStats{
		Table: f.Table, Priority: f.Priority, Match: f.Match, Instructions: f.Instructions, Cookie: f.Cookie,
		Duration: s.now - e.created, IdleTimeout: f.IdleTimeout, HardTimeout: f.HardTimeout, Flags: f.Flags,
		Packets: total.packets, Bytes: total.bytes,
	}
}

func (s *session) sendSum(q *query, reply openflow.FlowStatsReply, rest []*entry) {
	add := func(c counters) {
		q.sum.Packets += c.packets
		q.sum.Bytes += c.bytes
		q.sum.Flows++
	}
	for _, f := range reply.Flows {
		add(counters{f.Packets, f.Bytes})
	}
	for _, e := range rest {
		add(e.total())
	}
	if !reply.More {
		s.toController.encode(s.version, q.quote.xid, q.sum)
	}
}

// sendFlows sends one part of the switch's reply, and then further entries in as
// many parts as they need.
func (s *session) sendFlows(q *query, part openflow.FlowStatsReply, rest []*entry) {
	const (
		partLen = 2 * maxCachedLen
		// A record is at most this much longer than the entry's flow-mod.
		recordExtra = 16
	)
	for more := part.More; ; {
		part.More = more || len(rest) > 0
		if len(part.Flows) > 0 || len(rest) == 0 {
			s.toController.encode(s.version, q.quote.xid, part)
		}
		if len(rest) == 0 {
			return
		}
		part.Flows = part.Flows[:0]
		for n := 0; len(rest) > 0 && n+len(rest[0].message)+recordExtra <= partLen; rest = rest[1:] {
			n += len(rest[0].message) + recordExtra
			part.Flows = append(part.Flows, s.statsOf(rest[0]))
		}
	}
}

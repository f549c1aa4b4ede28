package session

import (
	"slices"

	"ovs-lru/flowcache/internal/table"
	"ovs-lru/flowcache/internal/tally"
	"ovs-lru/internal/openflow"
)

// query is a request of the controller for flow or aggregate statistics.
type query struct {
	*table.Query
	quote openflow.Quote
	// sum is set for an aggregate, which we work out from a full dump: the
	// switch's own sums do not tell which entries it still has.
	sum *openflow.AggregateStats
}

// queries has those whose replies are outstanding.
type queries []*query

const (
	maxQueries = 256
	// partLen bounds the records in one part of a reply that the proxy adds.
	partLen = 32 << 10
)

// begin follows the request m, and turns one for an aggregate into one for a dump.
func (all *queries) begin(tables *table.Tables, m openflow.Message) {
	r, err := openflow.ParseFlowStatsRequest(m)
	if err != nil {
		return
	}
	if len(*all) == maxQueries {
		tables.Flush(tally.CauseUnknown)
		return
	}
	q := &query{Query: tables.BeginQuery(&r)}
	if r.Aggregate {
		q.sum = new(openflow.AggregateStats)
		be.PutUint16(m.Payload(), uint16(openflow.StatsFlow))
	}
	q.quote = openflow.QuoteOf(m)
	*all = append(*all, q)
}

func (all *queries) refused(refusal *openflow.Refusal) {
	*all = slices.DeleteFunc(*all, func(q *query) bool { return refusal.Blames(q.quote) })
}

// reply follows a statistics reply, and reports whether it has sent the controller
// something else in its place.
func (all *queries) reply(c *Channel, m openflow.Message) (handled bool, err error) {
	i := slices.IndexFunc(*all, func(q *query) bool { return q.quote.XID == m.XID() })
	if i < 0 {
		return false, nil
	}
	if stats, err := openflow.ParseStats(m); err != nil || stats.Kind != openflow.StatsFlow {
		return false, err
	}
	part, err := openflow.ParseFlowStatsReply(m)
	if err != nil {
		return false, err
	}
	q := (*all)[i]
	for i := range part.Flows {
		handled = q.Amend(&part.Flows[i]) || handled
	}
	if !part.More {
		*all = slices.Delete(*all, i, i+1)
		room := 0 // the switch's own part may be full
		for record, size := range q.Unlisted() {
			if room < size {
				q.send(c, openflow.FlowStatsReply{More: true, Flows: part.Flows})
				part.Flows, room = part.Flows[:0], partLen
			}
			part.Flows, room, handled = append(part.Flows, record), room-size, true
		}
	}
	if handled = handled || q.sum != nil; handled {
		q.send(c, part)
	}
	return handled, nil
}

func (q *query) send(c *Channel, part openflow.FlowStatsReply) {
	if q.sum == nil {
		if len(part.Flows) > 0 || !part.More {
			c.tell(q.quote.XID, part)
		}
		return
	}
	for _, f := range part.Flows {
		q.sum.Packets += f.Packets
		q.sum.Bytes += f.Bytes
		q.sum.Flows++
	}
	if !part.More {
		c.tell(q.quote.XID, q.sum)
	}
}

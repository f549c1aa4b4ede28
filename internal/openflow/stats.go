package openflow

import "time"

// StatsKind is the subject of a statistics (multipart) message.
type StatsKind uint16

// Kinds of statistics.
const (
	StatsFlow          StatsKind = 1
	StatsAggregate     StatsKind = 2
	StatsTable         StatsKind = 3
	statsGroupDesc     StatsKind = 7
	StatsTableFeatures StatsKind = 12
	StatsPortDesc      StatsKind = 13
	StatsFlowMonitor   StatsKind = 16
	StatsFlowCounts15  StatsKind = 17
	StatsExperimenter  StatsKind = 0xffff
)

const statsMore = 1

// Stats is any statistics request or reply, with its body as bytes.
type Stats struct {
	Reply bool
	Kind  StatsKind
	More  bool // further parts follow, with the same transaction id
	Body  []byte
}

func (s Stats) encode(e *encoder) {
	if s.Reply {
		e.header(TypeStatsReply)
	} else {
		e.header(TypeStatsRequest)
	}
	e.u16(uint16(s.Kind))
	if s.More {
		e.u16(statsMore)
	} else {
		e.u16(0)
	}
	if e.version != Version10 {
		e.pad(4)
	}
	e.bytes(s.Body)
}

func (d *decoder) statsHeader() (kind StatsKind, more bool) {
	kind, more = StatsKind(d.u16()), d.u16()&statsMore != 0
	if d.version != Version10 {
		d.skip(4)
	}
	return kind, more
}

// statsOf is statsHeader for a message that must be of the given kind.
func (d *decoder) statsOf(want StatsKind) (more bool) {
	kind, more := d.statsHeader()
	if kind != want {
		d.fail("statistics of kind %d", kind)
	}
	return more
}

// ParseStats parses the frame of a statistics request or reply.
func ParseStats(m Message) (Stats, error) {
	t := TypeStatsRequest
	if m.Type() == TypeStatsReply {
		t = TypeStatsReply
	}
	return decode(m, t, "statistics", func(d decoder) Stats {
		kind, more := d.statsHeader()
		return Stats{Reply: t == TypeStatsReply, Kind: kind, More: more, Body: d.rest()}
	})
}

// FlowStatsRequest asks for the entries that a non-strict delete with the same
// fields would remove. Start from AllFlows.
type FlowStatsRequest struct {
	Aggregate          bool // ask for AggregateStats instead of a FlowStatsReply
	Table              uint8
	Match              Match
	OutPort, OutGroup  uint32
	Cookie, CookieMask uint64
}

// AllFlows returns the request for every entry of every table.
func AllFlows() FlowStatsRequest {
	return FlowStatsRequest{Table: TableAll, OutPort: PortAny, OutGroup: GroupAny}
}

func (r FlowStatsRequest) encode(e *encoder) {
	kind := StatsFlow
	if r.Aggregate {
		kind = StatsAggregate
	}
	Stats{Kind: kind}.encode(e)
	if e.version == Version10 {
		if r.CookieMask != 0 || r.OutGroup != GroupAny {
			e.fail("no selection by cookie or group in this version")
		}
		r.Match.encode(e)
		e.u8(r.Table)
		e.pad(1)
		e.port(r.OutPort)
		return
	}
	e.u8(r.Table)
	e.pad(3)
	e.u32(r.OutPort)
	e.u32(r.OutGroup)
	e.pad(4)
	e.u64(r.Cookie)
	e.u64(r.CookieMask)
	r.Match.encode(e)
}

// ParseFlowStatsRequest parses a request for flow or aggregate statistics.
func ParseFlowStatsRequest(m Message) (FlowStatsRequest, error) {
	return decode(m, TypeStatsRequest, "flow statistics request", func(d decoder) FlowStatsRequest {
		kind, _ := d.statsHeader()
		if kind != StatsFlow && kind != StatsAggregate {
			d.fail("statistics of kind %d", kind)
		}
		r := FlowStatsRequest{Aggregate: kind == StatsAggregate, OutGroup: GroupAny}
		if d.version == Version10 {
			r.Match, r.Table = d.match(), d.u8()
			d.skip(1)
			r.OutPort = d.port()
			return r
		}
		r.Table = d.u8()
		d.skip(3)
		r.OutPort, r.OutGroup = d.u32(), d.u32()
		d.skip(4)
		r.Cookie, r.CookieMask, r.Match = d.u64(), d.u64(), d.match()
		return r
	})
}

// FlowStats describes one entry. OpenFlow 1.0 carries no Flags.
type FlowStats struct {
	Table                    uint8
	Priority                 uint16
	Match                    Match
	RawMatch                 RawMatch // if set, it is written in place of Match
	Instructions             []Instruction
	Cookie                   uint64
	Duration                 time.Duration
	IdleTimeout, HardTimeout uint16
	Flags                    uint16
	Importance               uint16        // from OpenFlow 1.4 on
	IdleTime                 time.Duration // since the last packet; only in OpenFlow 1.5
	Packets, Bytes           uint64
}

// FlowStatsReply is one part of the answer to a FlowStatsRequest.
type FlowStatsReply struct {
	More  bool
	Flows []FlowStats
}

func (r FlowStatsReply) encode(e *encoder) {
	Stats{Reply: true, Kind: StatsFlow, More: r.More}.encode(e)
	for _, f := range r.Flows {
		start := len(e.buf)
		e.pad(2)
		if e.version == Version15 {
			e.flowDesc15(&f)
		} else {
			e.flowStats(&f)
		}
		e.instructions(f.Instructions)
		e.setLength(start, start)
	}
}

func (e *encoder) flowStats(f *FlowStats) {
	e.u8(f.Table)
	e.pad(1)
	if e.version == Version10 {
		f.Flags = 0
		e.rawMatch10(f.Match, f.RawMatch)
	}
	if e.version < Version14 {
		f.Importance = 0
	}
	e.duration(f.Duration)
	e.u16(f.Priority)
	e.u16(f.IdleTimeout)
	e.u16(f.HardTimeout)
	e.u16(f.Flags)
	e.u16(f.Importance)
	e.pad(2)
	e.u64(f.Cookie)
	e.u64(f.Packets)
	e.u64(f.Bytes)
	if e.version != Version10 {
		f.Match.encode(e)
	}
}

// ParseFlowStatsReply parses one part of a flow statistics reply.
func ParseFlowStatsReply(m Message) (FlowStatsReply, error) {
	return decode(m, TypeStatsReply, "flow statistics", func(d decoder) FlowStatsReply {
		r := FlowStatsReply{More: d.statsOf(StatsFlow)}
		for d.more() {
			record := d.sub(int(d.u16()) - 2)
			r.Flows = append(r.Flows, record.flowStats())
		}
		return r
	})
}

func (d *decoder) flowStats() FlowStats {
	if d.version == Version15 {
		return d.flowDesc15()
	}
	f := FlowStats{Table: d.u8()}
	d.skip(1)
	if d.version == Version10 {
		f.Match, f.RawMatch = d.rawMatch10()
	}
	f.Duration, f.Priority = d.duration(), d.u16()
	f.IdleTimeout, f.HardTimeout, f.Flags, f.Importance = d.u16(), d.u16(), d.u16(), d.u16()
	d.skip(2)
	f.Cookie, f.Packets, f.Bytes = d.u64(), d.u64(), d.u64()
	if d.version == Version10 {
		f.Flags = 0
	} else {
		f.Match = d.match()
	}
	f.Instructions = d.instructions()
	return f
}

// AggregateStats sums the entries that a FlowStatsRequest selects.
type AggregateStats struct {
	Packets, Bytes uint64
	Flows          uint32
}

func (a AggregateStats) encode(e *encoder) {
	Stats{Reply: true, Kind: StatsAggregate}.encode(e)
	if e.version == Version15 {
		e.oxs(oxs{packets: a.Packets, bytes: a.Bytes, flows: a.Flows}, oxsPackets, oxsBytes, oxsFlows)
		return
	}
	e.u64(a.Packets)
	e.u64(a.Bytes)
	e.u32(a.Flows)
	e.pad(4)
}

// ParseAggregateStats parses an aggregate statistics reply.
func ParseAggregateStats(m Message) (AggregateStats, error) {
	return decode(m, TypeStatsReply, "aggregate statistics", func(d decoder) AggregateStats {
		d.statsOf(StatsAggregate)
		if d.version == Version15 {
			stats := d.oxs()
			return AggregateStats{Packets: stats.packets, Bytes: stats.bytes, Flows: stats.flows}
		}
		return AggregateStats{Packets: d.u64(), Bytes: d.u64(), Flows: d.u32()}
	})
}

// listRequest asks for all ports or groups. OpenFlow 1.5 can ask for a single one,
// and so needs the number that stands for all.
func (e *encoder) listRequest(kind StatsKind, all uint32) {
	Stats{Kind: kind}.encode(e)
	if e.version == Version15 {
		e.u32(all)
		e.pad(4)
	}
}

// TableStatsRequest asks for a TableStatsReply.
type TableStatsRequest struct{}

func (TableStatsRequest) encode(e *encoder) { Stats{Kind: StatsTable}.encode(e) }

// TableStats holds the counters of one table.
type TableStats struct {
	Table            uint8
	Active           uint32
	Lookups, Matches uint64
}

// TableStatsReply is one part of the answer to a TableStatsRequest.
type TableStatsReply struct {
	More   bool
	Tables []TableStats
}

// tableStatsGap returns the number of bytes between a table's id and its
// counters. OpenFlow 1.0 has the name, wildcards and size there.
func tableStatsGap(v Version) int {
	if v == Version10 {
		return 3 + 32 + 4 + 4
	}
	return 3
}

func (r TableStatsReply) encode(e *encoder) {
	Stats{Reply: true, Kind: StatsTable, More: r.More}.encode(e)
	for _, t := range r.Tables {
		e.u8(t.Table)
		e.pad(tableStatsGap(e.version))
		e.u32(t.Active)
		e.u64(t.Lookups)
		e.u64(t.Matches)
	}
}

// ParseTableStatsReply parses one part of a table statistics reply.
func ParseTableStatsReply(m Message) (TableStatsReply, error) {
	return decode(m, TypeStatsReply, "table statistics", func(d decoder) TableStatsReply {
		r := TableStatsReply{More: d.statsOf(StatsTable)}
		for d.more() {
			t := TableStats{Table: d.u8()}
			d.skip(tableStatsGap(d.version))
			t.Active, t.Lookups, t.Matches = d.u32(), d.u64(), d.u64()
			r.Tables = append(r.Tables, t)
		}
		return r
	})
}

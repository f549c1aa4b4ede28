package openflow

import "time"

// oxs is OpenFlow 1.5's list of statistics, as far as it has standard fields.
type oxs struct {
	duration, idle time.Duration
	flows          uint32
	packets, bytes uint64
}

// The headers of those fields: class, number and length.
const (
	oxsDuration = 0x8002<<16 | 0<<9 | 8
	oxsIdle     = 0x8002<<16 | 1<<9 | 8
	oxsFlows    = 0x8002<<16 | 3<<9 | 4
	oxsPackets  = 0x8002<<16 | 4<<9 | 8
	oxsBytes    = 0x8002<<16 | 5<<9 | 8
)

func (e *encoder) oxs(s oxs, fields ...uint32) {
	start := len(e.buf)
	e.pad(4)
	for _, header := range fields {
		switch e.u32(header); header {
		case oxsDuration:
			e.duration(s.duration)
		case oxsIdle:
			e.duration(s.idle)
		case oxsFlows:
			e.u32(s.flows)
		case oxsPackets:
			e.u64(s.packets)
		case oxsBytes:
			e.u64(s.bytes)
		}
	}
	e.setLength(start+2, start)
	e.align(start)
}

func (d *decoder) oxs() (s oxs) {
	d.skip(2)
	n := int(d.u16())
	fields := d.sub(n - 4)
	d.skip(padding(n))
	for fields.more() {
		header := fields.u32()
		switch value := fields.sub(int(header & 0xff)); header {
		case oxsDuration:
			s.duration = value.duration()
		case oxsIdle:
			s.idle = value.duration()
		case oxsFlows:
			s.flows = value.u32()
		case oxsPackets:
			s.packets = value.u64()
		case oxsBytes:
			s.bytes = value.u64()
		}
	}
	return s
}

// flowDesc15 writes a record of a flow dump, between its length and its instructions.
func (e *encoder) flowDesc15(f *FlowStats) {
	e.pad(2)
	e.u8(f.Table)
	e.pad(1)
	e.u16(f.Priority)
	e.u16(f.IdleTimeout)
	e.u16(f.HardTimeout)
	e.u16(f.Flags)
	e.u16(f.Importance)
	e.u64(f.Cookie)
	f.Match.encode(e)
	e.oxs(oxs{duration: f.Duration, idle: f.IdleTime, packets: f.Packets, bytes: f.Bytes}, oxsDuration, oxsIdle, oxsPackets, oxsBytes)
}

// flowDesc15 reads a record of a flow dump, after its length.
func (d *decoder) flowDesc15() FlowStats {
	d.skip(2)
	f := FlowStats{Table: d.u8()}
	d.skip(1)
	f.Priority, f.IdleTimeout, f.HardTimeout, f.Flags, f.Importance = d.u16(), d.u16(), d.u16(), d.u16(), d.u16()
	f.Cookie, f.Match = d.u64(), d.match()
	stats := d.oxs()
	f.Duration, f.IdleTime, f.Packets, f.Bytes = stats.duration, stats.idle, stats.packets, stats.bytes
	f.Instructions = d.instructions()
	return f
}

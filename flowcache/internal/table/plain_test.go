package table

import (
	"slices"
	"time"

	"ovs-lru/flowcache/internal/action"
	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

// The packets of the property test go from one of some sources to one of some hosts.
const sources, hosts = 2, 4

// flowSet has a bit for each of those flows.
type flowSet uint8

func flowOf(src, dst int) flowSet { return 1 << (src*hosts + dst) }

// setOf tries every flow on a match.
func setOf(match of.Match) (set flowSet) {
	for src := range sources {
		for dst := range hosts {
			packet := map[of.FieldID]uint64{of.EthType: of.EthTypeIPv4, of.IPv4Src: IP(src), of.IPv4Dst: IP(dst)}
			if !slices.ContainsFunc(match, func(f of.Field) bool {
				mask := uint64(1<<64 - 1)
				if f.Mask != nil {
					mask = of.Field{Value: f.Mask}.Uint()
				}
				return packet[f.ID]&mask != f.Uint()
			}) {
				set |= flowOf(src, dst)
			}
		}
	}
	return set
}

// plain is a flow table as a list, searched from end to end.
type plain struct {
	version of.Version
	rows    []*row
}

type row struct {
	of.FlowMod
	set           flowSet
	packets       uint64
	created, used time.Duration
	// timed is when the hard timeout started, which Open vSwitch resets at a modify.
	timed time.Duration
}

// port returns where the row sends packets, or 0.
func (r *row) port() uint32 {
	if actions := action.List(r.Instructions).Applied(); len(actions) > 0 {
		return actions[0].Port
	}
	return 0
}

func (p *plain) lookup(flow flowSet) (best *row) {
	for _, r := range p.rows {
		if r.set&flow != 0 && (best == nil || r.Priority > best.Priority) {
			best = r
		}
	}
	return best
}

func (p *plain) find(match of.Match, priority uint16) *row {
	for _, r := range p.rows {
		if r.set == setOf(match) && r.Priority == priority {
			return r
		}
	}
	return nil
}

func (p *plain) remove(r *row) {
	p.rows = slices.DeleteFunc(p.rows, func(other *row) bool { return other == r })
}

// selected returns the rows that a modify or delete is for. None names the table-miss entry.
func (p *plain) selected(f *of.FlowMod) []*row {
	strict, set := f.Command == of.FlowModifyStrict || f.Command == of.FlowDeleteStrict, setOf(f.Match)
	return slices.DeleteFunc(slices.Clone(p.rows), func(r *row) bool {
		return r.Priority == 0 || r.set&^set != 0 || strict && (r.set != set || r.Priority != f.Priority) ||
			(r.Cookie^f.Cookie)&f.CookieMask != 0 || f.OutPort != of.PortAny && r.port() != f.OutPort
	})
}

// apply carries out a flow-mod, and returns the rows that it deletes.
func (p *plain) apply(f *of.FlowMod, now time.Duration) (deleted []*row) {
	selected := p.selected(f)
	switch {
	case f.Command >= of.FlowDelete:
		for _, r := range selected {
			p.remove(r)
		}
		return selected
	case f.Command == of.FlowAdd, p.version == of.Version10 && len(selected) == 0:
		r := &row{FlowMod: *f, set: setOf(f.Match), created: now, used: now, timed: now}
		if old := p.find(f.Match, f.Priority); old != nil {
			if p.remove(old); p.version != of.Version10 && f.Flags&of.FlagResetCounts == 0 {
				r.packets = old.packets
			}
		}
		p.rows = append(p.rows, r)
	default:
		for _, r := range selected {
			r.Instructions, r.timed = f.Instructions, now
		}
	}
	return nil
}

func (r *row) stats(now time.Duration) of.FlowStats {
	f := Stats(r.FlowMod, r.packets)
	f.Cookie, f.HardTimeout, f.Flags, f.Duration = r.Cookie, r.HardTimeout, r.Flags, now-r.created
	return f
}

package cost

import (
	"testing"
	"time"

	"ovs-lru/internal/openflow"
)

// layoutSize is the number of entries that idle out, and of those below them.
const layoutSize = 10_000

// layoutEntry returns an entry with one exact field, which drops if port is 0.
func layoutEntry(priority int, idle time.Duration, field openflow.FieldID, value int, port uint32) openflow.FlowMod {
	mod := openflow.NewFlowMod(openflow.FlowAdd)
	mod.Priority, mod.IdleTimeout = uint16(priority), uint16(idle/time.Second)
	if field != openflow.EthDst {
		mod.Match = openflow.Match{openflow.Exact(openflow.EthType, openflow.EthTypeIPv4)}
	}
	mod.Match = append(mod.Match, openflow.Exact(field, uint64(10<<24+value)))
	if port != 0 {
		mod.Instructions = []openflow.Instruction{openflow.Apply(openflow.Output(port))}
	}
	return mod
}

// BenchmarkExpiry gives the CPU time of the one sweep in which many entries idle
// out, in tables where a simple check for overlap would compare every pair.
func BenchmarkExpiry(b *testing.B) {
	for _, c := range []struct {
		name        string
		below, idle func(i int) openflow.FlowMod
		retained    int
	}{{
		name: "one-drop", // among entries that ask the controller, which every idle entry overlaps
		below: func(i int) openflow.FlowMod {
			if i == layoutSize/2 {
				return layoutEntry(5, 0, openflow.IPv4Src, i, 0)
			}
			return layoutEntry(5, 0, openflow.IPv4Src, i, openflow.PortController)
		},
		idle: func(i int) openflow.FlowMod { return layoutEntry(10, idleTimeout, openflow.EthDst, i, 1) },
	}, {
		name:     "acl-idles", // each entry has a priority of its own
		idle:     func(i int) openflow.FlowMod { return layoutEntry(1+i, idleTimeout, openflow.IPv4Src, i, 1) },
		retained: layoutSize,
	}, {
		name:  "acl-below", // a permanent one, which no idle entry overlaps
		below: func(i int) openflow.FlowMod { return layoutEntry(1+i, 0, openflow.IPv4Src, i, 0) },
		idle: func(i int) openflow.FlowMod {
			return layoutEntry(1+layoutSize, idleTimeout, openflow.IPv4Src, layoutSize+i, 1)
		},
		retained: layoutSize,
	}} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, table{limit: 3 * layoutSize}, "ms", func(l lineup) []float64 {
				l.each(func(s *subject) {
					if c.below != nil {
						s.addEach(layoutSize, c.below)
					}
					s.addEach(layoutSize, c.idle)
					s.sweep()
				})
				defer l.each(func(s *subject) { s.expectInactive(c.retained) })
				return l.sweepMilliseconds(1, idleTimeout+time.Second)
			})
		})
	}
}

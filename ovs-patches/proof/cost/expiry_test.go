package cost

import (
	"testing"
	"time"

	"ovs-lru/internal/openflow"
)

// layoutSize is the number of entries that idle out, and of those that stay.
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
//
// The idle entries match dl_dst at priority 10, so each overlaps all of the
// permanent ones, which match nw_src.
func BenchmarkExpiry(b *testing.B) {
	const idlePriority = 10
	for _, c := range []struct {
		name     string
		priority func(i int) int
		asks     func(i int) bool // the others drop
		retained int
	}{
		{"one-drop", func(int) int { return 5 }, func(i int) bool { return i != layoutSize/2 }, 0},
		{"acl", func(i int) int { return layoutSize - i }, func(int) bool { return false }, 0},
		{"acl-asks-below", func(i int) int { return layoutSize - i }, func(i int) bool { return layoutSize-i <= idlePriority }, layoutSize},
	} {
		b.Run(c.name, func(b *testing.B) {
			compare(b, table{limit: 3 * layoutSize}, "ms", func(l lineup) []float64 {
				l.each(func(s *subject) {
					s.addEach(layoutSize, func(i int) openflow.FlowMod {
						if c.asks(i) {
							return layoutEntry(c.priority(i), 0, openflow.IPv4Src, i, openflow.PortController)
						}
						return layoutEntry(c.priority(i), 0, openflow.IPv4Src, i, 0)
					})
					s.addEach(layoutSize, func(i int) openflow.FlowMod {
						return layoutEntry(idlePriority, idleTimeout, openflow.EthDst, i, 1)
					})
					s.sweep()
				})
				defer l.each(func(s *subject) { s.expectInactive(c.retained) })
				return l.sweepMilliseconds(1, idleTimeout+time.Second)
			})
		})
	}
}

package session

import (
	"testing"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

// BenchmarkLayouts adds 10,000 entries and lets them idle out, beside as many
// permanent ones that each overlap them all. A scan for each would take seconds.
func BenchmarkLayouts(b *testing.B) {
	const n = 10_000
	source := func(i int, edits ...Edit) of.FlowMod {
		return Add(of.Match{of.Exact(of.EthType, of.EthTypeIPv4), of.Exact(of.IPv4Src, IP(i))}, append(edits, Timeouts(0, 0))...)
	}
	for name, permanent := range map[string]func(i int) of.FlowMod{
		"none":   func(int) of.FlowMod { return MissEntry() },
		"asking": func(i int) of.FlowMod { return source(i, Priority(5), To(of.PortController)) },
		"asking and a drop": func(i int) of.FlowMod {
			return source(i, Priority(5), map[bool]Edit{true: Doing(), false: To(of.PortController)}[i == 0])
		},
		"ordered above":  func(i int) of.FlowMod { return source(i, Priority(uint16(11+i))) },
		"ordered around": func(i int) of.FlowMod { return source(i, Priority(uint16(1+i))) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				s := newScript(b, of.Version13)
				for i := range n {
					s.down(permanent(i))
				}
				used := s.budget.Used()
				b.StartTimer()
				for dst := range n {
					s.down(Add(Pair(1, dst), Reported))
				}
				b.ReportMetric(float64(s.budget.Used()-used)/n, "B/entry")
				for dst := range n {
					s.up(Removed(Add(Pair(1, dst)), of.RemovedIdleTimeout, 1))
				}
				b.ReportMetric(float64(s.inactive()), "cached")
			}
		})
	}
}

package rulegen

import (
	"math"
	"math/rand/v2"

	"ovs-lru/internal/openflow"
	"ovs-lru/rulecache/match"
	"ovs-lru/rulecache/ruleset"
)

// headerFields are those of an IPv4 packet, in an order in which each follows
// its prerequisites.
var headerFields = []match.Field{
	match.IPProto, match.IPSrc, match.IPDst, match.TCPSrc, match.TCPDst, match.TCPFlags,
	match.UDPSrc, match.UDPDst, match.SCTPSrc, match.SCTPDst, match.ICMPType, match.ICMPCode,
}

var protocols = []uint64{openflow.ProtoTCP, openflow.ProtoUDP, openflow.ProtoICMP, openflow.ProtoSCTP, 47}

// complete returns a packet in m. Its open bits come from fill.
func complete(m match.Match, r *rand.Rand, fill func() uint64) match.Match {
	if _, mask := m.Get(match.EthType); mask == 0 {
		m = m.WithExact(match.EthType, openflow.EthTypeIPv4)
	}
	for _, f := range headerFields {
		if !f.AppliesTo(m) {
			continue
		}
		value := fill()
		if f == match.IPProto {
			value = protocols[r.IntN(len(protocols))]
		}
		_, mask := m.Get(f)
		m = m.With(f, value, f.Full()&^mask)
	}
	return m
}

// Within returns a random packet in m.
func Within(m match.Match, r *rand.Rand) match.Match { return complete(m, r, r.Uint64) }

// Corner returns a packet at the low or the high end of m in each field.
func Corner(m match.Match, r *rand.Rand) match.Match {
	return complete(m, r, func() uint64 { return -r.Uint64N(2) })
}

// Trace returns n headers drawn as ClassBench's trace generator draws them, with
// its parameters for low locality (a=1, b=0.1): a corner of a random rule, a
// Pareto-distributed number of times. Some rule of p must have an entry.
func Trace(p *ruleset.Policy, n int, r *rand.Rand) []match.Match {
	const paretoScale = 0.1
	headers := make([]match.Match, 0, n)
	for len(headers) < n {
		entries := p.Rules[r.IntN(len(p.Rules))].Entries
		if len(entries) == 0 {
			continue
		}
		header := Corner(entries[r.IntN(len(entries))], r)
		for range int(min(math.Ceil(paretoScale/(1-r.Float64())), float64(n-len(headers)))) {
			headers = append(headers, header)
		}
	}
	return headers
}

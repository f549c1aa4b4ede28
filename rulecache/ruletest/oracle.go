// Package ruletest is the slow, obvious classifier that tests compare the rule
// cache with. It reads ClassBench text by itself and compares ranges, not masks.
package ruletest

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// The dimensions of a Packet.
const (
	src = iota
	dst
	srcPort
	dstPort
	protocol
	dimensions
)

// A filter is a box, and a condition on the flags.
type filter struct {
	low, high        [dimensions]uint64
	flags, flagsMask uint64
}

func (f *filter) matches(p Packet) bool {
	for d, value := range p.fields {
		if value < f.low[d] || value > f.high[d] {
			return false
		}
	}
	anyPorts := f.high[srcPort]-f.low[srcPort] == 0xffff && f.high[dstPort]-f.low[dstPort] == 0xffff
	return p.flags&f.flagsMask == f.flags && (anyPorts || p.hasPorts())
}

// An Oracle is a list of ClassBench rules.
type Oracle []filter

// NewOracle reads well-formed ClassBench text.
func NewOracle(t testing.TB, text string) Oracle {
	t.Helper()
	var o Oracle
	for line := range strings.Lines(text) {
		var f filter
		var a [2][5]uint64
		var protocolMask uint64
		n, err := fmt.Sscanf(line, "@%d.%d.%d.%d/%d %d.%d.%d.%d/%d %d : %d %d : %d %v/%v %v/%v",
			&a[0][0], &a[0][1], &a[0][2], &a[0][3], &a[0][4], &a[1][0], &a[1][1], &a[1][2], &a[1][3], &a[1][4],
			&f.low[srcPort], &f.high[srcPort], &f.low[dstPort], &f.high[dstPort], &f.low[protocol], &protocolMask, &f.flags, &f.flagsMask)
		if err != nil && n != 16 {
			t.Fatalf("the oracle cannot read %q: %v", line, err)
		}
		for d, b := range a {
			size := uint64(1) << (32 - b[4])
			f.low[d] = (b[0]<<24 | b[1]<<16 | b[2]<<8 | b[3]) / size * size
			f.high[d] = f.low[d] + size - 1
		}
		f.high[protocol] = f.low[protocol] + 0xff - protocolMask
		o = append(o, f)
	}
	return o
}

// Position returns that of the first rule that p matches, from 1, or 0 for none.
func (o Oracle) Position(p Packet) uint64 {
	for i := range o {
		if o[i].matches(p) {
			return uint64(i + 1)
		}
	}
	return 0
}

// intersect returns what two filters share.
func intersect(a, b *filter) (both filter, ok bool) {
	for d := range dimensions {
		both.low[d], both.high[d] = max(a.low[d], b.low[d]), min(a.high[d], b.high[d])
		if both.low[d] > both.high[d] {
			return both, false
		}
	}
	both.flags, both.flagsMask = a.flags|b.flags, a.flagsMask|b.flagsMask
	return both, (a.flags^b.flags)&a.flagsMask&b.flagsMask == 0
}

// AtOverlaps returns n packets, each on an edge of, inside or just outside what
// two or three rules share. The first of those is one of the rules at the given
// positions, or any rule if none is given.
func (o Oracle) AtOverlaps(n int, r *rand.Rand, positions ...uint64) []Packet {
	packets := make([]Packet, n)
	for i := range packets {
		first := r.IntN(len(o))
		if len(positions) > 0 {
			first = int(positions[r.IntN(len(positions))]) - 1
		}
		region, wanted := o[first], 1+r.IntN(2)
		// The last rule is left out, since it often overlaps every other.
		for k, start := 0, r.IntN(len(o)); k < len(o)-1 && wanted > 0; k++ {
			other := (start + k) % (len(o) - 1)
			if both, ok := intersect(&region, &o[other]); ok && other != first {
				region = both
				wanted--
			}
		}
		packets[i] = region.packet(r)
	}
	return packets
}

func (f *filter) packet(r *rand.Rand) Packet {
	var p Packet
	for d := range dimensions {
		p.fields[d] = []uint64{f.low[d], f.high[d], f.low[d] + r.Uint64N(f.high[d]-f.low[d]+1)}[r.IntN(3)]
	}
	if f.low[protocol] != f.high[protocol] {
		p.fields[protocol] = []uint64{tcp, udp, sctp, icmp, 47}[r.IntN(5)]
	}
	if d := r.IntN(8 * protocol); d < protocol {
		p.fields[d] = []uint64{f.low[d] - 1, f.high[d] + 1}[r.IntN(2)] & []uint64{1<<32 - 1, 1<<16 - 1}[d/2]
	}
	p.flags = f.flags | r.Uint64N(1<<16)&^f.flagsMask
	return p
}

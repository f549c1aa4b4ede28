// Package rulegen makes rule sets and packet headers from a seed, for tests and
// benchmarks. The headers are for simulations and dummy ports, not for a network.
package rulegen

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
)

// A Kind is a style of rule set.
type Kind string

// The kinds. Their proportions are loosely those of ClassBench's sets.
const (
	ACL      Kind = "acl" // mostly from one network to another; few overlaps
	Firewall Kind = "fw"  // mostly from or to anywhere; many overlaps and port ranges
)

// A line is a ClassBench rule with the number of address bits that it fixes.
type line struct {
	text string
	bits int
}

// ClassBench returns n rules in ClassBench's format, narrow ones first. The
// last matches every packet.
func ClassBench(kind Kind, n int, seed uint64) string {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0)), anywhere: 0.04, ranges: 0.1}
	if kind == Firewall {
		g.anywhere, g.ranges = 0.8, 0.25
	}
	for range n/16 + 1 {
		g.sites = append(g.sites, g.Uint32())
	}
	lines := make([]line, n-1)
	for i := range lines {
		lines[i] = g.rule()
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(b.bits, a.bits) })
	var text strings.Builder
	for _, l := range lines {
		text.WriteString(l.text)
	}
	return text.String() + "@0.0.0.0/0\t0.0.0.0/0\t0 : 65535\t0 : 65535\t0x00/0x00\t0x0000/0x0000\n"
}

type generator struct {
	*rand.Rand
	anywhere float64  // the share of rules with one address open
	ranges   float64  // the share of port conditions that are ranges
	sites    []uint32 // addresses around which prefixes nest
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func (g generator) rule() line {
	// Rules of one site talk to few others, so they nest in both addresses.
	site := g.IntN(len(g.sites))
	src, dst := g.prefix(site), g.prefix((site+1+g.IntN(2))%len(g.sites))
	if g.Float64() < g.anywhere {
		open := pick(g.Rand, &src, &dst, &src)
		*open, _ = open.Addr().Prefix(g.IntN(2))
	}
	ports, protocol, flags := "0 : 65535\t0 : 65535", "0x06/0xFF", "0x0000/0x0000"
	switch share := g.Float64(); {
	case share < 0.55:
		ports = g.ports()
		flags = pick(g.Rand, flags, flags, flags, "0x1000/0x1000", "0x0200/0x1200")
	case share < 0.85:
		ports, protocol = g.ports(), "0x11/0xFF"
	case share < 0.87:
		ports, protocol = g.ports(), "0x00/0x00"
	case share < 0.93:
		protocol, flags = "0x01/0xFF", pick(g.Rand, flags, "0x0800/0xff00", "0x0303/0xffff")
	default:
		protocol = pick(g.Rand, "0x00/0x00", "0x00/0x00", "0x2f/0xFF")
	}
	return line{fmt.Sprintf("@%v\t%v\t%s\t%s\t%s\n", src, dst, ports, protocol, flags), src.Bits() + dst.Bits()}
}

func (g generator) prefix(site int) netip.Prefix {
	a := g.sites[site] ^ g.Uint32N(1<<10)
	addr := netip.AddrFrom4([4]byte{byte(a >> 24), byte(a >> 16), byte(a >> 8), byte(a)})
	return netip.PrefixFrom(addr, pick(g.Rand, 32, 32, 32, 31, 28, 24, 24, 23, 22, 16)).Masked()
}

func (g generator) ports() string {
	src, dst := "0 : 65535", "1024 : 65535"
	if g.Float64() < g.ranges {
		src = pick(g.Rand, "1024 : 65535", "0 : 1023")
	}
	if g.Float64() >= g.ranges {
		port := pick(g.Rand, 22, 25, 53, 80, 123, 443, 1521, 8080, 1+g.IntN(2000), 1+g.IntN(2000))
		dst = fmt.Sprintf("%d : %d", port, port+pick(g.Rand, 0, 0, 0, 0, 0, 1, 9))
	}
	return src + "\t" + dst
}

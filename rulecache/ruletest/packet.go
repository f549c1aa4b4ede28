package ruletest

import (
	"encoding/binary"
	"fmt"
	"testing"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/match"
)

const icmp, tcp, udp, sctp = 1, 6, 17, 132

// A Packet is an IPv4 header in ClassBench's terms.
type Packet struct {
	fields [dimensions]uint64
	flags  uint64
}

func (p Packet) hasPorts() bool {
	return p.fields[protocol] == tcp || p.fields[protocol] == udp || p.fields[protocol] == sctp
}

// String returns p as ofproto/trace reads it.
func (p Packet) String() string {
	address := func(a uint64) string { return fmt.Sprintf("%d.%d.%d.%d", a>>24, byte(a>>16), byte(a>>8), byte(a)) }
	text := fmt.Sprintf("ip,nw_proto=%d,nw_src=%s,nw_dst=%s", p.fields[protocol], address(p.fields[src]), address(p.fields[dst]))
	if name := map[uint64]string{tcp: "tcp", udp: "udp", sctp: "sctp"}[p.fields[protocol]]; name != "" {
		text += fmt.Sprintf(",%[1]s_src=%[2]d,%[1]s_dst=%[3]d", name, p.fields[srcPort], p.fields[dstPort])
	}
	switch p.fields[protocol] {
	case tcp:
		text += fmt.Sprintf(",tcp_flags=%#x", p.flags>>8)
	case icmp:
		text += fmt.Sprintf(",icmp_type=%d,icmp_code=%d", p.flags>>8, p.flags&0xff)
	}
	return text
}

// Frame returns p as an Ethernet frame, for a dummy port.
func (p Packet) Frame() []byte {
	be := binary.BigEndian
	frame := []byte{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0, 0x45, 0, 0, 40, 0, 0, 0, 0, 64, byte(p.fields[protocol]), 0, 0}
	frame = be.AppendUint32(be.AppendUint32(frame, uint32(p.fields[src])), uint32(p.fields[dst]))
	transport := make([]byte, 20)
	be.PutUint32(transport, uint32(p.fields[srcPort]<<16|p.fields[dstPort]))
	transport[12], transport[13] = 5<<4, byte(p.flags>>8)
	if p.fields[protocol] == icmp {
		be.PutUint16(transport, uint16(p.flags))
	}
	return append(frame, transport...)
}

// Header returns p as the rule cache holds packets.
func (p Packet) Header(t testing.TB) match.Match { return Match(t, p.String()) }

// Match reads a well-formed match.
func Match(t testing.TB, text string) match.Match {
	t.Helper()
	pairs, err := match.Split(text)
	if err != nil {
		t.Fatal(err)
	}
	m, err := match.Parse(pairs)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Cookie returns that of the entry of highest priority that a packet matches,
// or 0 for none. It fails the test if two entries tie.
func Cookie(t testing.TB, flows []depgraph.Flow, header match.Match) uint64 {
	t.Helper()
	best, tied := -1, false
	for i, flow := range flows {
		switch {
		case best >= 0 && flow.Priority < flows[best].Priority, !flow.Match.Matches(header):
		case best >= 0 && flow.Priority == flows[best].Priority:
			tied = true
		default:
			best, tied = i, false
		}
	}
	if tied {
		t.Fatalf("%v matches %v and another entry of that priority", header, flows[best])
	}
	if best < 0 {
		return 0
	}
	return flows[best].Cookie
}

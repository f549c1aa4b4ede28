// Package workload describes the traffic of a run, and generates it.
package workload

import (
	"net/netip"
	"time"
)

// Match names the header fields that tell one flow from another.
type Match string

// The matches that a reactive controller can install.
const (
	MACPair   Match = "mac-pair"
	IPPair    Match = "ip-pair"
	FiveTuple Match = "5-tuple"
)

// Packet is one packet offered to the network.
type Packet struct {
	At   time.Duration // since the start; never decreases
	Flow uint32        // flows are numbered from 0 in order of first appearance
	Size uint32        // bytes on the wire
}

// Key holds a recorded flow's header fields. Those outside the match are zero.
type Key struct {
	SrcMAC, DstMAC   [6]byte
	SrcIP, DstIP     netip.Addr
	Proto            uint8
	SrcPort, DstPort uint16
}

// Flow is the traffic that one entry on each switch of its path serves.
type Flow struct {
	// Src and Dst are host numbers below Info.Hosts, in generated traffic.
	// Several flows may share a pair.
	Src, Dst int
	// Key is set in recorded traffic, whose flows a back end places on hosts.
	Key Key
}

// Info describes a workload before it is read.
type Info struct {
	Name     string
	Match    Match
	Hosts    int           // 0 in recorded traffic
	Duration time.Duration // 0 if unknown until the end
}

// Stream is one pass over a workload.
type Stream interface {
	// Read fills buf with the next packets. After the last it returns 0, io.EOF.
	Read(buf []Packet) (int, error)
	// Flow describes a flow that Read has already returned.
	Flow(id uint32) Flow
	Close() error
}

// Workload is traffic that can be replayed. Every pass gives the same packets,
// and passes may run at the same time.
type Workload interface {
	Info() Info
	Open() (Stream, error)
}

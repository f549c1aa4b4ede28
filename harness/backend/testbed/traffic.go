package testbed

import (
	"net/netip"

	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

// The nth flow between two hosts has source port FirstPort + n%portRange and
// destination port FirstPort + n/portRange.
const (
	// FirstPort is the destination port of all but the busiest pairs of hosts.
	FirstPort = 10000
	portRange = 50000
)

// Endpoints are the hosts and UDP ports that stand for a flow. No two flows
// have the same, and a recorded address never appears in a packet.
type Endpoints struct {
	Src, Dst         int
	SrcPort, DstPort uint16
	// SrcIP and DstIP, if set, replace the hosts' own. Only dummy ports get them.
	SrcIP, DstIP netip.Addr
}

// Packet is a workload's packet, placed in the network.
type Packet struct {
	workload.Packet
	Endpoints
}

// Traffic reads a workload, and counts each packet as offered.
type Traffic struct {
	stream  workload.Stream
	network *topology.Topology
	ledger  *ledger
	aliases *aliases // nil if packets must carry the hosts' addresses

	buffer, unread []workload.Packet
	err            error
	endpoints      []Endpoints    // by flow
	flowsBetween   map[[2]int]int // by pair of hosts
}

func newTraffic(stream workload.Stream, network *topology.Topology, l *ledger) *Traffic {
	return &Traffic{
		stream: stream, network: network, ledger: l,
		buffer: make([]workload.Packet, 1024), flowsBetween: map[[2]int]int{},
	}
}

// Next returns the next packet, or io.EOF after the last.
func (t *Traffic) Next() (Packet, error) {
	for len(t.unread) == 0 {
		if t.err != nil {
			return Packet{}, t.err
		}
		var n int
		n, t.err = t.stream.Read(t.buffer)
		t.unread = t.buffer[:n]
	}
	p := t.unread[0]
	t.unread = t.unread[1:]
	if int(p.Flow) == len(t.endpoints) {
		t.endpoints = append(t.endpoints, t.place(t.stream.Flow(p.Flow)))
	}
	t.ledger.offer(p)
	return Packet{p, t.endpoints[p.Flow]}, nil
}

func (t *Traffic) place(f workload.Flow) Endpoints {
	src, dst := t.network.Place(f)
	if t.aliases != nil {
		return t.aliases.endpoints(f.Key, src, dst)
	}
	n := t.flowsBetween[[2]int{src, dst}]
	t.flowsBetween[[2]int{src, dst}]++
	return Endpoints{Src: src, Dst: dst, SrcPort: uint16(FirstPort + n%portRange), DstPort: uint16(FirstPort + n/portRange)}
}

package testbed

import (
	"net/netip"

	"ovs-lru/harness/workload"
)

// aliases stand in for the headers of recorded flows on dummy ports. Flows that
// shared an address or a port still do, because a policy can learn from that.
type aliases struct {
	addresses map[station]netip.Addr
	taken     map[[2]netip.AddrPort]bool
}

// station is a recorded address, behind one of the network's hosts. An alias
// that showed up behind two would look like a host that moves.
type station struct {
	host int
	mac  [6]byte
	ip   netip.Addr
}

func newAliases() *aliases {
	return &aliases{addresses: map[station]netip.Addr{}, taken: map[[2]netip.AddrPort]bool{}}
}

// address returns an address in 240.0.0.0/4, which no network routes.
func (a *aliases) address(s station) netip.Addr {
	if _, ok := a.addresses[s]; !ok {
		var address [4]byte
		be.PutUint32(address[:], 240<<24+uint32(len(a.addresses))+1)
		a.addresses[s] = netip.AddrFrom4(address)
	}
	return a.addresses[s]
}

// endpoints returns those of a new flow between two hosts.
func (a *aliases) endpoints(k workload.Key, src, dst int) Endpoints {
	e := Endpoints{
		Src: src, Dst: dst, SrcPort: k.SrcPort, DstPort: k.DstPort,
		SrcIP: a.address(station{src, k.SrcMAC, k.SrcIP}), DstIP: a.address(station{dst, k.DstMAC, k.DstIP}),
	}
	// Every frame is UDP, so flows that differ only in protocol need other ports.
	for {
		header := [2]netip.AddrPort{netip.AddrPortFrom(e.SrcIP, e.SrcPort), netip.AddrPortFrom(e.DstIP, e.DstPort)}
		if !a.taken[header] {
			a.taken[header] = true
			return e
		}
		if e.SrcPort++; e.SrcPort == 0 {
			e.DstPort++
		}
	}
}

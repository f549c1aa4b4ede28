package trace

import (
	"net/netip"

	"ovs-lru/harness/workload"
)

// key is a workload.Key without pointers or padding, which hashes fast and
// costs the garbage collector nothing.
type key struct {
	src, dst         [16]byte
	srcPort, dstPort uint16
	proto            uint8
	addrLen          uint8 // tells MAC, IPv4 and IPv6 addresses apart
}

const (
	macLen  = 6
	ipv4Len = 4
	ipv6Len = 16
)

func (k *key) setAddrs(src, dst []byte) {
	k.addrLen = uint8(copy(k.src[:], src))
	copy(k.dst[:], dst)
}

func (k *key) expand() workload.Key {
	if k.addrLen == macLen {
		return workload.Key{SrcMAC: [macLen]byte(k.src[:]), DstMAC: [macLen]byte(k.dst[:])}
	}
	src, _ := netip.AddrFromSlice(k.src[:k.addrLen])
	dst, _ := netip.AddrFromSlice(k.dst[:k.addrLen])
	return workload.Key{SrcIP: src, DstIP: dst, Proto: k.proto, SrcPort: k.srcPort, DstPort: k.dstPort}
}

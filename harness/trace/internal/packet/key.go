package packet

import (
	"net/netip"

	"ovs-lru/harness/workload"
)

// Key is a workload.Key without pointers or padding, which hashes fast and
// costs the garbage collector nothing.
type Key struct {
	Src, Dst         [16]byte
	SrcPort, DstPort uint16
	Proto            uint8
	AddrLen          uint8 // tells MAC, IPv4 and IPv6 addresses apart
}

// MACLen is the length of a MAC address.
const MACLen = 6

// SetAddrs fills the addresses of a zero key.
func (k *Key) SetAddrs(src, dst []byte) {
	k.AddrLen = uint8(copy(k.Src[:], src))
	copy(k.Dst[:], dst)
}

// Reversed returns the key of the opposite direction.
func (k Key) Reversed() Key {
	k.Src, k.Dst, k.SrcPort, k.DstPort = k.Dst, k.Src, k.DstPort, k.SrcPort
	return k
}

// Expand returns the key as back ends take it.
func (k *Key) Expand() workload.Key {
	if k.AddrLen == MACLen {
		return workload.Key{SrcMAC: [MACLen]byte(k.Src[:]), DstMAC: [MACLen]byte(k.Dst[:])}
	}
	src, _ := netip.AddrFromSlice(k.Src[:k.AddrLen])
	dst, _ := netip.AddrFromSlice(k.Dst[:k.AddrLen])
	return workload.Key{SrcIP: src, DstIP: dst, Proto: k.Proto, SrcPort: k.SrcPort, DstPort: k.DstPort}
}

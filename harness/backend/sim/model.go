package sim

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"

	"ovs-lru/harness/workload"
)

// This file is the twin of ovs-patches/src/policies/ofproto/retention-model.[ch].

// model gives each cached flow a worth, from a state of type F that it keeps up.
// As in the switch, it does not see packets, only what a look at a counter shows.
type model[F any] interface {
	// join starts the state of a flow that has just missed.
	join(f *F, flow uint32, t traits, now msec)
	// look reports the packets since the last look, of which the last came at used.
	look(f *F, packets uint32, used, now msec)
	worth(f *F, now msec) float64
	// leave is told whether the flow was evicted to make room, or expired.
	leave(f *F, flow uint32, evicted bool, now msec)
	// wantsSweep is false while too little time has passed for a sweep to tell much.
	wantsSweep(now msec) bool
	sweep(now msec)
	// trusted is false until the model has learned something, and while it has
	// lately done worse than LRU.
	trusted() bool
	// looksPerJoin is how many looks the model wants between sweeps.
	looksPerJoin() int
}

const traitValues = 1 << 9

// traits are hashes, below traitValues, of what a flow shares with others.
type traits struct{ source, destination, service uint16 }

func traitsOf(f workload.Flow) traits {
	// The lower port is taken to be the server's.
	k := f.Key
	service := uint64(k.DstPort)<<9 | uint64(k.Proto)<<1
	if k.SrcPort != 0 && (k.SrcPort < k.DstPort || k.DstPort == 0) {
		service = uint64(k.SrcPort)<<9 | uint64(k.Proto)<<1 | 1
	}
	return traits{hostTrait(f.Src, k.SrcIP, k.SrcMAC), hostTrait(f.Dst, k.DstIP, k.DstMAC), trait(service)}
}

// hostTrait takes the number of a generated host or an address of a recorded
// one. The others are zero.
func hostTrait(host int, ip netip.Addr, mac [6]byte) uint16 {
	address := ip.As16()
	name := binary.BigEndian.AppendUint32(append(address[:], mac[:]...), uint32(host))
	return trait(uint64(crc32.ChecksumIEEE(name)))
}

func trait(x uint64) uint16 { return uint16(scatter(x) % traitValues) }

// scatter spreads consecutive numbers as the hash of a header would.
func scatter(x uint64) uint32 {
	h := (x + 1) * 0x9e3779b97f4a7c15
	return uint32((h ^ h>>32) * 0xd6e8feb86659fd93 >> 32)
}

package trace

import (
	"hash/maphash"
	"slices"

	"ovs-lru/harness/trace/internal/packet"
)

// flowIndex numbers keys in the order in which they appear. Unlike a map it
// holds each key once, and grows without moving or hashing one.
type flowIndex struct {
	keys  []packet.Key // by flow number
	slots []flowSlot   // probed linearly; a power of two long, and at most half full
	seed  maphash.Seed
}

type flowSlot struct {
	hash uint32
	next uint32 // the flow's number plus 1; 0 in a free slot
}

func newFlowIndex() *flowIndex {
	return &flowIndex{slots: make([]flowSlot, 1024), seed: maphash.MakeSeed()}
}

// number returns that of k, which is the next one if k is new.
func (x *flowIndex) number(k *packet.Key) uint32 {
	hash, mask := uint32(maphash.Comparable(x.seed, *k)), uint32(len(x.slots)-1)
	i := hash & mask
	for ; x.slots[i].next != 0; i = (i + 1) & mask {
		if s := x.slots[i]; s.hash == hash && x.keys[s.next-1] == *k {
			return s.next - 1
		}
	}
	x.keys = append(x.keys, *k)
	x.slots[i] = flowSlot{hash, uint32(len(x.keys))}
	if 2*len(x.keys) > len(x.slots) {
		x.grow()
	}
	return uint32(len(x.keys) - 1)
}

func (x *flowIndex) grow() {
	x.keys = slices.Grow(x.keys, len(x.keys))
	old := x.slots
	x.slots = make([]flowSlot, 2*len(old))
	mask := uint32(len(x.slots) - 1)
	for _, s := range old {
		if s.next == 0 {
			continue
		}
		i := s.hash & mask
		for x.slots[i].next != 0 {
			i = (i + 1) & mask
		}
		x.slots[i] = s
	}
}

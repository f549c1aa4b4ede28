package trace

import (
	"math/rand/v2"
	"testing"

	"ovs-lru/harness/trace/internal/packet"
)

// There are enough flows for several to share all 32 bits of their hash.
func TestFlowIndexAgreesWithAMap(t *testing.T) {
	index, want := newFlowIndex(), map[packet.Key]uint32{}
	r := rand.New(rand.NewPCG(1, 1))
	for range 400_000 {
		k := packet.Key{SrcPort: uint16(r.IntN(700)), DstPort: uint16(r.IntN(700))}
		if _, known := want[k]; !known {
			want[k] = uint32(len(want))
		}
		if got := index.number(&k); got != want[k] || index.keys[got] != k {
			t.Fatalf("%+v has the number %d, want %d", k, got, want[k])
		}
	}
}

package header

import (
	"testing"

	. "ovs-lru/flowcache/internal/flowtest"
	of "ovs-lru/internal/openflow"
)

func TestOneMatchHasOnePattern(t *testing.T) {
	want := OfMatch(0, Pair(1, 2))
	for name, match := range map[string]of.Match{
		"another order":     {Pair(1, 2)[1], Pair(1, 2)[0]},
		"an empty mask":     append(Pair(1, 2), of.Masked(of.Metadata, 0, 0)),
		"its packet's type": append(Pair(1, 2), of.Field{ID: of.PacketType, Value: make([]byte, 4)}),
	} {
		if OfMatch(0, match) != want {
			t.Errorf("%s gives another pattern", name)
		}
	}
	const conjunctionID = 1<<7 + 37
	if p := OfMatch(0, append(Pair(1, 2), of.Field{ID: conjunctionID, Value: []byte{3: 1}})); p.Opaque == "" || p.Mask != want.Mask {
		t.Errorf("a field that no packet shows gives %+v", p)
	}
}

func TestOnlyOneHostHasAnAddress(t *testing.T) {
	for name, c := range map[string]struct {
		match   of.Match
		mac, ip bool
	}{
		"MAC":        {Pair(1, 2), true, false},
		"IP":         {Subnet(2, 0), false, true},
		"subnet":     {Subnet(2, 8), false, false},
		"broadcast":  {of.Match{of.Exact(of.EthDst, 1<<48-1)}, false, false},
		"multicast":  {of.Match{Subnet(2, 0)[0], of.Exact(of.IPv4Dst, 224<<24|1)}, false, false},
		"no address": {of.Match{Subnet(2, 0)[0], of.Exact(of.IPv4Dst, 0)}, false, false},
	} {
		p := OfMatch(0, c.match)
		if h := Destination(&p); (h[0] != Address{}) != c.mac || (h[1] != Address{}) != c.ip {
			t.Errorf("%s names %v", name, h)
		}
	}
}

// Package match holds ternary OpenFlow matches, and reads and writes them in
// the syntax of ovs-ofctl and as OXM fields.
package match

import (
	"math/bits"
	"slices"
)

// A Term requires the bits of a field that are set in Mask to equal Value.
// Value has no bit outside Mask.
type Term struct {
	Field       Field
	Value, Mask uint64
}

// A Match is the set of packets that satisfy all its terms. Terms are sorted
// by field, one a field, and none has an empty mask. The empty Match holds
// every packet.
//
// A Match also serves as a packet header: the packet whose other bits are 0.
//
// openflow.Match holds wire bytes in the sender's order. Finding overlaps needs
// sorted terms with integer values, hence this second form.
type Match []Term

// Get returns the condition that m puts on f. The mask is 0 if there is none.
func (m Match) Get(f Field) (value, mask uint64) {
	for _, t := range m {
		if t.Field == f {
			return t.Value, t.Mask
		}
	}
	return 0, 0
}

// Is reports whether m requires f to be exactly value.
func (m Match) Is(f Field, value uint64) bool {
	v, mask := m.Get(f)
	return mask == f.Full() && v == value
}

// With returns a copy of m in which the bits of f under mask equal value.
func (m Match) With(f Field, value, mask uint64) Match {
	if mask == 0 {
		return m
	}
	i, found := slices.BinarySearchFunc(m, f, func(t Term, f Field) int { return int(t.Field) - int(f) })
	if !found {
		return slices.Concat(m[:i], Match{{f, value & mask, mask}}, m[i:])
	}
	m = slices.Clone(m)
	m[i] = Term{f, m[i].Value&^mask | value&mask, m[i].Mask | mask}
	return m
}

// WithExact returns a copy of m in which f equals value.
func (m Match) WithExact(f Field, value uint64) Match {
	return m.With(f, value, f.Full())
}

// Overlaps reports whether some packet is in both m and other.
func (m Match) Overlaps(other Match) bool {
	for _, t := range m {
		if value, mask := other.Get(t.Field); (value^t.Value)&mask&t.Mask != 0 {
			return false
		}
	}
	return true
}

// Matches reports whether the packet with the given header is in m.
func (m Match) Matches(header Match) bool {
	for _, t := range m {
		if value, _ := header.Get(t.Field); value&t.Mask != t.Value {
			return false
		}
	}
	return true
}

// FixedBits returns how many bits m examines. It holds one in 2^FixedBits of
// all headers.
func (m Match) FixedBits() int {
	n := 0
	for _, t := range m {
		n += bits.OnesCount64(t.Mask)
	}
	return n
}

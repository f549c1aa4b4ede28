package store

import "encoding/binary"

// Key holds the header bits of a packet, or the value or mask of a match.
type Key [80]byte

func (k *Key) word(i int) uint64       { return binary.NativeEndian.Uint64(k[i:]) }
func (k *Key) setWord(i int, v uint64) { binary.NativeEndian.PutUint64(k[i:], v) }

// and returns the bits of k that mask selects.
func (k *Key) and(mask *Key) (result Key) {
	for i := 0; i < len(k); i += 8 {
		result.setWord(i, k.word(i)&mask.word(i))
	}
	return result
}

// Covers reports whether the mask k has every bit of other.
func (k *Key) Covers(other *Key) bool {
	for i := 0; i < len(k); i += 8 {
		if other.word(i)&^k.word(i) != 0 {
			return false
		}
	}
	return true
}

// Agrees reports whether k and other are equal on the bits of mask.
func (k *Key) Agrees(other, mask *Key) bool {
	for i := 0; i < len(k); i += 8 {
		if (k.word(i)^other.word(i))&mask.word(i) != 0 {
			return false
		}
	}
	return true
}

// Pattern is a set of packets in one table: those that agree with Value on the
// bits of Mask. The pattern of a packet has the bits that could be read from it.
type Pattern struct {
	Table       uint8
	Value, Mask Key
	// Opaque identifies the conditions that a Key cannot hold. With any, Value
	// and Mask accept more packets than the match does.
	Opaque string
}

// MatchesAll reports whether p has no condition.
func (p *Pattern) MatchesAll() bool { return p.Mask == Key{} && p.Opaque == "" }

// Package packet holds what passes between the readers of each format and the
// trace that they fill.
package packet

import (
	"time"

	"ovs-lru/harness/workload"
)

// Options say which headers make a key.
type Options struct {
	Match workload.Match
	Decap bool // those inside a tunnel
}

// Sink takes the frames of one input, in its order.
type Sink interface {
	// Packet must not keep k. An error from it ends the reading.
	Packet(when time.Time, k *Key, size uint32) error
	// Skip counts frames that lack the matched fields.
	Skip(why Skip, frames int64)
	// Tunnel says that the last frame, given or skipped, was a tunnel's.
	Tunnel(kind Tunnel)
}

// Findings are what a reader learns of an input, apart from its frames.
type Findings struct {
	Format  string
	CutOff  string   // the position of a last record that is incomplete
	Assumed []string // a sentence for each thing that the input left open
}

// Skip is why a frame is left out, as a key of the trace's statistics.
type Skip string

// The reasons to leave a frame out.
const (
	NotSkipped      Skip = ""
	NotIP           Skip = "not IP"
	NoMACs          Skip = "no MAC addresses"
	NoPorts         Skip = "no protocol or ports"
	TooShort        Skip = "captured too short"
	Malformed       Skip = "malformed"
	NoTimestamp     Skip = "no timestamp"
	UnknownLink     Skip = "unsupported link type"
	Encrypted       Skip = "encrypted"
	TooDeep         Skip = "nested too deep"
	TunnelFragment  Skip = "later fragment of a tunnel"
	EmptyRecord     Skip = "record without packets"
	NotARecord      Skip = "not a flow record"
	DuplicateRecord Skip = "duplicate record"
)

// Timed is a packet on its way from one ordering to the next.
type Timed struct {
	When time.Time
	Key  *Key // valid until its source is read again
	Size uint32
}

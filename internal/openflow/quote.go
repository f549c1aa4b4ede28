package openflow

import "hash/crc32"

// QuoteLen is how much of a refused message an error is sure to hold.
const QuoteLen = 64

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Quote identifies a message by what an error about it would hold. The
// transaction id is not enough: many controllers give all flow-mods the same.
type Quote struct {
	XID          uint32
	start, whole uint32 // checksums
}

// QuoteOf returns the quote of m.
func QuoteOf(m Message) Quote {
	n := min(len(m), QuoteLen)
	start := crc32.Checksum(m[:n], castagnoli)
	return Quote{m.XID(), start, crc32.Update(start, castagnoli, m[n:])}
}

// Refusal is an Error with what it tells about the refused message.
type Refusal struct {
	Error
	// Of is the type of that message, or TypeUnknown.
	Of    Type
	quote Quote
	// Which checksums of the quote are known.
	hasStart, hasWhole bool
}

// ParseRefusal parses an error message.
func ParseRefusal(m Message) (Refusal, error) {
	e, err := ParseError(m)
	r := Refusal{Error: e, Of: TypeUnknown, quote: Quote{XID: m.XID()}}
	refused := Message(e.Data)
	if len(refused) < HeaderLen || refused.Version() != m.Version() || refused.XID() != m.XID() {
		return r, err
	}
	length := max(int(be.Uint16(refused[2:])), HeaderLen)
	r.Of, r.quote = refused.Type(), QuoteOf(refused[:min(len(refused), length)])
	r.hasStart, r.hasWhole = len(refused) >= min(length, QuoteLen), len(refused) >= length
	return r, err
}

// XID returns the transaction id of the refused message.
func (r *Refusal) XID() uint32 { return r.quote.XID }

// Blames reports whether the refusal may be of the message with a quote.
func (r *Refusal) Blames(q Quote) bool {
	return q != Quote{} && q.XID == r.quote.XID && (!r.hasStart || q.start == r.quote.start) && (!r.hasWhole || q.whole == r.quote.whole)
}

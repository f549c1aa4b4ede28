package trace

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/trace/internal/queue"
	"ovs-lru/harness/workload"
)

// source yields packets in time order, and then io.EOF.
type source interface {
	Next() (packet.Timed, error)
}

// mergeByTime gives b the packets of all sources.
func mergeByTime(ctx context.Context, sources []source, b *builder) error {
	type head struct {
		source
		packet packet.Timed
	}
	var heads queue.Queue[*head]
	for _, s := range sources {
		first, err := s.Next()
		if err != nil {
			return err
		}
		heads.Push(first.When, &head{s, first})
	}
	for n := 0; heads.Len() > 0; n++ {
		if n%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		h, when := heads.First()
		err := b.Packet(when, h.packet.Key, h.packet.Size)
		if err == nil {
			h.packet, err = h.Next()
		}
		switch {
		case err == nil:
			heads.Postpone(h.packet.When)
		case errors.Is(err, io.EOF):
			heads.Drop()
		default:
			return err
		}
	}
	return nil
}

// parts holds the packets of several inputs, each with its own faults of time
// mended. One stray timestamp would otherwise hold back the rest of its file.
type parts struct {
	spool *spool
	flows *flowIndex
	all   []*part
}

func newParts() (*parts, error) {
	spool, err := newSpool()
	return &parts{spool: spool, flows: newFlowIndex()}, err
}

// builder returns one for the next input. It counts skipped frames in stats.
func (p *parts) builder(limit time.Duration, stats *Stats) *builder {
	return &builder{limit: limit, clock: newPartClock(), spool: p.spool, flows: p.flows, stats: stats, start: p.spool.size}
}

// add keeps what a builder holds.
func (p *parts) add(b *builder) error {
	if err := b.end(); err != nil || b.packets == 0 {
		return err
	}
	p.all = append(p.all, &part{parts: p, origin: b.clock.origin, from: b.start, to: p.spool.size})
	return nil
}

// sources returns one for each input that had packets.
func (p *parts) sources(stats *Stats) []source {
	slices.SortStableFunc(p.all, func(a, b *part) int { return a.origin.Compare(b.origin) })
	var sources []source
	for i, part := range p.all {
		if i > 0 && part.origin.Equal(time.Unix(0, 0)) && p.all[i-1].origin.Equal(part.origin) {
			stats.assume("Several files start at time 0, so they were laid over each other; export absolute times to play them in turn.")
		}
		sources = append(sources, part)
	}
	return sources
}

// part is the packets of one input.
type part struct {
	parts    *parts
	origin   time.Time
	from, to int64 // in the spool, of what has no reader yet
	reader   *spoolReader
}

// Next reads the first packet alone, so that of many files in sequence only one
// has a buffer at a time.
func (p *part) Next() (packet.Timed, error) {
	const buffered = 1024 * spooledSize
	var one [1]workload.Packet
	if p.reader == nil {
		p.reader = p.parts.spool.reader(p.from, p.from+spooledSize, spooledSize)
		p.from += spooledSize
	}
	_, err := p.reader.Read(one[:])
	if errors.Is(err, io.EOF) && p.from < p.to {
		p.reader, p.from = p.parts.spool.reader(p.from, p.to, buffered), p.to
		_, err = p.reader.Read(one[:])
	}
	if err != nil {
		p.reader = nil
		return packet.Timed{}, err
	}
	return packet.Timed{When: p.origin.Add(one[0].At), Key: &p.parts.flows.keys[one[0].Flow], Size: one[0].Size}, nil
}

package flowrecord

import (
	"io"
	"time"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/trace/internal/queue"
)

// Packets yields those of all records, in time order. It holds in memory only
// the records that are under way.
type Packets struct {
	waiting  queue.Queue[*run]
	underWay queue.Queue[*sending]
	window   time.Duration
	packets  uint64 // that the trains started so far send within window
}

type sending struct {
	train
	sent uint64
}

// Next returns io.EOF after the last packet.
func (p *Packets) Next() (packet.Timed, error) {
	if err := p.startDue(); err != nil {
		return packet.Timed{}, err
	}
	if p.underWay.Len() == 0 {
		return packet.Timed{}, io.EOF
	}
	s, when := p.underWay.First()
	if s.sent++; s.sent < s.Packets {
		p.underWay.Postpone(s.time(s.sent))
	} else {
		p.underWay.Drop()
	}
	return packet.Timed{When: when, Key: &s.Key, Size: s.Size}, nil
}

// startDue starts the next train, if no packet comes before its first.
func (p *Packets) startDue() error {
	if p.waiting.Len() == 0 {
		return nil
	}
	r, start := p.waiting.First()
	if p.underWay.Len() > 0 {
		if _, next := p.underWay.First(); !start.Before(next) {
			return nil
		}
	}
	if p.packets += r.train.within(p.window); p.packets > MaxPackets {
		return errTooMany
	}
	p.underWay.Push(start, &sending{train: r.train})
	if r.left == 0 {
		p.waiting.Drop()
		return nil
	}
	err := r.read()
	p.waiting.Postpone(r.train.start())
	return err
}

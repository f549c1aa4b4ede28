package trace

import (
	"errors"
	"fmt"
	"time"

	"ovs-lru/harness/workload"
)

// builder turns frames, in the order of the input, into a trace.
type builder struct {
	limit time.Duration
	late  *latePacket
	stats Stats
	clock clock
	flows flowIndex
	spool *spool
}

// skip counts a frame that lacks the matched fields.
func (b *builder) skip(why skipReason) {
	if b.late != nil {
		return
	}
	b.stats.Frames++
	if b.stats.Skipped == nil {
		b.stats.Skipped = map[string]int64{}
	}
	b.stats.Skipped[string(why)]++
}

// errLongEnough stops a parser at Options.Duration.
var errLongEnough = errors.New("the trace is long enough")

// latePacket is the first one past Options.Duration. It ends the trace, unless
// the next shows that its timestamp was a stray.
type latePacket struct {
	key    key
	size   uint32
	before clockState
}

func (b *builder) add(when time.Time, k *key, size uint32) error {
	switch stray := b.clock.forgetStray(when); {
	case stray && b.late != nil:
		if err := b.write(&b.late.key, b.late.size); err != nil {
			return err
		}
		b.late = nil
	case stray:
		b.spool.retimeLast(b.clock.played())
	case b.late != nil:
		return errLongEnough
	}
	before := b.clock.clockState
	if err := b.clock.advance(when); err != nil {
		return err
	}
	if b.limit > 0 && b.clock.at >= b.limit {
		b.late = &latePacket{*k, size, before}
		return nil
	}
	return b.write(k, size)
}

// write adds a packet at the clock's time.
func (b *builder) write(k *key, size uint32) error {
	id := b.flows.number(k)
	if id == maxFlows {
		return fmt.Errorf("more flows than the limit of %d: use a shorter --duration or a coarser --match", maxFlows)
	}
	b.stats.Frames++
	b.stats.Packets++
	return b.spool.write(workload.Packet{At: b.clock.played(), Flow: id, Size: size})
}

func (b *builder) finish(match workload.Match) error {
	if b.late != nil {
		b.clock.clockState = b.late.before
	}
	s := &b.stats
	s.Flows, s.TimeFaults = len(b.flows.keys), b.clock.faults
	if b.clock.scale != 1 {
		s.TimeScale = b.clock.scale
	}
	switch {
	case s.Frames == 0 && s.CutOff != "":
		return fmt.Errorf("%s: the input ends before its first whole packet", s.CutOff)
	case s.Frames == 0:
		return errors.New("the input holds no packets")
	case s.Packets == 0:
		return fmt.Errorf("none of its %d frames has the fields of --match %s (%s)", s.Frames, match, s.skippedByReason())
	}
	if err := b.clock.checkOrder(s.Packets); err != nil {
		return err
	}
	return b.spool.flush()
}

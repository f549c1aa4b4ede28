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
	stats Stats
	clock clock
	ids   map[key]uint32
	keys  []key
	spool *spool
}

// skip counts a frame that lacks the matched fields.
func (b *builder) skip(why skipReason) {
	b.stats.Frames++
	if b.stats.Skipped == nil {
		b.stats.Skipped = map[string]int64{}
	}
	b.stats.Skipped[string(why)]++
}

// errLongEnough stops a parser at Options.Duration.
var errLongEnough = errors.New("the trace is long enough")

func (b *builder) add(when time.Time, k *key, size uint32) error {
	if b.clock.forgetStray(when) {
		b.spool.retimeLast(b.clock.at)
	}
	before := b.clock.clockState
	if err := b.clock.advance(when); err != nil {
		return err
	}
	if b.limit > 0 && b.clock.at >= b.limit {
		b.clock.clockState = before
		return errLongEnough
	}
	id, known := b.ids[*k]
	if !known {
		if len(b.keys) == maxFlows {
			return fmt.Errorf("more flows than the limit of %d: use a shorter --duration or a coarser --match", maxFlows)
		}
		id = uint32(len(b.keys))
		b.ids[*k] = id
		b.keys = append(b.keys, *k)
	}
	b.stats.Frames++
	b.stats.Packets++
	return b.spool.write(workload.Packet{At: b.clock.at, Flow: id, Size: size})
}

func (b *builder) finish(match workload.Match) error {
	s := &b.stats
	s.Flows, s.TimeFaults = len(b.keys), b.clock.faults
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

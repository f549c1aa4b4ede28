package trace

import (
	"errors"
	"fmt"
	"time"

	"ovs-lru/harness/trace/internal/packet"
	"ovs-lru/harness/workload"
)

// builder turns frames, in the order of the input, into packets in a spool.
type builder struct {
	limit   time.Duration
	late    *latePacket
	stats   *Stats
	clock   clock
	flows   *flowIndex
	spool   *spool
	start   int64 // in spool
	packets int64
}

// Skip implements packet.Sink.
func (b *builder) Skip(why packet.Skip, frames int64) {
	if b.late == nil {
		b.stats.Frames += frames
		count(&b.stats.Skipped, string(why), frames)
	}
}

// Tunnel implements packet.Sink.
func (b *builder) Tunnel(kind packet.Tunnel) {
	if b.late == nil {
		count(&b.stats.Tunnels, string(kind), 1)
	}
}

func count(counts *map[string]int64, name string, n int64) {
	if *counts == nil {
		*counts = map[string]int64{}
	}
	(*counts)[name] += n
}

// errLongEnough stops a parser at Options.Duration.
var errLongEnough = errors.New("the trace is long enough")

// latePacket is the first one past Options.Duration. It ends the trace, unless
// the next shows that its timestamp was a stray.
type latePacket struct {
	key    packet.Key
	size   uint32
	before clockState
}

// Packet implements packet.Sink.
func (b *builder) Packet(when time.Time, k *packet.Key, size uint32) error {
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
func (b *builder) write(k *packet.Key, size uint32) error {
	id := b.flows.number(k)
	if id == maxFlows {
		return fmt.Errorf("more flows than the limit of %d: use a shorter --duration or a coarser --match", maxFlows)
	}
	b.packets++
	return b.spool.write(workload.Packet{At: b.clock.played(), Flow: id, Size: size})
}

// end follows the last packet.
func (b *builder) end() error {
	if b.late != nil {
		b.clock.clockState = b.late.before
	}
	b.stats.TimeFaults.add(b.clock.faults)
	if err := b.clock.checkOrder(b.packets); err != nil {
		return err
	}
	return b.spool.flush()
}

// finish is end for the builder of a whole trace.
func (b *builder) finish(match workload.Match) error {
	s := b.stats
	s.Frames, s.Packets, s.Flows = s.Frames+b.packets, b.packets, len(b.flows.keys)
	if b.clock.scale != 1 {
		s.TimeScale = b.clock.scale
	}
	switch {
	case s.Frames == 0 && s.CutOff != "":
		return fmt.Errorf("%s: the input ends before its first whole packet", s.CutOff)
	case s.Frames == 0:
		return errors.New("the input holds no packets")
	case s.Packets == 0:
		return fmt.Errorf("none of its %d frames has the fields of --match %s (%s)", s.Frames, match, listCounts(s.Skipped))
	}
	return b.end()
}

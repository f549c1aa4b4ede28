package warp

import (
	"context"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/testbed"
)

// maxBatchPackets bounds what is queued in the switch at any time.
const maxBatchPackets = 256

// batch sends packets ahead of the controller's answers, where that hardly
// changes the result. Waiting after each packet would take most of a run.
//
// A flow's first packet in a step may miss. A batch holds such packets for at
// most 1% of the table, and a flow's later packets wait for the next batch.
type batch struct {
	testbed  *testbed.Testbed
	maxFirst int // first packets in a batch
	maxKnown int // flows that can be taken to have an entry

	known map[uint32]bool // flows whose first packet has been answered
	first map[uint32]bool // flows whose first packet is in this batch
	held  []testbed.Packet
	sent  int
	frame []byte
}

func newBatch(t *testbed.Testbed, s backend.Settings) *batch {
	b := &batch{
		testbed: t, maxFirst: min(max(1, s.TableSize/100), maxBatchPackets/4), maxKnown: s.TableSize / 4,
		known: map[uint32]bool{}, first: map[uint32]bool{},
	}
	if s.Refuse {
		// An answer may leave a flow without an entry.
		b.maxFirst, b.maxKnown = 1, 0
	}
	return b
}

func (b *batch) add(ctx context.Context, p testbed.Packet) error {
	if b.first[p.Flow] {
		b.held = append(b.held, p)
	} else if err := b.send(p); err != nil {
		return err
	} else if !b.known[p.Flow] {
		b.first[p.Flow] = true
	}
	if len(b.first) >= b.maxFirst || b.sent+len(b.held) >= maxBatchPackets {
		return b.settle(ctx)
	}
	return nil
}

func (b *batch) send(p testbed.Packet) error {
	b.sent++
	b.frame = p.AppendFrame(b.frame[:0], 0)
	return b.testbed.Inject(p.Src, b.frame)
}

// settle ends the batch, and opens the next with the packets that were held.
func (b *batch) settle(ctx context.Context) error {
	if err := b.testbed.Settle(ctx); err != nil {
		return err
	}
	for flow := range b.first {
		b.known[flow] = true
	}
	if len(b.known) > b.maxKnown {
		clear(b.known)
	}
	clear(b.first)
	b.sent = 0
	for _, p := range b.held {
		if err := b.send(p); err != nil {
			return err
		}
	}
	b.held = b.held[:0]
	return nil
}

// finish settles every packet, at the end of a step.
func (b *batch) finish(ctx context.Context) error {
	for b.sent > 0 {
		if err := b.settle(ctx); err != nil {
			return err
		}
	}
	clear(b.known)
	return nil
}

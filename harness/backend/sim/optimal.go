package sim

import (
	"container/heap"
	"context"
	"math"
	"slices"

	"ovs-lru/harness/backend"
)

// belady is the table of the optimal scheme. During the run it only records
// the packets that reach it; solve then works out which of them missed.
type belady struct {
	capacity int
	packets  []uint32 // the flow of each
}

func (t *belady) lookup(flow uint32, _ msec) bool {
	t.packets = append(t.packets, flow)
	return true
}

func (*belady) add(uint32, msec) bool        { return true }
func (*belady) sweep(msec) msec              { return never }
func (*belady) occupancy() (all, active int) { return 0, 0 }

// solve counts the misses of Belady's rule: every miss is installed, in place
// of the entry whose next packet is furthest away.
func (t *belady) solve(ctx context.Context, sw *node, flows []backend.FlowCount) error {
	next := make([]int, len(t.packets))
	upcoming := slices.Repeat([]int{math.MaxInt}, len(flows))
	for i, flow := range slices.Backward(t.packets) {
		next[i], upcoming[flow] = upcoming[flow], i
	}

	h := &byNextUse{place: make([]int, len(flows))}
	for i, flow := range t.packets {
		if i%batchSize == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if h.place[flow] == 0 {
			sw.counts.Misses++
			flows[flow].Misses++
			if h.Len() == t.capacity {
				heap.Pop(h)
			}
			heap.Push(h, nextUse{flow: flow})
		}
		at := h.place[flow] - 1
		h.uses[at].packet = next[i]
		heap.Fix(h, at)
	}
	sw.counts.PeakOccupancy = h.Len()
	t.packets = nil
	return nil
}

type nextUse struct {
	flow   uint32
	packet int
}

// byNextUse is a heap of the installed flows, the one needed last on top.
type byNextUse struct {
	uses  []nextUse
	place []int // by flow: one more than its index in uses, or 0
}

func (h *byNextUse) Len() int           { return len(h.uses) }
func (h *byNextUse) Less(i, j int) bool { return h.uses[i].packet > h.uses[j].packet }

func (h *byNextUse) Swap(i, j int) {
	h.uses[i], h.uses[j] = h.uses[j], h.uses[i]
	h.place[h.uses[i].flow], h.place[h.uses[j].flow] = i+1, j+1
}

func (h *byNextUse) Push(use any) {
	h.uses = append(h.uses, use.(nextUse))
	h.place[h.uses[len(h.uses)-1].flow] = len(h.uses)
}

func (h *byNextUse) Pop() any {
	last := len(h.uses) - 1
	h.place[h.uses[last].flow] = 0
	h.uses = h.uses[:last]
	return nil
}

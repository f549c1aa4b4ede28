package sim

import "ovs-lru/internal/policy"

// historyFactor is the size of a history, as a multiple of the table's.
const historyFactor = 4

// history keeps a policy's memo for the flows that left the table last.
type history[M any] struct {
	order  policy.Policy
	memos  []M
	flows  []uint32 // of each memo
	places []int    // by flow: its index in memos
	cursor int      // of walk
}

func newHistory[M any](tableSize int) history[M] {
	return history[M]{order: policy.NewFIFO(historyFactor * tableSize)}
}

func (h *history[M]) put(flow uint32, memo M) {
	if oldest, full := h.order.Insert(flow); full {
		h.forget(oldest)
	}
	h.places = grown(h.places, flow)
	h.places[flow] = len(h.memos)
	h.memos, h.flows = append(h.memos, memo), append(h.flows, flow)
}

// take returns a flow's memo and forgets it.
func (h *history[M]) take(flow uint32) (memo M, known bool) {
	if known = h.order.Contains(flow); known {
		memo = h.memos[h.places[flow]]
		h.order.Remove(flow)
		h.forget(flow)
	}
	return memo, known
}

// walk visits up to n memos, from where the last walk left off.
func (h *history[M]) walk(n int, visit func(*M)) {
	for range min(n, len(h.memos)) {
		if h.cursor++; h.cursor >= len(h.memos) {
			h.cursor = 0
		}
		visit(&h.memos[h.cursor])
	}
}

func (h *history[M]) forget(flow uint32) {
	at, last := h.places[flow], len(h.memos)-1
	h.memos[at], h.flows[at] = h.memos[last], h.flows[last]
	h.places[h.flows[at]] = at
	h.memos, h.flows = h.memos[:last], h.flows[:last]
}

package sim

import "ovs-lru/internal/policy"

// historyFactor is the size of a history, as a multiple of the table's.
const historyFactor = 4

// history keeps a policy's state for the flows that left the table last.
type history[T any] struct {
	order  policy.Policy
	states []T
	flows  []uint32 // of each state
	places []int    // by flow: its index in states
}

func newHistory[T any](tableSize int) history[T] {
	return history[T]{order: policy.NewFIFO(historyFactor * tableSize)}
}

func (h *history[T]) put(flow uint32, state T) {
	if oldest, full := h.order.Insert(flow); full {
		h.forget(oldest)
	}
	h.places = grown(h.places, flow)
	h.places[flow] = len(h.states)
	h.states, h.flows = append(h.states, state), append(h.flows, flow)
}

// take returns a flow's state and forgets it.
func (h *history[T]) take(flow uint32) (state T, known bool) {
	if known = h.order.Contains(flow); known {
		state = h.states[h.places[flow]]
		h.order.Remove(flow)
		h.forget(flow)
	}
	return state, known
}

func (h *history[T]) forget(flow uint32) {
	at, last := h.places[flow], len(h.states)-1
	h.states[at], h.flows[at] = h.states[last], h.flows[last]
	h.places[h.flows[at]] = at
	h.states, h.flows = h.states[:last], h.flows[:last]
}

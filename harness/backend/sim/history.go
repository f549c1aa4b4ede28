package sim

// This file is the twin of ovs-patches/src/policies/ofproto/retention-history.c, and of
// the sizing in retention-model.c.

const (
	historyWays    = 4       // records in a bucket; there is a bucket for each flow that it is sized for
	minHistorySize = 2048    // in buckets, unless the table is smaller
	maxHistorySize = 1 << 20 // in buckets
)

// history keeps a model's memo for the flows that left the table last.
type history[M any] struct {
	capacity int // of the table
	flows    int // in the table
	buckets  int
	records  []record[M] // made on first use; in each bucket the newest is first
	cursor   int         // of walk
}

type record[M any] struct {
	tag  uint32 // one more than the flow, or 0 if the record is free
	memo M
}

func newHistory[M any](tableSize int) history[M] {
	h := history[M]{capacity: min(tableSize, maxHistorySize)}
	h.reset()
	return h
}

// reset empties the history, and sizes it for the flows in the table.
func (h *history[M]) reset() {
	h.buckets, h.records, h.cursor = h.capacity, nil, 0
	for h.buckets/2 >= max(h.flows, minHistorySize) {
		h.buckets /= 2
	}
}

func (h *history[M]) bucket(flow uint32) []record[M] {
	if h.records == nil {
		return nil
	}
	return h.records[int(scatter(uint64(flow)))%h.buckets*historyWays:][:historyWays]
}

// put remembers a flow that leaves the table.
func (h *history[M]) put(flow uint32, memo M) {
	h.flows--
	if h.records == nil {
		h.records = make([]record[M], h.buckets*historyWays)
	}
	bucket, gone := h.bucket(flow), historyWays-1
	for gone >= 0 && bucket[gone].tag != 0 {
		gone--
	}
	if gone < 0 {
		gone = historyWays - 1
	}
	copy(bucket[1:], bucket[:gone])
	bucket[0] = record[M]{flow + 1, memo}
}

// take returns the memo of a flow that joins the table, and forgets it.
func (h *history[M]) take(flow uint32) (memo M, known bool) {
	bucket := h.bucket(flow)
	if h.flows++; h.flows > h.buckets && h.buckets < h.capacity {
		h.reset()
	}
	for i := range bucket {
		if bucket[i].tag == flow+1 {
			bucket[i].tag = 0
			return bucket[i].memo, true
		}
	}
	return memo, false
}

// walk looks at up to n records, from where the last walk left off.
func (h *history[M]) walk(n int, visit func(*M)) {
	for range min(n, len(h.records)) {
		if r := &h.records[h.cursor]; r.tag != 0 {
			visit(&r.memo)
		}
		if h.cursor++; h.cursor == len(h.records) {
			h.cursor = 0
		}
	}
}

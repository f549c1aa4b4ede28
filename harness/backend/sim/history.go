package sim

// This file is the twin of ovs-patches/src/ofproto/retention-history.c.

const (
	historyWays    = 4       // records in a bucket; there is a bucket for each slot of the table
	maxHistorySize = 1 << 20 // in buckets
)

// history keeps a model's memo for the flows that left the table last.
type history[M any] struct {
	buckets int
	records []record[M] // made on first use; in each bucket the newest is first
	cursor  int         // of walk
}

type record[M any] struct {
	tag  uint32 // one more than the flow, or 0 if the record is free
	memo M
}

func newHistory[M any](tableSize int) history[M] {
	return history[M]{buckets: min(tableSize, maxHistorySize)}
}

func (h *history[M]) bucket(flow uint32) []record[M] {
	if h.records == nil {
		return nil
	}
	return h.records[int(scatter(uint64(flow)))%h.buckets*historyWays:][:historyWays]
}

func (h *history[M]) put(flow uint32, memo M) {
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

// take returns a flow's memo and forgets it.
func (h *history[M]) take(flow uint32) (memo M, known bool) {
	bucket := h.bucket(flow)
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

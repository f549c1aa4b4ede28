package sim

import (
	"slices"
	"testing"

	"ovs-lru/harness/workload"
)

// recency is a small network on which LRU is the right rule: the longer ago a
// flow sent, the less likely it is to send next, and nothing else tells flows apart.
func recency(seed uint64) *workload.Memory {
	const packets, rate, fresh, depth = 2000, 20, 0.07, 6
	r := newRecorder(seed)
	var byUse []int // the latest last
	at := 0.0
	for range packets {
		at += r.ExpFloat64() / rate
		flow := len(byUse)
		if i := len(byUse) - 1 - int(depth*r.ExpFloat64()); i >= 0 && r.Float64() > fresh {
			flow = byUse[i]
			byUse = slices.Delete(byUse, i, i+1)
		}
		byUse = append(byUse, flow)
		r.send(at, flow)
	}
	return r.workload()
}

// docs/policies.md admits each of these. If one stops being a loss, rewrite it there.
func TestKnownLosses(t *testing.T) {
	t.Run("density on a small network", func(t *testing.T) {
		lost, worst := 0, 0.0
		for seed := range uint64(5) {
			w := recency(seed + 1)
			for _, percent := range []int{5, 10, 20, 40} {
				ratio := overLRU(t, w, "density", len(w.Flows)*percent/100)
				if worst = max(worst, ratio); ratio > 1 {
					lost++
				}
			}
		}
		if t.Logf("it loses %d of 20 runs, with up to %.3f of lru's misses", lost, worst); lost < 10 || worst < 1.03 || worst > 1.08 {
			t.Error("want 10 or more, and 1.03 to 1.08")
		}
	})

	t.Run("lru in a table of active entries", func(t *testing.T) {
		got := 1 / overLRU(t, recorded(t, workload.IPPair), "stock", 400)
		if t.Logf("%.3f of stock's misses", got); got < 1.05 || got > 1.12 {
			t.Error("want 1.05 to 1.12")
		}
	})

	// The bound on staleness ends a busy entry, and a slow flow gets its slot.
	t.Run("lru in a full table that refuses adds", func(t *testing.T) {
		r := newRecorder(0)
		r.send(0, 0)
		for at := 10.0; at < 400; at++ {
			r.send(at, 0)
			if at >= 305 && int(at)%4 == 1 {
				r.send(at+0.6, 1)
			}
		}
		misses := func(scheme string) int64 {
			s := settings(scheme, 1)
			s.Refuse = true
			return run(t, r.workload(), s).Misses
		}
		if lru, stock := misses("lru"), misses("stock"); lru != 96 || stock != 26 {
			t.Errorf("%d misses, and stock has %d; want 96 and 26", lru, stock)
		}
	})
}

package datapath

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"ovs-lru/internal/sandbox/sandboxtest"
)

// tick is just long enough for the handlers to refresh their count of flows.
const tick = 125 * time.Millisecond

// flood is one-off flows beside returning ones, which fill half of the limit.
// Each of those sends one packet in each gap, and has sent three when the flood
// starts.
type flood struct {
	limit    int
	perSec   int // one-off flows
	gap      time.Duration
	duration time.Duration
}

// run returns the packets that the returning flows sent during the flood, and
// the upcalls that those took.
func (f flood) run(t testing.TB, policy string) (packets, upcalls int64) {
	s := newHeldSubject(t, policy, 2, fmt.Sprint("flow-limit=", f.limit))
	s.ofctl("add-flow", bridge, pairPipeline)
	s.round()

	random := rand.New(rand.NewPCG(1, 0))
	due := make([][][]byte, f.gap/tick)
	for flow := range f.limit / 2 {
		at := random.IntN(len(due))
		due[at] = append(due[at], sandboxtest.Frame(t, 1, 2+flow))
	}

	start, oneOffs := 3*f.gap, 0
	for now := time.Duration(0); now < start+f.duration; now += tick {
		// The returning flows come in the middle of each tick's one-off flows.
		sendOneOffs := func(until time.Duration) {
			var frames [][]byte
			for ; float64(oneOffs) < (until-start).Seconds()*float64(f.perSec); oneOffs++ {
				frames = append(frames, sandboxtest.Frame(t, 2+oneOffs, 1))
			}
			s.inject(2, frames...)
		}
		sendOneOffs(now + tick/2)
		returning, before := due[int(now/tick)%len(due)], s.counts().Upcalls
		s.inject(2, returning...)
		if now >= start {
			packets += int64(len(returning))
			upcalls += s.counts().Upcalls - before
		}
		sendOneOffs(now + tick)

		s.advance(tick)
		if (now+tick)%period == 0 {
			s.round()
		}
	}
	must(t, s.Close())
	return packets, upcalls
}

func TestFloodSparesReturningFlows(t *testing.T) {
	t.Parallel()
	names := []string{"live", "retained"}
	floods := []flood{
		{limit: 100, perSec: 1000, gap: time.Second, duration: 5 * time.Second},
		{limit: 100, perSec: 1000, gap: 15 * time.Second, duration: 15 * time.Second},
	}
	atOnce(t, names, func(t *testing.T, i int) {
		_, without := floods[i].run(t, stock)
		packets, with := floods[i].run(t, ours)
		if without == 0 || with > without/2 {
			t.Errorf("%d packets of returning flows took %d upcalls; want at most half of stock's %d", packets, with, without)
		}
	})
}

// BenchmarkFlood gives the share of the returning flows' packets that take an
// upcall. Ten times the limit arrives in each second, or in each max-idle.
func BenchmarkFlood(b *testing.B) {
	const limit = 200
	for _, perSec := range []int{10 * limit, limit} {
		for _, gap := range []time.Duration{time.Second, 4 * time.Second, 15 * time.Second} {
			b.Run(fmt.Sprintf("rate=%d/gap=%v", perSec, gap), func(b *testing.B) {
				f := flood{limit: limit, perSec: perSec, gap: gap, duration: max(10*time.Second, 2*gap)}
				for _, policy := range append([]string{stock}, policies...) {
					packets, upcalls := f.run(b, policy)
					b.ReportMetric(100*float64(upcalls)/float64(packets), "%missed-"+policy)
				}
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

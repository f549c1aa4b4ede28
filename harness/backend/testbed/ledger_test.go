package testbed

import (
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

func TestLedgerTellsMissesFromDuplicates(t *testing.T) {
	const ms = time.Millisecond
	start := time.Now()
	type event func(*ledger)
	cached := func(at time.Duration) event { return func(l *ledger) { l.missed(0, 0, start.Add(at)) } }
	miss := func(at time.Duration) event { return func(l *ledger) { cached(at)(l); l.asked(0, 0) } }
	installed := func(until time.Duration) event { return func(l *ledger) { l.installed(0, 0, start.Add(until)) } }
	add := func(l *ledger) { l.added(0) }
	refuse := func(l *ledger) { l.refused(0) }

	for name, test := range map[string]struct {
		events []event
		want   backend.Counts
	}{
		"before the answer":      {[]event{miss(0), miss(500 * ms)}, backend.Counts{Misses: 1, DuplicateMisses: 1}},
		"before the datapath":    {[]event{miss(0), add, installed(50 * ms), miss(49 * ms)}, backend.Counts{Misses: 1, DuplicateMisses: 1}},
		"after the installation": {[]event{miss(0), add, installed(50 * ms), miss(50 * ms)}, backend.Counts{Misses: 2}},
		"never answered":         {[]event{miss(0), miss(patience)}, backend.Counts{Misses: 2}},
		"refused":                {[]event{miss(0), add, refuse, installed(50 * ms), miss(ms)}, backend.Counts{Misses: 2, RefusedAdds: 1}},
		"displaced at once":      {[]event{miss(0), add, installed(50 * ms), add, add, miss(ms)}, backend.Counts{Misses: 2}},
		"answered by the cache":  {[]event{miss(0), installed(ms), cached(time.Minute)}, backend.Counts{Misses: 1, CacheAnswers: 1}},
	} {
		s := backend.Defaults(backend.Scheme{})
		s.TableSize = 2
		l := newLedger(Plan{Settings: s, Network: s.Topology})
		l.offer(workload.Packet{})
		for _, e := range test.events {
			e(l)
		}
		if switches, flows := l.totals(); switches[0].Counts != test.want || flows[0].Misses != test.want.Misses {
			t.Errorf("%s: got %+v and %+v, want %+v", name, switches[0].Counts, flows[0], test.want)
		}
	}
}

package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

// slowCounts is the obvious model of stock and lru: one slice in order of use,
// and every sweep run in full.
func slowCounts(packets []workload.Packet, s backend.Settings) backend.Counts {
	type entry struct {
		flow     uint32
		used     time.Duration // as of the last sweep
		last     int           // the index of its latest packet
		inactive bool
		idledOut time.Duration // for the first time, or 0
	}
	const period = 500 * time.Millisecond
	var (
		entries   []entry
		vacancies []int
		counts    backend.Counts
	)
	inactive := func() (n int) {
		for n < len(entries) && entries[n].inactive {
			n++
		}
		return n
	}
	sweep := func(now time.Duration) {
		slices.SortFunc(entries, func(a, b entry) int { return a.last - b.last })
		for i := range entries {
			e := &entries[i]
			e.used = packets[e.last].At
			if e.inactive = now > e.used+s.EntryTimeout(); e.inactive {
				e.idledOut = cmp.Or(e.idledOut, e.used+s.EntryTimeout())
			}
		}
		entries = slices.DeleteFunc(entries, func(e entry) bool {
			return e.idledOut > 0 && s.Retain.MaxStale > 0 && now > e.idledOut+s.Retain.MaxStale ||
				e.inactive && (s.Scheme.Policy == "" || s.Retain.MaxIdle > 0 && now > e.used+s.EntryTimeout()+s.Retain.MaxIdle)
		})
		vacancies = append(vacancies, s.TableSize-len(entries)+inactive())
		window := vacancies[max(0, len(vacancies)-max(1, int(s.Retain.Window/period))):]
		sum := 0
		for _, v := range window {
			sum += v
		}
		limit := int(s.Retain.Weight * float64(sum) / float64(len(window)))
		if s.Retain.Max != backend.NoMax {
			limit = min(limit, s.Retain.Max)
		}
		entries = entries[max(0, inactive()-limit):]
	}

	next := period
	for n, p := range packets {
		for ; next <= p.At; next += period {
			sweep(next)
		}
		counts.Lookups++
		used := entry{flow: p.Flow, last: n}
		if i := slices.IndexFunc(entries, func(e entry) bool { return e.flow == p.Flow }); i >= 0 {
			if entries[i].last = n; s.LateHits {
				continue
			}
			used.idledOut = entries[i].idledOut
			entries = slices.Delete(entries, i, i+1)
		} else if counts.Misses++; len(entries) == s.TableSize {
			if s.Refuse && inactive() == 0 {
				counts.RefusedAdds++
				continue
			}
			entries = entries[1:]
		}
		entries = append(entries, used)
		counts.PeakOccupancy = max(counts.PeakOccupancy, len(entries))
	}
	return counts
}

func drawPackets(t *rapid.T, count int) []workload.Packet {
	rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	flows := rapid.Uint32Range(1, 30).Draw(t, "flows")
	packets, at := make([]workload.Packet, count), 0.0
	for i := range packets {
		at += rng.ExpFloat64() * []float64{0.1, 0.1, 0.3, 0.3, 1, 8}[rng.IntN(6)]
		packets[i] = packet(at, rng.Uint32N(flows))
	}
	return packets
}

func drawSettings(t *rapid.T, schemes ...string) backend.Settings {
	seconds := func(least, most int, name string) time.Duration {
		return time.Duration(rapid.IntRange(least, most).Draw(t, name)) * time.Second
	}
	s := settings(rapid.SampledFrom(schemes).Draw(t, "scheme"), rapid.IntRange(1, 20).Draw(t, "size"))
	s.IdleTimeout = seconds(1, 5, "timeout")
	s.Refuse = rapid.Bool().Draw(t, "refuse")
	s.Retain = backend.Retain{
		Weight:  rapid.SampledFrom([]float64{1, 0.5, 0.25, 0}).Draw(t, "weight"),
		Max:     rapid.IntRange(backend.NoMax, 10).Draw(t, "max"),
		Window:  seconds(0, 6, "window"),
		MaxIdle: seconds(0, 20, "max idle"),
	}
	s.Retain.MaxStale = seconds(0, 20, "max stale")
	s.LateHits = rapid.Bool().Draw(t, "late hits")
	return s
}

func TestTableAgreesWithTheObviousModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		packets, s := drawPackets(t, 300), drawSettings(t, "lru", "lru", "stock", "stock-long")
		// The model has no heap, so stock must not evict.
		s.Refuse = s.Refuse || s.Scheme.Policy == ""
		if got, want := run(t, script(packets...), s).Counts, slowCounts(packets, s); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

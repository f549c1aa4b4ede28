package sim

import "math/rand/v2"

// This file is the twin of ovs-patches/src/ofproto/retention-ranking.c.

// chooser is a retention policy other than lru.
type chooser interface {
	add(entries []entry, s slot, now msec)
	remove(entries []entry, s slot, evicted bool, now msec)
	// toggled is told that an entry has moved to the other list.
	toggled(entries []entry, s slot)
	sweep(entries []entry, now msec)
	// choose returns the entry to give up: an inactive one, unless preempt.
	// The candidate is lru's choice.
	choose(entries []entry, candidate slot, preempt bool, now msec) slot
}

// ranker gives each entry a worth, from a memo of type M that it keeps up. As
// in the switch, it does not see packets, only what a look at the entry shows.
type ranker[M any] interface {
	// join starts an entry, with its old memo if known, or else a zero one.
	join(memo *M, known bool, now msec)
	// hit reports the packets since the last look. first is an estimate.
	hit(memo *M, packets uint32, first, last msec)
	// wait is called at each sweep, and now and then for departed flows.
	wait(memo *M, now msec)
	worth(memo *M, now msec) float64
	leave(memo *M)
}

const (
	samples   = 32 // entries from which a victim is chosen
	sampleRun = 4  // neighbours drawn together

	// Beyond manyEntries, half as many samples are drawn, and each sampling
	// sets a bar for the next barUses choices.
	manyEntries = 32768
	barUses     = 16

	sweepRecords = 32768 // of the history that a sweep visits, at least
)

// member is an entry, and its counters as they were when last looked at.
type member[M any] struct {
	slot    slot
	packets uint32
	used    msec
	memo    M
}

// ranking is the chooser that gives up the sampled entry of least worth.
type ranking[M any] struct {
	ranker    ranker[M]
	members   []member[M] // the inactive ones first
	inactive  int
	places    []int // by slot: its index in members
	history   history[M]
	lastSweep msec
	runnerUp  int     // of the last choice; it is sampled again
	bar       float64 // the worth of that choice's victim
	barUses   int     // choices that may yet rely on it
	rng       *rand.Rand
}

func newRanking[M any](r ranker[M], tableSize int) *ranking[M] {
	return &ranking[M]{ranker: r, history: newHistory[M](tableSize), rng: rand.New(rand.NewPCG(1, 0))}
}

func (r *ranking[M]) exchange(i, j int) {
	r.members[i], r.members[j] = r.members[j], r.members[i]
	r.places[r.members[i].slot], r.places[r.members[j].slot] = i, j
}

func (r *ranking[M]) partition(s slot, inactive bool) {
	if i := r.places[s]; inactive && i >= r.inactive {
		r.exchange(i, r.inactive)
		r.inactive++
	} else if !inactive && i < r.inactive {
		r.inactive--
		r.exchange(i, r.inactive)
	}
}

func (r *ranking[M]) toggled(entries []entry, s slot) {
	r.partition(s, entries[s].list == inactiveList)
}

func (r *ranking[M]) observe(entries []entry, m *member[M]) {
	e := &entries[m.slot]
	if packets := e.packets - m.packets; packets > 0 {
		// Only the last packet's time is known. Take them as evenly spread.
		since := min(max(r.lastSweep, m.used), e.used)
		r.ranker.hit(&m.memo, packets, since+(e.used-since)/msec(packets), e.used)
		m.packets, m.used = e.packets, e.used
	}
}

func (r *ranking[M]) add(entries []entry, s slot, now msec) {
	memo, known := r.history.take(entries[s].flow)
	r.places = grown(r.places, uint32(s))
	r.places[s] = len(r.members)
	r.members = append(r.members, member[M]{slot: s, used: now, memo: memo})
	r.ranker.join(&r.members[r.places[s]].memo, known, now)
}

func (r *ranking[M]) remove(entries []entry, s slot, _ bool, _ msec) {
	r.partition(s, false)
	last := len(r.members) - 1
	r.exchange(r.places[s], last)
	m := &r.members[last]
	r.observe(entries, m)
	r.ranker.leave(&m.memo)
	r.history.put(entries[s].flow, m.memo)
	r.members = r.members[:last]
}

func (r *ranking[M]) sweep(entries []entry, now msec) {
	for i := r.inactive; i < len(r.members); i++ {
		r.observe(entries, &r.members[i])
	}
	for i := range r.members {
		r.ranker.wait(&r.members[i].memo, now)
	}
	r.history.walk(max(sweepRecords, len(r.members)), func(memo *M) { r.ranker.wait(memo, now) })
	r.lastSweep = now
}

type sample struct {
	index    int
	observed bool
	worth    float64
}

func lowest(drawn []sample) *sample {
	low := &drawn[0]
	for i := range drawn {
		if drawn[i].worth < low.worth {
			low = &drawn[i]
		}
	}
	return low
}

// meetsBar reports whether an entry is worth no more than what sampling has
// lately found.
func (r *ranking[M]) meetsBar(entries []entry, s slot, now msec) bool {
	if r.barUses == 0 {
		return false
	}
	r.barUses--
	m := &r.members[r.places[s]]
	r.observe(entries, m)
	return r.ranker.worth(&m.memo, now) <= r.bar
}

func (r *ranking[M]) choose(entries []entry, candidate slot, preempt bool, now msec) slot {
	if r.meetsBar(entries, candidate, now) {
		return candidate
	}
	eligible := r.members
	if !preempt {
		eligible = eligible[:r.inactive]
	}
	drawn := make([]sample, samples)
	if len(eligible) > manyEntries {
		drawn = drawn[:samples/2]
		r.barUses = barUses
	}
	for i := range drawn {
		if i%sampleRun == 0 {
			drawn[i].index = r.rng.IntN(len(eligible))
		} else if next := drawn[i-1].index + 1; next < len(eligible) {
			drawn[i].index = next
		}
	}
	drawn[0].index = r.places[candidate]
	if r.runnerUp < len(eligible) {
		drawn[1].index = r.runnerUp
	}
	for i := range drawn {
		drawn[i].worth = r.ranker.worth(&eligible[drawn[i].index].memo, now)
	}

	// Only an entry that is about to be chosen gets a fresh look.
	low := lowest(drawn)
	for ; !low.observed; low = lowest(drawn) {
		m := &eligible[low.index]
		r.observe(entries, m)
		low.observed, low.worth = true, r.ranker.worth(&m.memo, now)
	}
	victim := eligible[low.index].slot
	r.bar = low.worth
	last := len(drawn) - 1
	*low = drawn[last]
	r.runnerUp = lowest(drawn[:last]).index
	return victim
}

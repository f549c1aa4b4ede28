package tuner

import (
	"math/rand/v2"
	"slices"
	"time"

	"ovs-lru/internal/retention"
)

const (
	sampleSeconds  = 5
	maxIdleSeconds = 300
)

// traffic describes one second: flows that each come back after gap seconds,
// and flows that never do.
type traffic struct {
	returning, oneOff int
	gap               func(*rand.Rand) int
}

func uniformGap(low, high int) func(*rand.Rand) int {
	return func(r *rand.Rand) int { return low + r.IntN(high-low+1) }
}

func exponentialGap(mean float64) func(*rand.Rand) int {
	return func(r *rand.Rand) int { return 1 + int(r.ExpFloat64()*mean) }
}

// model is a slow, obvious LRU table, in which an entry is inactive from the
// moment of its packet, with a tuner in the loop.
type model struct {
	goal     Goal
	capacity int
	active   int

	random  *rand.Rand
	second  int
	serial  int           // numbers the entries
	stack   []stacked     // oldest first; all but the last table.Inactive are history
	due     map[int][]int // serial numbers of returning flows, by second
	members int

	table     retention.Table
	evidence  Evidence
	target    int
	decisions []Decision
	lost      uint64 // returns that the ceiling alone would have kept
}

type stacked struct{ serial, second int }

func newModel(seed uint64, capacity int, goal Goal) *model {
	m := &model{goal: goal, capacity: capacity, target: None, random: rand.New(rand.NewPCG(seed, 0)), due: map[int][]int{}}
	for bound, step := 1, 1; bound < 2*capacity; bound += step {
		if bound == 8*step {
			step *= 2
		}
		m.table.AgeBounds = append(m.table.AgeBounds, bound)
	}
	m.table.ReactivationAges = make([]uint64, len(m.table.AgeBounds))
	m.table.MissedAges = make([]uint64, len(m.table.AgeBounds))
	return m
}

// run plays the traffic, and returns the share of achievable returns lost.
func (m *model) run(seconds int, load traffic) float64 {
	lost, kept := m.lost, m.table.Reactivations
	for range seconds {
		m.second++
		for ; m.members < load.returning; m.members++ {
			at := m.second + m.random.IntN(load.gap(m.random))
			m.due[at] = append(m.due[at], 0)
		}
		for _, serial := range m.due[m.second] {
			if m.members > load.returning {
				m.members--
				continue
			}
			m.lookUp(serial)
			at := m.second + load.gap(m.random)
			m.due[at] = append(m.due[at], m.retain())
		}
		delete(m.due, m.second)
		for range load.oneOff {
			m.retain()
		}
		m.sweep()
		if m.second%sampleSeconds == 0 {
			m.step()
		}
	}
	lost, kept = m.lost-lost, m.table.Reactivations-kept
	return float64(lost) / float64(max(1, lost+kept))
}

func (m *model) retain() int {
	m.serial++
	m.stack = append(m.stack, stacked{m.serial, m.second})
	m.table.Retained++
	m.table.Inactive++
	return m.serial
}

func (m *model) lookUp(serial int) {
	i, found := slices.BinarySearchFunc(m.stack, serial, func(s stacked, serial int) int { return s.serial - serial })
	if !found {
		return
	}
	age := len(m.stack) - i
	m.stack = slices.Delete(m.stack, i, i+1)
	bucket, _ := slices.BinarySearch(m.table.AgeBounds, age)
	if age <= m.table.Inactive {
		m.table.Inactive--
		m.table.Reactivations++
		m.table.ReactivationAges[bucket]++
	} else {
		m.lost++
		m.table.MissedAges[bucket]++
	}
}

func (m *model) sweep() {
	vacancy := m.capacity - m.active
	for len(m.stack) > vacancy || len(m.stack) > 0 && m.second-m.stack[0].second > maxIdleSeconds {
		m.stack = m.stack[1:]
	}
	m.table.Vacancy, m.table.Ceiling = &vacancy, vacancy
	m.table.Inactive = min(m.table.Inactive, len(m.stack), m.target)
}

func (m *model) step() {
	sample := m.table
	sample.ReactivationAges, sample.MissedAges = slices.Clone(sample.ReactivationAges), slices.Clone(sample.MissedAges)
	m.evidence = m.evidence.Observe(time.Duration(m.second)*time.Second, sample, m.target)
	if decision, ok := Decide(m.evidence, m.goal); ok {
		m.target = decision.Target
		m.decisions = append(m.decisions, decision)
		m.sweep()
	}
}

package policy

import (
	"math/rand/v2"
	"slices"
)

// The paper gives no size for the segments.
const (
	edenWays = 3 // of eight, at the head: the elephant eden
	slamWays = 3 // then the rabbit slam; the mice tomb has the rest

	betaSamples = 100
)

// flowRecord is what ALFE knows of a flow, in the table or not.
type flowRecord struct {
	evictions  Evictions
	referenced bool // since the last time-out, in the eden
	bursty     bool // it has reached the eden by hits alone
}

type alfe struct {
	sets
	records []flowRecord // by ID
	rng     *rand.Rand
	limits  ALFELimits
}

// NewALFE returns Adaptive Least Frequently Evicted as Pan et al. (2012) give it
// in their algorithm 1: sets of eight, where a flow that has often been evicted
// starts nearer the head. Entries also leave by its time-out, which Insert runs
// and does not report. The same seed gives the same choices.
func NewALFE(capacity int, seed uint64) Policy {
	return &alfe{sets: newSets(capacity), rng: rand.New(rand.NewPCG(seed, 0)), limits: NewALFELimits()}
}

// segments returns the places at which a set's slam and its tomb begin.
func (row set) segments() (slam, tomb int) {
	return len(row) * edenWays / ways, len(row) * (edenWays + slamWays) / ways
}

func (p *alfe) Hit(id uint32) {
	row, place := p.find(id)
	slam, _ := row.segments()
	record := &p.records[id]
	switch {
	case place < slam:
		record.referenced = true
		row.move(place, 0)
		if place > 0 {
			p.limits.Rotate(ElephantEden)
		}
	case place == 0: // in a set too small for an eden
	case place == slam:
		record.referenced, record.bursty = true, true
		to := row.holeOr(0, slam-1)
		row[place], row[to] = row[to], row[place]
	default:
		row.move(place, place-1)
	}
}

func (p *alfe) Insert(id uint32) (victim uint32, evicted bool) {
	if p.limits.Miss(len(p.ways)) {
		p.adapt()
		p.timeOut()
	}

	p.records = grown(p.records, id)
	record := &p.records[id]
	row, _ := p.find(id)
	slam, tomb := row.segments()
	var place int
	switch segment := p.limits.Start(record.evictions); segment {
	case MiceTomb:
		place = row.holeOr(slam, tomb)
		p.limits.Rotate(segment)
	case RabbitSlam:
		place = row.holeOr(slam, (slam+tomb)/2)
		p.limits.Rotate(segment)
	default:
		record.referenced = true
		if place = slices.Index(row[:slam], hole); place < 0 {
			place = 0
			p.limits.Rotate(ElephantEden)
		}
	}
	if victim, evicted = p.insert(row, place, id); evicted {
		p.countEviction(victim)
	}
	return victim, evicted
}

func (p *alfe) Evict() uint32 {
	id := p.sets.Evict()
	p.countEviction(id)
	return id
}

func (p *alfe) countEviction(id uint32) {
	record := &p.records[id]
	*record = flowRecord{evictions: record.evictions.After(record.bursty)}
}

// timeOut evicts the elephants that have not been used for two periods running.
func (p *alfe) timeOut() {
	for i := range p.count {
		row := p.at(i)
		slam, _ := row.segments()
		for _, w := range row[:slam] {
			switch {
			case w == hole:
			case p.records[w.id()].referenced:
				p.records[w.id()].referenced = false
			default:
				p.Remove(w.id())
				p.countEviction(w.id())
			}
		}
	}
}

// adapt sets the limits from samples of the flows and of the sets.
func (p *alfe) adapt() {
	evictions, flows := 0, 0
	for ; len(p.records) > 0 && flows < betaSamples; flows++ {
		evictions += int(p.records[p.rng.IntN(len(p.records))].evictions)
	}
	row := p.at(p.rng.IntN(p.count))
	slam, _ := row.segments()
	p.limits.Adapt(evictions, flows, slices.Contains(row[:slam], hole))
}

package policy

import (
	"math/rand/v2"
	"slices"
)

// Constants of ALFE. The paper gives no size for the segments and no value for
// MORE_TIMES or for the first alpha; the others are its own.
const (
	edenWays = 3 // of eight, at the head: the elephant eden
	slamWays = 3 // then the rabbit slam; the mice tomb has the rest

	maxEvictions = 1<<5 - 1
	moreTimes    = 4
	firstAlpha   = 8
	sigma        = 2
	betaSamples  = 100
	zeta         = 1
	edenShare    = 10 // the eden should see one rotation for this many elsewhere
)

// flowRecord is what ALFE knows of a flow, in the table or not.
type flowRecord struct {
	evictions  uint8
	referenced bool // since the last time-out, in the eden
	bursty     bool // it has reached the eden by hits alone
}

type alfe struct {
	sets
	records     []flowRecord // by ID
	rng         *rand.Rand
	alpha, beta float64

	// Since the last time-out:
	misses, edenRotations, otherRotations int
}

// NewALFE returns Adaptive Least Frequently Evicted as Pan et al. (2012) give it
// in their algorithm 1: sets of eight, where a flow that has often been evicted
// starts nearer the head. Entries also leave by its time-out, which Insert runs
// and does not report. The same seed gives the same choices.
func NewALFE(capacity int, seed uint64) Policy {
	return &alfe{sets: newSets(capacity), rng: rand.New(rand.NewPCG(seed, 0)), alpha: firstAlpha, beta: zeta}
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
			p.edenRotations++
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
	// Section III-C: with a second chance, an idle elephant stays for 1.5
	// periods on average, and that is to be sigma turnovers of the table.
	if p.misses++; 3*p.misses >= 2*sigma*len(p.ways) {
		p.adapt()
		p.timeOut()
	}

	p.records = grown(p.records, id)
	record := &p.records[id]
	row, _ := p.find(id)
	slam, tomb := row.segments()
	var place int
	switch evictions := float64(record.evictions); {
	case evictions < p.beta:
		place = row.holeOr(slam, tomb)
		p.otherRotations++
	case evictions < p.alpha:
		place = row.holeOr(slam, (slam+tomb)/2)
		p.otherRotations++
	default:
		record.referenced = true
		if place = slices.Index(row[:slam], hole); place < 0 {
			place = 0
			p.edenRotations++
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
	times := uint8(1)
	if record.bursty {
		times = moreTimes
	}
	*record = flowRecord{evictions: min(record.evictions+times, maxEvictions)}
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

// adapt sets alpha and beta from samples, as in section III-C.
func (p *alfe) adapt() {
	if len(p.records) > 0 {
		sum := 0
		for range betaSamples {
			sum += int(p.records[p.rng.IntN(len(p.records))].evictions)
		}
		p.beta = (p.beta + float64(sum)/betaSamples + zeta) / 2
	}

	row := p.at(p.rng.IntN(p.count))
	if slam, _ := row.segments(); slices.Contains(row[:slam], hole) {
		p.alpha--
	} else if p.edenRotations*edenShare > p.otherRotations {
		p.alpha++
	}
	p.alpha = min(max(p.alpha, p.beta), maxEvictions)
	p.misses, p.edenRotations, p.otherRotations = 0, 0, 0
}

package sim

import (
	"math"
	"math/rand/v2"
)

// This file is the twin of ovs-patches/src/policies/ofproto/retention-density.c, whose
// comments explain the method. Change them together.

const (
	// In terms of LRU's usual reach:
	youngShare  = 16 // a wait of less than this part of it is not learned from
	returnShare = 8  // a wait of this part of it ends in a return
	foresight   = 16 // a flow's prospects are followed up to this multiple

	youngWorth = 1000 // more than any density
	maxStudied = 4096 // flows in the table from which the model learns
	minHits    = 8    // that it learns from before it is trusted

	sweepsPerReach = 64
	maxSweepPause  = 60_000 * unitsPerMsec

	joinRecords  = 2     // of the history that a join visits
	sweepRecords = 32768 // that a sweep visits, at least
)

// densityMemo is what density remembers of a flow after it has left.
type densityMemo struct {
	used units
	rhythm
	waited           uint8 // the step that its wait has been seen to reach
	studied, evicted bool
}

type densityFlow struct {
	densityMemo
	density    float32 // 0 if unknown
	densityBin uint8
}

type density struct {
	clock     clock
	shadow    shadow
	hazard    hazard
	history   history[densityMemo]
	lastSweep units
	hits      int // learned from, up to minHits
	rng       *rand.Rand
}

func init() { addTwin("density", newDensity) }

func newDensity(tableSize int) model[densityFlow] {
	return &density{history: newHistory[densityMemo](tableSize), rng: rand.New(rand.NewPCG(2, 0))}
}

func (*density) looksPerJoin() int { return 2 }
func (d *density) trusted() bool   { return d.hits == minHits && !d.shadow.ahead() }

func (d *density) wantsSweep(at msec) bool {
	return d.advance(at)-d.lastSweep >= min(d.shadow.reach/sweepsPerReach, maxSweepPause)
}

// advance brings the clock to a time, and returns what it then shows.
func (d *density) advance(now msec) units {
	d.clock.advance(now, d.shadow.size)
	return d.clock.now
}

// waitUntil notes that a flow has waited until a step, and then perhaps got a packet.
func (d *density) waitUntil(m *densityMemo, step int, hit bool) {
	if m.studied && (hit || step > int(m.waited)) {
		if young := stepOf(d.shadow.usualReach / youngShare); step >= young {
			d.hazard.learn(&m.rhythm, min(max(int(m.waited), young), step), step, hit)
			if hit {
				d.hits = min(d.hits+1, minHits)
			}
		}
	}
	m.waited = max(m.waited, uint8(step))
}

func (d *density) keepWaiting(m *densityMemo) { d.waitUntil(m, stepOf(d.clock.now-m.used), false) }

func (d *density) startWaiting(m *densityMemo, used units) {
	m.used, m.waited = used, uint8(stepOf(d.clock.now-used))
	d.shadow.use(used, d.clock.now)
}

// stopWaiting ends a wait of gap with packets that took span from first to last.
func (d *density) stopWaiting(m *densityMemo, gap units, packets uint32, span units) {
	d.waitUntil(m, stepOf(gap), true)
	if gap >= d.shadow.usualReach/returnShare {
		m.noteReturn(gap, d.rng)
	}
	pace := gap
	if packets > 1 {
		pace = span / units(packets-1)
	}
	m.count(packets, pace)
}

func (d *density) look(f *densityFlow, packets uint32, used, at msec) {
	now, m := d.advance(at), &f.densityMemo
	if packets == 0 {
		if d.shadow.silent(now) {
			// Its hits may only be unreported, so this wait teaches nothing.
			m.waited = max(m.waited, uint8(stepOf(now-m.used)))
		} else {
			d.keepWaiting(m)
		}
		return
	}
	d.shadow.heard = now

	// The packets came after the last look, unless they were reported late.
	since, end := m.used+stepStart(int(m.waited)), max(d.clock.at(used+1), m.used)
	late := end < since
	if late {
		since = min(max(m.used, d.lastSweep), end)
	}
	start := min(max(d.clock.at(used), since), end)
	last := end - (end-start)/units(min(packets, math.MaxUint8)+1)
	first := since + units(float64(last-since)/math.Sqrt(float64(packets)))

	if late {
		d.shadow.hit(now-m.used, 0)
	} else {
		d.shadow.hit((first+last)/2-m.used, now-first)
	}
	d.shadow.forget(m.used)

	d.stopWaiting(m, first-m.used, packets, last-first)
	d.startWaiting(m, last)
	f.density = 0
}

func (d *density) join(f *densityFlow, flow uint32, t traits, at msec) {
	d.advance(at)
	d.clock.countJoin()
	d.shadow.size++

	m, known := d.history.take(flow)
	avoidable := unavoidable
	if wait := d.clock.now - m.used; known {
		if m.evicted {
			avoidable = wait
			d.shadow.forget(m.used)
		}
		d.stopWaiting(&m, wait, 1, 0)
	} else {
		m.packets, m.burst = 1, 1
	}
	d.shadow.miss(avoidable, d.clock.now)

	m.studied, m.traits = d.rng.IntN(d.shadow.size/maxStudied+1) == 0, t
	d.startWaiting(&m, d.clock.now)
	*f = densityFlow{densityMemo: m}
	d.history.walk(joinRecords, d.keepWaiting)
}

func (d *density) leave(f *densityFlow, flow uint32, evicted bool, at msec) {
	d.advance(at)
	if f.evicted = evicted; !evicted {
		d.shadow.forget(f.used)
	}
	d.shadow.size--
	d.history.put(flow, f.densityMemo)
}

func (d *density) worth(f *densityFlow, at msec) float64 {
	wait, young := d.advance(at)-f.used, d.shadow.usualReach/youngShare
	step := stepOf(wait)
	if wait < min(young, d.shadow.newestReach) {
		return float64(youngWorth - step)
	}
	if bin := stepOf(max(wait, young)) / stepsInBin; f.density == 0 || int(f.densityBin) != bin {
		last := max(stepOf(d.shadow.usualReach*foresight)/stepsInBin, bin+2)
		f.density, f.densityBin = d.hazard.density(&f.rhythm, bin, last), uint8(bin)
	}
	// Of equals, the one that has waited longest goes first.
	return float64(f.density) * (1 - float64(step)/1e8)
}

func (d *density) sweep(at msec) {
	now := d.advance(at)
	d.shadow.update(now)
	d.history.walk(max(sweepRecords, d.shadow.size), d.keepWaiting)
	d.lastSweep, d.shadow.heard = now, now
}

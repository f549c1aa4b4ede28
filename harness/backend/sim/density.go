package sim

import (
	"math/bits"
	"math/rand/v2"
)

// This file is the twin of ovs-patches/src/ofproto/retention-density.c, whose
// opening comment explains the method. Change them together.

const (
	ageBins     = 32
	ageUnitBits = 7
	ageUnit     = 1 << ageUnitBits // ms; the first two bins share it
	binsInBand  = 4
	returnGap   = 500 // ms

	exactBursts  = 16
	maxBurst     = 255
	burstClasses = exactBursts + 4
	maxReturns   = 8
	returnLevels = 5
	classes      = 4 * burstClasses
	echoes       = 16

	priorHazard = 0.1
	priorWeight = 4
	maxEvidence = 1000
	minHazard   = 1.0 / maxEvidence

	newWorthUpdates = 256
)

// ageBin returns the bin of a time since an entry's last packet. There are two
// to each doubling.
func ageBin(age msec) int {
	x := uint64(age + ageUnit)
	top := bits.Len64(x) - 1
	return min(2*(top-ageUnitBits)+int(x>>(top-1)&1), ageBins-1)
}

func binWidth(bin int) msec { return ageUnit / 2 << (bin / 2) }
func binStart(bin int) msec { return binWidth(bin)*msec(2+bin%2) - ageUnit }

// rhythm is what density knows of a flow.
type rhythm struct {
	used     msec
	gaps     uint32 // a bit for each bin in which it has lately returned
	burst    uint8  // packets since its last return
	returns  uint8
	bin      uint8   // the latest for which it has been counted as waiting
	worthBin uint8   // the bin that worth is for
	worth    float32 // 0 if unknown
}

func (r *rhythm) class() int {
	burst := int(r.burst)
	if burst >= exactBursts {
		burst = exactBursts + bits.Len8(r.burst/exactBursts) - 1
	}
	return int(min(r.returns, 3))*burstClasses + burst
}

// echo says whether the flow has returned in, next to or beyond a bin.
func (r *rhythm) echo(bin int) int {
	around := uint64(r.gaps) << 1 >> bin
	return int(around&7 | min(around>>3, 1)<<3)
}

// factor is one term of the hazard: hits seen, over hits that the others expect.
type factor struct{ hits, expected float32 }

type density struct {
	rng     *rand.Rand
	lastBin int // that any flow has reached

	byAge  [ageBins]factor
	byBand [classes][ageBins / binsInBand]factor
	byBin  [classes][ageBins]factor
	byEcho [returnLevels][echoes]factor

	newWorths [exactBursts][ageBins]float32 // shared by flows that have never returned
	updates   uint
}

func newDensity() *density {
	return &density{rng: rand.New(rand.NewPCG(2, 0))}
}

func (d *density) factors(r *rhythm, bin int) [4]*factor {
	class := r.class()
	return [...]*factor{
		&d.byAge[bin], &d.byBand[class][bin/binsInBand], &d.byBin[class][bin],
		&d.byEcho[bits.Len8(r.returns)][r.echo(bin)],
	}
}

// hazard is the rate at which such a flow is hit, in hits per width of the bin.
func hazard(factors [4]*factor) float32 {
	hits, expected := float32(priorHazard), float32(1)
	for _, f := range factors {
		hits *= f.hits + priorWeight
		expected *= f.expected + priorWeight
	}
	return hits / expected
}

// learn counts hits, and time spent waiting in a bin as a share of its width.
func (d *density) learn(r *rhythm, bin int, hits, wait float32) {
	factors := d.factors(r, bin)
	expected := hazard(factors) * wait
	for _, f := range factors {
		f.expected = max(f.expected+expected*(f.expected+priorWeight)/(f.hits+priorWeight), 0)
		f.hits += hits
		if f.hits+f.expected > maxEvidence {
			f.hits /= 2
			f.expected /= 2
		}
	}
	if d.updates++; d.updates%newWorthUpdates == 0 {
		clear(d.newWorths[:])
	}
}

// wait counts a flow as waiting through every bin that it has entered by now.
func (d *density) wait(r *rhythm, now msec) {
	for bin := ageBin(now - r.used); int(r.bin) < bin; {
		r.bin++
		d.learn(r, int(r.bin), 0, 1)
		d.lastBin = max(d.lastBin, int(r.bin))
	}
}

// hit ends a flow's wait with packets that came from first to last.
func (d *density) hit(r *rhythm, packets uint32, first, last msec) {
	d.wait(r, first)
	gap, bin := first-r.used, int(r.bin)
	waited := min(float32(gap-binStart(bin))/float32(binWidth(bin)), 1)
	d.learn(r, bin, 1, max(waited, 0)-1)

	if gap >= returnGap {
		r.gaps = r.gaps&^(1<<d.rng.IntN(ageBins)) | 1<<bin
		r.returns = min(r.returns+1, maxReturns)
		r.burst = 0
	}
	d.startWaiting(r, last, packets)
}

func (d *density) startWaiting(r *rhythm, used msec, packets uint32) {
	r.burst = uint8(min(uint32(r.burst)+min(packets, maxBurst), maxBurst))
	r.used, r.bin, r.worth = used, 0, 0
	d.learn(r, 0, 0, 1)
}

func (d *density) join(r *rhythm, known bool, now msec) {
	if known {
		d.hit(r, 1, now, now)
	} else {
		d.startWaiting(r, now, 1)
	}
}

func (*density) leave(*rhythm) {}

func (d *density) worth(r *rhythm, now msec) float64 {
	bin := ageBin(now - r.used)
	worth := &r.worth
	if r.returns == 0 && r.burst < exactBursts {
		worth = &d.newWorths[r.burst][bin]
	} else if int(r.worthBin) != bin {
		r.worth, r.worthBin = 0, uint8(bin)
	}
	if *worth == 0 {
		*worth = d.bestDensity(r, bin)
	}
	// Of equals, the one that has waited longest goes first.
	wait := now - r.used
	if wait >= 2048 {
		wait = now&^1023 - r.used&^1023
	}
	return float64(*worth) * (1 - float64(wait)/1e12)
}

// bestDensity is the most hits per millisecond of space that keeping an entry
// from the bin first onward can earn, over every time at which it could go.
func (d *density) bestDensity(r *rhythm, first int) float32 {
	var best, space float32
	waiting, share := float32(1), float32(0.5) // half of the present bin is left
	for bin := first; bin <= max(first, d.lastBin); bin++ {
		h := max(hazard(d.factors(r, bin)), minHazard) * share
		waiting /= 1 + h + h*h/2
		space += waiting * (1 + h/2) * share * float32(binWidth(bin))
		best = max(best, (1-waiting)/space)
		if best*space > 1 || waiting < 0.02 {
			break
		}
		share = 1
	}
	return best
}

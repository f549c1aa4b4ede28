package sim

import (
	"math"
	"math/bits"
	"math/rand/v2"
)

// This file is the twin of ovs-patches/src/policies/ofproto/retention-hazard.[ch], whose
// comments explain the method. Change them together.

const (
	stepsInBin = 4
	bins       = 32 // their numbers wrap
	binsInBand = 4
	bands      = bins / binsInBand

	exactCounts   = 16
	countClasses  = exactCounts + 4
	burstLevels   = 5
	maxReturns    = 15
	returnClasses = 4
	returnLevels  = 5
	maxOffset     = 12
	offsets       = 2*maxOffset + 1
	echoes        = 16
	trends        = 5

	gapWeight   = 0.3
	priorHazard = 0.1
	priorWeight = 8
	maxEvidence = 1000
	minHazard   = 1.0 / maxEvidence
)

// stepOf returns the step that a wait falls in. There are eight to each doubling.
func stepOf(wait units) int {
	x := uint64(min(max(wait, 0), math.MaxUint32)) + 8
	shift := bits.Len64(x) - 4
	return 8*shift + int(x>>shift&7)
}

func stepStart(step int) units { return units(8+step%8)<<(step/8) - 8 }

// rhythm is what is known of a flow. Counts saturate, and times are in steps.
type rhythm struct {
	gaps   uint32 // a bit for each bin in which it has lately returned
	traits traits

	packets, burst, lastBurst, returns uint8
	lastGap, meanGap                   uint8
	pace                               uint8 // between its latest packets; 0 if unknown
}

func (r *rhythm) noteReturn(gap units, rng *rand.Rand) {
	weight := max(gapWeight, 1/float64(r.returns+1))
	mean := float64(stepStart(int(r.meanGap))+stepStart(int(r.meanGap)+1)) / 2
	r.meanGap = uint8(stepOf(units(mean + weight*(float64(gap)-mean))))
	r.lastGap = uint8(stepOf(gap))
	r.gaps = r.gaps&^(1<<rng.IntN(bins)) | 1<<(r.lastGap/stepsInBin%bins)
	r.returns = min(r.returns+1, maxReturns)
	r.lastBurst, r.burst = r.burst, 0
}

func (r *rhythm) count(packets uint32, pace units) {
	r.packets += uint8(min(packets, uint32(math.MaxUint8-r.packets)))
	r.burst += uint8(min(packets, uint32(math.MaxUint8-r.burst)))
	r.pace = uint8(max(1, stepOf(pace)))
}

// trend says how the present burst compares with the one before.
func (r *rhythm) trend() int {
	switch {
	case r.returns == 0:
		return 0
	case r.burst < r.lastBurst:
		return 1
	case r.burst > r.lastBurst:
		return 2
	case r.burst > 1:
		return 3
	}
	return 4
}

// echo says whether the flow has returned in, next to or beyond a bin.
func (r *rhythm) echo(bin int) int {
	around := uint16(bits.RotateLeft32(r.gaps, 1-bin))
	return int(around&7 | min(around>>3, 1)<<3)
}

func countClass(n uint8) int {
	if n < exactCounts {
		return int(n)
	}
	return exactCounts + bits.Len8(n/exactCounts) - 1
}

func offset(bin int, step uint8) int {
	return maxOffset + min(max(bin-int(step)/stepsInBin, -maxOffset), maxOffset)
}

// factor is one term of the hazard: hits seen, over hits that the others expect.
type factor struct{ hits, expected float32 }

type factors [6]*factor

func (fs *factors) product() float32 {
	hits, expected := float32(1), float32(1)
	for _, f := range fs {
		hits *= f.hits + priorWeight
		expected *= f.expected + priorWeight
	}
	return hits / expected
}

func (fs *factors) learn(hits, expected float32) {
	for _, f := range fs {
		f.expected += expected * (f.expected + priorWeight) / (f.hits + priorWeight)
		f.hits += hits
		if f.hits+f.expected > maxEvidence {
			f.hits /= 2
			f.expected /= 2
		}
	}
}

// hazard learns the rate at which waiting flows get their next packet.
type hazard struct {
	classBand                    [returnClasses][countClasses][bands]factor
	packets                      [countClasses][bands]factor
	trend                        [trends][bands]factor
	source, destination, service [traitValues][bands]factor

	wait     [bins]factor
	classBin [returnClasses][countClasses][bins]factor
	echo     [returnLevels][echoes]factor
	lastGap  [returnClasses][offsets]factor
	meanGap  [returnLevels][offsets]factor
	pace     [burstLevels + 1][offsets]factor
}

func (h *hazard) findBandFactors(r *rhythm, bin int, fs *factors) {
	band, burst := uint(bin)%bins/binsInBand, countClass(r.burst)
	fs[0] = &h.classBand[min(r.returns, returnClasses-1)][burst][band]
	fs[1] = &h.packets[countClass(r.packets)][band]
	fs[2] = &h.trend[r.trend()][band]
	fs[3] = &h.source[r.traits.source][band]
	fs[4] = &h.destination[r.traits.destination][band]
	fs[5] = &h.service[(r.traits.service+uint16(burst))%traitValues][band]
}

func (h *hazard) findBinFactors(r *rhythm, bin int, fs *factors) {
	returns, level := min(r.returns, returnClasses-1), bits.Len8(r.returns)
	fs[0] = &h.wait[uint(bin)%bins]
	fs[1] = &h.classBin[returns][countClass(r.burst)][uint(bin)%bins]
	fs[2] = &h.echo[level][r.echo(bin)]
	fs[3], fs[4], fs[5] = &h.lastGap[0][0], &h.meanGap[0][0], &h.pace[0][0]
	if returns > 0 {
		fs[3], fs[4] = &h.lastGap[returns][offset(bin, r.lastGap)], &h.meanGap[level][offset(bin, r.meanGap)]
	}
	if r.pace > 0 {
		fs[5] = &h.pace[min(bits.Len8(r.burst|1), burstLevels)][offset(bin, r.pace)]
	}
}

func (h *hazard) learnBin(r *rhythm, bin int, steps, hits float32) {
	var ofBand, ofBin factors
	h.findBandFactors(r, bin, &ofBand)
	h.findBinFactors(r, bin, &ofBin)
	expected := min(priorHazard*steps/stepsInBin*ofBand.product()*ofBin.product(), priorWeight)
	ofBand.learn(hits, expected)
	ofBin.learn(hits, expected)
}

// learn counts a wait from one step to another, and the hit that may end it.
func (h *hazard) learn(r *rhythm, from, to int, hit bool) {
	bin := from / stepsInBin
	for ; bin < to/stepsInBin; bin++ {
		end := (bin + 1) * stepsInBin
		h.learnBin(r, bin, float32(end-from), 0)
		from = end
	}
	if hit {
		h.learnBin(r, bin, float32(to-from)+0.5, 1)
	} else if to > from {
		h.learnBin(r, bin, float32(to-from), 0)
	}
}

// density is the most hits per unit of time that keeping a flow from the bin
// first onward can earn, over every bin up to last at whose end it could go.
func (h *hazard) density(r *rhythm, first, last int) float32 {
	var (
		fs                     factors
		best, held, bandHazard float32
	)
	waiting, share := float32(1), float32(0.5) // half of the present bin is left
	for bin := first; bin <= last; bin++ {
		if bin == first || bin%binsInBand == 0 {
			h.findBandFactors(r, bin, &fs)
			bandHazard = priorHazard * fs.product()
		}
		h.findBinFactors(r, bin, &fs)
		x := min(max(bandHazard*fs.product(), minHazard), maxEvidence) * share
		waiting /= 1 + x + x*x/2
		held += waiting * (1 + x/2) * share * float32(units(stepsInBin)<<(bin/2))
		best = max(best, (1-waiting)/held)
		if best*held > 1 || waiting < 0.02 {
			break
		}
		share = 1
	}
	return best
}

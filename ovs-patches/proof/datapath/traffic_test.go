package datapath

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// pattern is when each flow of a population sends.
type pattern string

const (
	periodic pattern = "periodic" // once in each gap, each flow at its own moment
	together pattern = "together" // once in each gap, all within one second
	jittered pattern = "jittered" // after half a gap to one and a half
	bursty   pattern = "bursty"   // a train of packets, after exponential pauses
	oneOff   pattern = "one-off"  // one packet ever
	brief    pattern = "brief"    // one train ever
)

// population is a set of flows that behave alike.
type population struct {
	pattern     pattern
	flows       int
	gap         time.Duration
	from, until time.Duration
	// The flows are spread over the masks from firstMask to lastMask.
	firstMask, lastMask int
}

func (p population) String() string {
	text := fmt.Sprintf("%d %s flows from %v to %v, masks %d to %d", p.flows, p.pattern, p.from, p.until, p.firstMask, p.lastMask)
	if p.gap > 0 {
		text += fmt.Sprint(", gap ", p.gap)
	}
	return text
}

// times returns the moments at which one flow sends. Some may be past until.
func (p population) times(random *rand.Rand) []time.Duration {
	upTo := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
	var times []time.Duration
	visit := func(at time.Duration) {
		times = append(times, at)
		if p.pattern == bursty || p.pattern == brief {
			for range 1 + random.IntN(4) {
				at += upTo(400 * time.Millisecond)
				times = append(times, at)
			}
		}
	}
	first, pause := p.gap, func() time.Duration { return p.gap }
	switch p.pattern {
	case oneOff, brief:
		visit(p.from + upTo(p.until-p.from))
		return times
	case together:
		first = time.Second
	case jittered:
		pause = func() time.Duration { return p.gap/2 + upTo(p.gap) }
	case bursty:
		pause = func() time.Duration { return time.Duration(random.ExpFloat64() * float64(p.gap)) }
	}
	for at := p.from + upTo(first); at < p.until; at += pause() {
		visit(at)
	}
	return times
}

// packet belongs to a flow, which has a datapath flow of its own with the given mask.
type packet struct {
	at         time.Duration
	flow, mask int
}

// traffic is what a switch is offered in one run.
type traffic struct {
	populations []population
	limit       int           // flow-limit; 0 for the default
	changeGap   time.Duration // between flow-mods that touch no flow; 0 for none
	seed        uint64
}

func (tr traffic) length() time.Duration {
	return slices.MaxFunc(tr.populations, func(a, b population) int { return cmp.Compare(a.until, b.until) }).until
}

func (tr traffic) masks() int {
	return 1 + slices.MaxFunc(tr.populations, func(a, b population) int { return a.lastMask - b.lastMask }).lastMask
}

// packets returns the packets in order of time.
func (tr traffic) packets() []packet {
	random := rand.New(rand.NewPCG(tr.seed, 0))
	var packets []packet
	flow := 0
	for _, p := range tr.populations {
		for i := range p.flows {
			for _, at := range p.times(random) {
				if at < p.until {
					packets = append(packets, packet{at, flow, p.firstMask + i%(1+p.lastMask-p.firstMask)})
				}
			}
			flow++
		}
	}
	slices.SortStableFunc(packets, func(a, b packet) int { return cmp.Compare(a.at, b.at) })
	return packets
}

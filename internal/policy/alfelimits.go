package policy

// Constants of ALFE. The paper gives no value for MORE_TIMES or for the first
// alpha; the others are its own.
const (
	maxEvictions = 1<<5 - 1
	moreTimes    = 4
	firstAlpha   = 8
	sigma        = 2
	zeta         = 1
	edenShare    = 10 // the eden should see one rotation for this many elsewhere
)

// Segment is a part of ALFE's order of entries.
type Segment int

// The segments, from the next to be evicted to the safest.
const (
	MiceTomb Segment = iota
	RabbitSlam
	ElephantEden
)

// Evictions is ALFE's count of a flow's evictions.
type Evictions uint8

// After returns the count after one more eviction. That of a bursty flow, which
// had passed the slam by hits alone, counts several times.
func (e Evictions) After(bursty bool) Evictions {
	if bursty {
		return min(e+moreTimes, maxEvictions)
	}
	return min(e+1, maxEvictions)
}

// ALFELimits decides in which segment a flow starts, and adapts as in section
// III-C of Pan et al. It is the part of ALFE that does not depend on whether the
// order is that of a set of eight or of a whole table.
type ALFELimits struct {
	alpha, beta float64
	// Since the last Adapt:
	misses, edenRotations, otherRotations int
}

// NewALFELimits returns the limits of a table that has seen no flow.
func NewALFELimits() ALFELimits { return ALFELimits{alpha: firstAlpha, beta: zeta} }

// Miss counts a miss, and reports whether it is time to Adapt. With a second
// chance an idle elephant stays for 1.5 such periods on average, and that is to
// be sigma turnovers of the table.
func (l *ALFELimits) Miss(capacity int) (adapt bool) {
	l.misses++
	return 3*l.misses >= 2*sigma*capacity
}

// Start returns the segment in which a flow starts.
func (l *ALFELimits) Start(e Evictions) Segment {
	switch {
	case float64(e) < l.beta:
		return MiceTomb
	case float64(e) < l.alpha:
		return RabbitSlam
	}
	return ElephantEden
}

// Rotate counts an entry that has pushed others back in a segment.
func (l *ALFELimits) Rotate(s Segment) {
	if s == ElephantEden {
		l.edenRotations++
	} else {
		l.otherRotations++
	}
}

// Adapt sets the limits from the evictions of a sample of flows, which may be
// empty, and from whether the eden has room.
func (l *ALFELimits) Adapt(evictions, flows int, edenHasHole bool) {
	if flows > 0 {
		l.beta = (l.beta + float64(evictions)/float64(flows) + zeta) / 2
	}
	if edenHasHole {
		l.alpha--
	} else if l.edenRotations*edenShare > l.otherRotations {
		l.alpha++
	}
	l.alpha = min(max(l.alpha, l.beta), maxEvictions)
	l.misses, l.edenRotations, l.otherRotations = 0, 0, 0
}

package sim

// This file is the twin of ovs-patches/src/ofproto/retention-alfe.c, whose
// opening comment explains the method. Change them together.

// Places in the order, in eighths of the table from its tail.
const (
	tombHead    = 2
	slamMiddle  = 4
	slamHead    = 5
	edenHead    = 8
	edenTimeout = 16
)

const (
	maxEvictions = 1<<5 - 1
	moreTimes    = 4
	firstAlpha   = 8
	zeta         = 1
	edenShare    = 10
)

// standing is what ALFE knows of a flow.
type standing struct {
	due       int64 // the clock at which it reaches the tail
	evictions uint8
	inEden    bool
	bursty    bool
}

type alfe struct {
	size      int64 // of the table, and so of one eighth of it on the clock
	clock     int64 // goes forward by eight at each add
	elephants int64 // entries in the eden

	alpha, beta float64
	// Since alpha and beta were last set:
	adds, edenAdds, departures, departedEvictions int64
}

func newALFE(tableSize int) *alfe {
	return &alfe{size: int64(tableSize), alpha: firstAlpha, beta: zeta}
}

func (a *alfe) at(place int64) int64 { return a.clock + place*a.size }

func (a *alfe) edenHasHole() bool { return a.elephants*edenHead < (edenHead-slamHead)*a.size }

func (a *alfe) enterEden(st *standing) {
	st.inEden, st.due = true, a.at(edenTimeout)
	a.elephants++
}

func (a *alfe) leaveEden(st *standing) {
	if st.inEden {
		st.inEden = false
		a.elephants--
	}
}

func (a *alfe) join(st *standing, _ bool, _ msec) {
	a.clock += edenHead
	if a.adds++; 3*a.adds >= 4*a.size {
		a.adapt()
	}

	switch evictions := float64(st.evictions); {
	case evictions < a.beta:
		st.due = a.at(tombHead)
	case evictions < a.alpha:
		st.due = a.at(slamMiddle)
	case a.edenHasHole():
		a.enterEden(st)
	default:
		st.due = a.at(edenHead)
		a.edenAdds++
	}
}

func (a *alfe) hit(st *standing, packets uint32, _, _ msec) {
	if st.inEden {
		st.due = a.at(edenTimeout)
		return
	}
	st.due = min(max(st.due, a.at(tombHead))+int64(packets)*a.size, a.at(edenHead))
	if st.due > a.at(slamHead) {
		st.bursty = true
		if a.edenHasHole() {
			a.enterEden(st)
		}
	}
}

func (a *alfe) wait(st *standing, _ msec) {
	if st.due < a.clock {
		a.leaveEden(st)
	}
}

func (a *alfe) worth(st *standing, _ msec) float64 { return float64((st.due - a.clock) / a.size) }

func (a *alfe) leave(st *standing) {
	a.leaveEden(st)
	a.departures++
	a.departedEvictions += int64(st.evictions)
	times := uint8(1)
	if st.bursty {
		times = moreTimes
	}
	st.evictions, st.bursty = min(st.evictions+times, maxEvictions), false
}

func (a *alfe) adapt() {
	if a.departures > 0 {
		a.beta = (a.beta + float64(a.departedEvictions)/float64(a.departures) + zeta) / 2
	}
	if a.edenHasHole() {
		a.alpha--
	} else if a.edenAdds*edenShare > a.adds-a.edenAdds {
		a.alpha++
	}
	a.alpha = min(max(a.alpha, a.beta), maxEvictions)
	a.adds, a.edenAdds, a.departures, a.departedEvictions = 0, 0, 0, 0
}

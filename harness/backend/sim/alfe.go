package sim

import "ovs-lru/internal/policy"

// This file is the twin of ovs-patches/src/policies/ofproto/retention-alfe.c, whose
// opening comment explains the method. Change them together.

// Places in the order, in eighths of the table from its tail.
const (
	tombHead    = 2
	slamMiddle  = 4
	slamHead    = 5
	edenHead    = 8
	edenTimeout = 16
)

// standing is what ALFE knows of a flow in the table.
type standing struct {
	due       int64 // the clock at which it reaches the tail
	evictions policy.Evictions
	inEden    bool
	bursty    bool
}

// alfe spreads the eight places of the paper's sets over a whole table.
type alfe struct {
	limits    policy.ALFELimits
	history   history[policy.Evictions]
	size      int64 // of the table, and so of one eighth of it on the clock
	clock     int64 // goes forward by eight at each add
	elephants int64 // entries in the eden

	departures, departedEvictions int // since the limits were last set
}

func init() { addTwin("alfe", newALFE) }

func newALFE(tableSize int) model[standing] {
	return &alfe{limits: policy.NewALFELimits(), history: newHistory[policy.Evictions](tableSize), size: int64(tableSize)}
}

func (*alfe) looksPerJoin() int    { return 0 }
func (*alfe) wantsSweep(msec) bool { return true }
func (*alfe) sweep(msec)           {}
func (*alfe) trusted() bool        { return true }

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

func (a *alfe) join(st *standing, flow uint32, _ traits, _ msec) {
	a.clock += edenHead
	if a.limits.Miss(int(a.size)) {
		a.limits.Adapt(a.departedEvictions, a.departures, a.edenHasHole())
		a.departures, a.departedEvictions = 0, 0
	}

	evictions, _ := a.history.take(flow)
	*st = standing{evictions: evictions}
	segment := a.limits.Start(evictions)
	switch {
	case segment == policy.MiceTomb:
		st.due = a.at(tombHead)
	case segment == policy.RabbitSlam:
		st.due = a.at(slamMiddle)
	case a.edenHasHole():
		a.enterEden(st)
		return
	default:
		st.due = a.at(edenHead)
	}
	a.limits.Rotate(segment)
}

func (a *alfe) look(st *standing, packets uint32, _, _ msec) {
	switch {
	case packets == 0:
		if st.due < a.clock {
			a.leaveEden(st)
		}
	case st.inEden:
		st.due = a.at(edenTimeout)
	default:
		st.due = min(max(st.due, a.at(tombHead))+int64(packets)*a.size, a.at(edenHead))
		if st.due > a.at(slamHead) {
			st.bursty = true
			if a.edenHasHole() {
				a.enterEden(st)
			}
		}
	}
}

func (a *alfe) worth(st *standing, _ msec) float64 { return float64((st.due - a.clock) / a.size) }

func (a *alfe) leave(st *standing, flow uint32, _ bool, _ msec) {
	a.leaveEden(st)
	a.departures++
	a.departedEvictions += int(st.evictions)
	a.history.put(flow, st.evictions.After(st.bursty))
}

package sim

import "math"

// This file is the twin of ovs-patches/src/datapath/ofproto/retention-datapath-worth.c,
// which gives the reasons. All the flows of the model have one mask.

const (
	returnCredit     = 4
	minAllowance     = 256
	liveShare        = 4
	worthMemory      = 300000 // ms
	horizonGaps      = 4
	departureHistory = 1 << 18
)

// merit is what is known of one flow's worth. It outlasts the flow's stay in the
// datapath, until another departure takes its place in the history.
type merit struct {
	returned bool // ever
	kept     bool // in its present pause
}

// worth learns whether the flows that pause come back.
type worth struct {
	paused, newcomers int // flows that are kept in a pause, and in their first one
	debt, longestGap  float64
	departures        []uint32 // by slot: one more than the last flow to leave

	allowance, onTrust int
	bankrupt           bool // the newcomers should go
	horizon            msec // flows idle for longer should go
}

func newWorth() worth { return worth{allowance: minAllowance, horizon: never} }

func (w *worth) endPause(m *merit) {
	if m.kept {
		w.paused--
		if !m.returned {
			w.newcomers--
		}
	}
	m.kept = false
}

// comeBack notes a packet that ends a pause.
func (w *worth) comeBack(m *merit, gap msec) {
	w.endPause(m)
	if !m.returned {
		w.debt, m.returned = max(0, w.debt-returnCredit), true
	}
	w.longestGap = max(w.longestGap, float64(gap))
}

func (w *worth) remembers(flow uint32) bool {
	return w.departures != nil && w.departures[scatter(uint64(flow))%departureHistory] == flow+1
}

// pause reports whether a flow that has passed max-idle is to be kept.
func (w *worth) pause(m *merit) bool {
	if m.kept = m.returned || w.debt < returnCredit; !m.kept && w.debt < float64(w.allowance) && w.onTrust < w.allowance {
		m.kept = true
		w.onTrust++
	}
	if !m.returned {
		w.debt++
	}
	if m.kept {
		w.paused++
		if !m.returned {
			w.newcomers++
		}
	}
	return m.kept
}

func (w *worth) leave(flow uint32, m *merit) {
	if w.departures == nil {
		w.departures = make([]uint32, departureHistory)
	}
	w.departures[scatter(uint64(flow))%departureHistory] = flow + 1
	w.endPause(m)
}

// review updates the verdicts, at the end of a round.
func (w *worth) review(live int, elapsed msec) {
	decay := math.Exp(-float64(elapsed) / worthMemory)
	w.allowance = max(minAllowance, live/liveShare)
	most := float64(2*w.allowance + w.newcomers)
	w.debt = min(w.debt*decay, most)
	w.bankrupt = w.debt >= most || w.bankrupt && w.debt >= float64(w.allowance)
	w.onTrust = min(int(w.debt), w.newcomers)

	w.longestGap *= decay
	if w.horizon = never; w.paused > w.allowance && w.longestGap > 0 {
		w.horizon = msec(horizonGaps * w.longestGap)
	}
}

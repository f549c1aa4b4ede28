package sim

import (
	"cmp"
	"math"
	"slices"
)

// This file is the twin of ovs-patches/src/datapath/ofproto/retention-datapath-ledger.c,
// which gives the reasons.

const (
	candidatesPerVictim = 8
	minCandidates       = 4096
	secondPacketCredit  = 4
)

// ledger holds the state of each flow of a retaining datapath.
type ledger struct {
	maxIdle  msec
	maxPause msec // retain-datapath-max-idle
	worth    worth
	ranker   flowRanker // nil for LRU

	entries               []ledgerEntry // by flow
	fresh, live, retained []uint32      // oldest first; no round has seen the fresh ones
	oneOffs               float64       // flows lately given up for room that had only one packet

	candidates []candidate
}

type ledgerEntry struct {
	datapathFlow
	merit
	seen     msec // its last packet as of the last round, or its installation
	gap      msec // between its last two packets, as the rounds saw them; 0 if it has had one
	nextLook msec
}

func (l *ledger) lookup(flow uint32, now msec) bool {
	l.entries = grown(l.entries, flow)
	e := &l.entries[flow]
	if e.installed {
		e.used = now
		e.packets++
	}
	return e.installed
}

func (l *ledger) setGap(e *ledgerEntry, gap msec) {
	if gap > 0 {
		if e.gap == 0 {
			l.oneOffs = max(0, l.oneOffs-secondPacketCredit)
		}
		e.gap = gap
	}
}

func (l *ledger) install(flow uint32, now msec) {
	e := &l.entries[flow]
	gap, returned := now-e.used, e.returned
	*e = ledgerEntry{datapathFlow: datapathFlow{installed: true, used: now}, seen: now}
	if l.worth.remembers(flow) && gap <= l.maxPause {
		if e.returned = returned; gap > l.maxIdle {
			l.worth.comeBack(&e.merit, gap)
		}
		l.setGap(e, gap)
	}
	if l.ranker != nil {
		l.ranker.join(flow, now)
	}
	l.fresh = append(l.fresh, flow)
}

func (l *ledger) remove(flow uint32, forRoom bool, now msec) {
	e := &l.entries[flow]
	if e.installed = false; forRoom && e.gap == 0 {
		l.oneOffs++
	}
	if l.ranker != nil {
		l.ranker.leave(flow, forRoom, now)
	}
	l.worth.leave(flow, &e.merit)
}

// see takes in a flow's packets since the last round.
func (l *ledger) see(flow uint32, now msec) {
	const lookShare = 8
	e := &l.entries[flow]
	if e.packets > 0 {
		if l.setGap(e, e.used-e.seen); e.kept {
			l.worth.comeBack(&e.merit, e.used-e.seen)
		}
	}
	if l.ranker != nil && (e.packets > 0 || now >= e.nextLook) {
		l.ranker.look(flow, e.packets, e.used, now)
		e.nextLook = now + (now-e.used)/lookShare
	}
	e.packets, e.seen = 0, e.used
}

// stays judges a flow that is past max-idle.
func (l *ledger) stays(e *ledgerEntry, now msec) bool {
	if !e.kept && !l.worth.pause(&e.merit) {
		return false
	}
	return now-e.used <= min(l.maxPause, l.worth.horizon) && (e.returned || !l.worth.bankrupt)
}

// dump visits each flow, and returns how many live ones are not busy.
func (l *ledger) dump(now msec) (quiet int) {
	// visit keeps in flows those whose state is unchanged, and returns the others.
	visit := func(flows *[]uint32, wereLive bool) (moved []uint32) {
		*flows = slices.DeleteFunc(*flows, func(flow uint32) bool {
			l.see(flow, now)
			e := &l.entries[flow]
			live := now-e.used <= l.maxIdle
			if !live && !l.stays(e, now) {
				l.remove(flow, false, now)
				return true
			}
			if live && now-e.used > crowdedIdle {
				quiet++
			}
			if live != wereLive {
				moved = append(moved, flow)
			}
			return live != wereLive
		})
		return moved
	}
	l.live, l.fresh = append(l.live, l.fresh...), l.fresh[:0]
	woken := visit(&l.retained, false)
	l.retained = append(l.retained, visit(&l.live, true)...)
	l.live = append(l.live, woken...)
	return quiet
}

// expectedWait is the time that a flow is expected to hold its place for each hit.
func (e *ledgerEntry) expectedWait(now msec) float64 {
	idle := float64(now - e.used)
	if e.gap == 0 {
		return idle
	}
	return max(idle, math.Exp2(math.Ceil(3*math.Log2(1.1*float64(e.gap)))/3))
}

// singles counts the live flows that have had one packet.
func (l *ledger) singles() (n int) {
	for _, flow := range l.live {
		if l.entries[flow].gap == 0 {
			n++
		}
	}
	return n
}

func (l *ledger) flooded(limit int) bool { return l.oneOffs > float64(limit-l.singles()) }

// candidate is a flow that may be given up.
type candidate struct {
	index, class int // class 0 is part of a flood, 1 is quiet and 2 is busy
	worth, wait  float64
}

// giveUp deletes the n flows that the policy values least, among the first most
// of flows. It returns the others.
func (l *ledger) giveUp(flows []uint32, n, most int, forRoom bool, limit int, now msec) []uint32 {
	if n <= 0 {
		return flows
	}
	l.candidates = l.candidates[:0]
	flood := l.flooded(limit)
	ranked := l.ranker != nil && l.ranker.trusted()
	for i, flow := range flows[:min(most, len(flows))] {
		e := &l.entries[flow]
		c := candidate{index: i, class: 1, wait: e.expectedWait(now)}
		if flood && e.gap == 0 {
			c.class = 0
		} else if now-e.used <= crowdedIdle {
			c.class = 2
		}
		if ranked {
			c.worth = l.ranker.worth(flow, now)
		}
		l.candidates = append(l.candidates, c)
	}
	slices.SortFunc(l.candidates, func(a, b candidate) int {
		return cmp.Or(a.class-b.class, cmp.Compare(a.worth, b.worth), cmp.Compare(b.wait, a.wait), b.index-a.index)
	})
	for _, victim := range l.candidates[:n] {
		l.remove(flows[victim.index], forRoom, now)
	}
	return slices.DeleteFunc(flows, func(flow uint32) bool { return !l.entries[flow].installed })
}

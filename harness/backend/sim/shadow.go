package sim

import (
	"math"
	"slices"
)

// This file is the twin of ovs-patches/src/policies/ofproto/retention-shadow.[ch], whose
// comments explain the method. Change them together.

const (
	shadowEpochs       = 32
	epochsPerTurnover  = shadowEpochs / 2
	updatesPerTurnover = 64

	newestShare    = 8 // of the flows
	usualTurnovers = 4
	silentShare    = 4 // of the reach

	memoryTurnovers = 8
	minMemory       = 8192 // misses
	leadTolerance   = 0.005
	leadDeviations  = 2

	// unavoidable is the wait before a miss that no policy could have saved.
	unavoidable units = math.MaxInt64
)

// epoch counts the flows that were last used from its start until the next's.
type epoch struct {
	start units
	flows int
}

// shadow estimates what LRU would do in place of another policy.
type shadow struct {
	size  int   // flows in the table
	reach units // how long ago the last flow that LRU would hold was used

	usualReach  units // as reach, but slow to shrink
	newestReach units // as reach, for only the flows that were used last

	updated units   // when the reaches were worked out
	heard   units   // when hits were last reported
	epochs  []epoch // oldest first
	uses    int     // since they were worked out
	unseen  float64 // wins that are probably yet to be seen

	misses, wins, losses float64 // the past fades
}

func (s *shadow) epochOf(used units) *epoch {
	i := len(s.epochs) - 1
	for i > 0 && s.epochs[i].start > used {
		i--
	}
	return &s.epochs[i]
}

// freeEpoch drops the oldest epoch if it is empty or well out of reach, and
// otherwise joins the two smallest neighbours.
func (s *shadow) freeEpoch() {
	e, later, gone := s.epochs, 0, 0
	for _, each := range e[1:] {
		later += each.flows
	}
	if e[0].flows > 0 && later < s.size+s.size/4 {
		gone = 1
		for i := 2; i < len(e)-1; i++ {
			if e[i-1].flows+e[i].flows < e[gone-1].flows+e[gone].flows {
				gone = i
			}
		}
		e[gone-1].flows += e[gone].flows
	}
	s.epochs = slices.Delete(e, gone, gone+1)
}

// reachOf returns the reach of LRU in a table with so much room.
func (s *shadow) reachOf(room float64, now units) units {
	end := now
	for _, e := range slices.Backward(s.epochs) {
		flows := float64(e.flows)
		if flows > 0 && flows >= room {
			end -= units(float64(end-e.start) * room / flows)
			break
		}
		room, end = room-flows, e.start
	}
	return now - end
}

func (s *shadow) update(now units) {
	s.reach = s.reachOf(float64(s.size)-min(s.unseen, float64(s.size/2)), now)
	s.newestReach = s.reachOf(float64(s.size)/newestShare, now)
	s.usualReach = max(s.reach, s.usualReach-(now-s.updated))
	s.updated, s.uses = now, 0
}

// silent reports whether no hit has been reported for a good part of the reach.
func (s *shadow) silent(now units) bool { return now-s.heard > s.reach/silentShare }

func (s *shadow) forget(used units) {
	if len(s.epochs) > 0 && used >= s.epochs[0].start {
		e := s.epochOf(used)
		e.flows = max(e.flows-1, 0)
	}
}

func (s *shadow) use(used, now units) {
	if len(s.epochs) == 0 {
		s.epochs = append(s.epochs, epoch{start: used})
	}
	s.epochOf(used).flows++
	if newest := s.epochs[len(s.epochs)-1]; newest.flows > s.size/epochsPerTurnover && now > newest.start {
		if len(s.epochs) == shadowEpochs {
			s.freeEpoch()
		}
		s.epochs = append(s.epochs, epoch{start: now})
	}
	if s.uses++; s.uses > s.size/updatesPerTurnover {
		s.update(now)
	}
}

func (s *shadow) countLRUMiss() { s.unseen -= s.unseen / float64(max(s.size, 1)) }

// hit scores a hit that ended a wait, and was seen only after a delay.
func (s *shadow) hit(wait, delay units) {
	if wait > s.reach {
		s.wins++
		s.unseen += float64(delay) / float64(s.reach+1)
		s.countLRUMiss()
	}
}

func (s *shadow) miss(wait, now units) {
	s.usualReach -= s.usualReach / units(usualTurnovers*max(s.size, 1))
	kept := 1 - 1/float64(max(memoryTurnovers*s.size, minMemory))
	s.misses, s.wins, s.losses = s.misses*kept+1, s.wins*kept, s.losses*kept
	if wait < s.reach {
		s.losses += float64(s.reach) / float64(s.reach+silentShare*(now-s.heard))
	} else {
		s.countLRUMiss()
	}
}

// ahead reports whether LRU would lately have missed clearly less often.
func (s *shadow) ahead() bool {
	return s.losses-s.wins-leadTolerance*s.misses > leadDeviations*math.Sqrt(s.wins+s.losses)
}

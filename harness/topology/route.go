package topology

import (
	"math"
	"slices"
	"time"
)

// Routing names a way to choose paths.
type Routing string

// The routings.
const (
	// Shortest takes the path of fewest hops.
	Shortest Routing = "shortest"
	// Vacancy takes, of the paths of fewest hops, the one with the emptiest
	// tables (Kim et al., section IV-B).
	Vacancy Routing = "vacancy"
)

// VacancyPeriod is how often vacancy routing reads the switches.
const VacancyPeriod = time.Second

const unreachable = -1

// Routes holds the next hop between every two switches.
type Routes struct {
	next [][]int // by destination, then by present switch
}

// Next returns the switch that follows from on the way to to, or to itself.
func (r Routes) Next(from, to int) int { return r.next[to][from] }

// Routes runs Dijkstra's algorithm towards every switch. vacancy holds the
// percentage of each switch's table that no active entry uses, or is nil for
// plain shortest paths. Ties go to the link that is listed first.
//
// A link weighs one hop plus the fullness of the table that it leads to. A hop
// outweighs any sum of fullness, so every next hop is nearer the destination,
// and entries installed under different vacancies never form a loop.
func (t *Topology) Routes(vacancy []int) Routes {
	const hop = 100 * MaxSwitches
	weight := slices.Repeat([]int{hop}, len(t.Switches))
	for i, v := range vacancy {
		weight[i] += 100 - min(max(v, 0), 100)
	}
	r := Routes{next: make([][]int, len(t.Switches))}
	for to := range r.next {
		r.next[to] = t.nextHops(to, weight)
	}
	return r
}

func (t *Topology) nextHops(to int, weight []int) []int {
	n := len(t.Switches)
	distance := slices.Repeat([]int{math.MaxInt}, n)
	next := slices.Repeat([]int{unreachable}, n)
	distance[to] = 0
	for {
		s := unreachable
		for i, d := range distance {
			if next[i] == unreachable && d < math.MaxInt && (s == unreachable || d < distance[s]) {
				s = i
			}
		}
		if s == unreachable {
			return next
		}
		next[s] = s
		for _, p := range slices.Backward(t.peers[s]) {
			if next[p] == unreachable {
				distance[p] = min(distance[p], distance[s]+weight[s])
			} else if distance[p]+weight[p] == distance[s] {
				next[s] = p
			}
		}
	}
}

// Package model predicts table misses by equations (10) to (18) of Kim et al.
// (2017). It describes the steady state: a cold start adds up to one miss a flow.
package model

import (
	"math"

	"gonum.org/v1/gonum/mathext"
)

// Switch is a flow table under the paper's traffic.
type Switch struct {
	Pairs   int     // PACKET_TOTAL: the ordered pairs of hosts whose packets pass
	P       float64 // equation (9); above 0 and at most 1
	Timeout int     // the idle timeout in seconds; at least 1
}

// silence is (1−P)^seconds, the chance that a pair starts no flow for so long.
// It stays exact where 1−P would round to 1.
func (s Switch) silence(seconds float64) float64 { return math.Exp(seconds * math.Log1p(-s.P)) }

// lastFlow sums P(1−P)^i over from ≤ i < to: the chance that a pair's last
// flow was that many seconds ago.
func (s Switch) lastFlow(from, to float64) float64 {
	return -math.Expm1((to-from)*math.Log1p(-s.P)) * s.silence(from)
}

// existing is equation (10): the chance that a pair has an active entry.
func (s Switch) existing() float64 { return -math.Expm1(float64(s.Timeout) * math.Log1p(-s.P)) }

// expiration is equation (11).
func (s Switch) expiration(j float64) float64 { return s.lastFlow(float64(s.Timeout), j+1) }

// inactive is equation (12): the chance that fewer than cacheSize other entries
// have expired since this one did. The binomial sum is an incomplete beta
// function, which has no term that could overflow.
func (s Switch) inactive(j float64, cacheSize int) float64 {
	others := s.Pairs - 1
	switch {
	case cacheSize == 0:
		return 0
	case cacheSize > others:
		return 1
	}
	return 1 - mathext.RegIncBeta(float64(cacheSize), float64(others-cacheSize+1), s.expiration(j))
}

// cached is equation (13). Its sum has about 1/P terms that matter, which is
// millions with 1,000 hosts. Equation (12) only falls as j grows, so a range of
// j is halved until the values at its ends pin its share down.
func (s Switch) cached(cacheSize int) float64 {
	const (
		tolerance = 1e-11 // for each range
		horizon   = 40    // times 1/P; the terms beyond add up to less than e^−40
	)
	var sum func(from, to, atFrom, atTo float64) float64
	sum = func(from, to, atFrom, atTo float64) float64 {
		weight, middle := s.lastFlow(from, to), math.Floor((from+to)/2)
		switch {
		case middle <= from || middle >= to:
			return weight * atFrom
		case weight*(atFrom-atTo) < tolerance:
			return weight * (atFrom + atTo) / 2
		}
		atMiddle := s.inactive(middle, cacheSize)
		return sum(from, middle, atFrom, atMiddle) + sum(middle, to, atMiddle, atTo)
	}
	from := float64(s.Timeout)
	to := from + math.Ceil(min(horizon/s.P, math.MaxFloat64/4))
	return sum(from, to, s.inactive(from, cacheSize), s.inactive(to, cacheSize))
}

// Misses returns the expected table misses a second when cacheSize inactive
// entries are kept: equation (18), which at 0 is equation (17).
func (s Switch) Misses(cacheSize int) float64 {
	if cacheSize >= s.Pairs {
		return 0
	}
	existence := s.existing() + s.cached(cacheSize) // (14)
	tableMiss := s.P * max(0, 1-existence)          // (15), (16)
	return tableMiss * float64(s.Pairs)             // (17), (18)
}

// Active returns the mean number of active entries. The equations assume that
// the table holds them all.
func (s Switch) Active() float64 { return float64(s.Pairs) * s.existing() }

// Vacancy returns the mean room that the active entries leave in a table. The
// paper has no equation for its variable cache size; this stands in for it.
func (s Switch) Vacancy(tableSize int) int { return max(0, tableSize-int(math.Round(s.Active()))) }

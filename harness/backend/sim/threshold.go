package sim

import "ovs-lru/harness/backend"

// threshold works out how many inactive entries a table may keep.
type threshold struct {
	weight float64
	max    int
	window int // in sweeps

	vacancies []int // of the latest sweeps, oldest first
	sum       int
	unchanged int // sweeps for which the vacancy has stayed the same
}

func newThreshold(r backend.Retain) threshold {
	return threshold{weight: r.Weight, max: r.Max, window: max(int(msec(r.Window.Milliseconds())/sweepPeriod), 1)}
}

// update takes the vacancy at a sweep, and returns the threshold.
func (t *threshold) update(vacancy int) int {
	if n := len(t.vacancies); n == 0 || t.vacancies[n-1] != vacancy {
		t.unchanged = 0
	}
	t.unchanged++
	t.vacancies = append(t.vacancies, vacancy)
	t.sum += vacancy
	if len(t.vacancies) > t.window {
		t.sum -= t.vacancies[0]
		t.vacancies = t.vacancies[1:]
	}

	limit := int(t.weight * float64(t.sum) / float64(len(t.vacancies)))
	if t.max != backend.NoMax {
		limit = min(limit, t.max)
	}
	return limit
}

// settled reports whether further updates with the same vacancy change nothing.
func (t *threshold) settled() bool { return t.unchanged >= t.window }

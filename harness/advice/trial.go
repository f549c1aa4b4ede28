package advice

import (
	"slices"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/workload"
)

// The schemes that both caches have.
const (
	stock   = "stock"
	lru     = "lru"
	density = "density"
)

// trial runs schemes on one cache.
type trial struct {
	workload workload.Workload
	backend  backend.Backend
	base     backend.Settings
	parse    func(...string) ([]backend.Scheme, error)
	run      Runner
	last     backend.Result
	every    int // if above 1, the runs are on one flow in so many, and their figures are scaled up
}

// forCurves returns a trial that is quick however many flows there are.
func (t trial) forCurves(sizes []int) *trial {
	if t.every = sampleEvery(sizes); t.every > 1 {
		t.workload = sample{t.workload, uint32(t.every)}
	}
	return &t
}

// sampleEvery takes rising sizes, of which the last holds every flow.
func sampleEvery(sizes []int) int { return (sizes[len(sizes)-1] + sampleFlows - 1) / sampleFlows }

// measure returns a figure for each scheme at each size. Their savings are
// against the first scheme.
func (t *trial) measure(sizes []int, names ...string) ([]Figure, error) {
	schemes, err := t.parse(names...)
	if err != nil {
		return nil, err
	}
	every := max(t.every, 1)
	var jobs []experiment.Job
	for _, size := range sizes {
		for _, scheme := range schemes {
			s := t.base
			s.TableSize, s.Scheme = (size+every-1)/every, scheme
			jobs = append(jobs, experiment.Job{Workload: t.workload, Settings: s})
		}
	}
	outcomes, err := t.run(t.backend, jobs)
	if err != nil {
		return nil, err
	}
	figures := make([]Figure, len(outcomes))
	for i, o := range outcomes {
		t.last = o.Result
		figures[i] = Figure{Scheme: o.Result.Scheme, Size: sizes[i/len(schemes)], Misses: o.Result.Misses * int64(every), MaxIdle: o.Result.MaxIdle}
		figures[i] = figures[i].against(figures[i-i%len(schemes)])
	}
	return figures, nil
}

// against returns f with its saving over base.
func (f Figure) against(base Figure) Figure {
	f.Saving = float64(base.Misses-f.Misses) / float64(max(base.Misses, 1))
	return f
}

// only returns the figures of one scheme.
func only(figures []Figure, scheme string) []Figure {
	return slices.DeleteFunc(slices.Clone(figures), func(f Figure) bool { return f.Scheme != scheme })
}

// flattening returns about the least size at which a scheme has 95% of the gain
// that it has at the curve's end, or is within 1% of the misses there.
func (t *trial) flattening(curve []Figure, scheme string) (int, error) {
	points, stocks := only(curve, scheme), only(curve, stock)
	floor := points[len(points)-1].Misses
	enough := floor + max((stocks[len(stocks)-1].Misses-floor)/20, floor/100)

	i := slices.IndexFunc(points, func(f Figure) bool { return f.Misses <= enough })
	low, high := 0, points[i].Size
	if i > 0 {
		low = points[i-1].Size
	}
	step := max(high/10, 1) // sizes are 1, 2 or 5 times a power of ten, so these stay round
	for high-low > step {
		middle := low + (high-low)/step/2*step
		middle = max(middle, low+step)
		figures, err := t.measure([]int{middle}, scheme)
		switch {
		case err != nil:
			return 0, err
		case figures[0].Misses <= enough:
			high = middle
		default:
			low = middle
		}
	}
	return high, nil
}

// Package rules repeats the simulations of Sheu and Chuo (2016), figures 7 to
// 12, on the code that ovs-rule-cache runs.
package rules

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"ovs-lru/rulecache/depgraph"
	"ovs-lru/rulecache/rulegen"
	"ovs-lru/rulecache/ruleset"
	"ovs-lru/rulecache/selection"
)

// Settings are those that the figures share. Their JSON names are public.
type Settings struct {
	Capacity    int    `json:"capacity"`
	RealEntries bool   `json:"real_entries"` // count flow entries, not rules
	Packets     int    `json:"packets"`      // of the trace to which spatial locality is added
	Seed        uint64 `json:"seed"`
	Repeat      int    `json:"repeat"` // of generated traffic
}

// The paper's parameters, where a figure does not vary them.
const (
	PaperCapacity = 2000
	PaperPackets  = 10_000

	paperSL     = 20
	paperWindow = 4000
)

// traceScale is how many times longer a trace that weighs rules is than one
// that is replayed.
const traceScale = 10

// A Row is the hit ratios of some algorithms at one point. Its JSON names are public.
type Row struct {
	X         int       `json:"x,omitempty"`        // in a figure
	Set       string    `json:"set,omitempty"`      // in a table
	HitRatios []float64 `json:"hit_ratios"`         // by algorithm: the mean over sets or repeats
	StdDevs   []float64 `json:"std_devs,omitempty"` // over repeats

	samples [][]float64
}

// A Figure is one experiment. Its JSON names are public.
type Figure struct {
	Name       string   `json:"name"`
	Algorithms []string `json:"algorithms"`
	Rows       []*Row   `json:"rows"`

	repeated bool // its samples are repeats, not sets
}

// SetInfo describes a rule set, as the paper's table II does.
type SetInfo struct {
	Name    string   `json:"name"`
	Rules   int      `json:"rules"`
	Entries int      `json:"entries"`
	Edges   int      `json:"edges"`
	Notes   []string `json:"notes,omitempty"`
}

// Results are all that Measure finds.
type Results struct {
	Settings Settings  `json:"settings"`
	Sets     []SetInfo `json:"sets"`
	Figures  []*Figure `json:"figures"`
}

// The names of the figures.
const (
	byVolume         = "figure-7"
	bySize           = "figure-8"
	byK3             = "figure-9"
	byLocality       = "figure-10"
	replaceBySize    = "figure-11"
	byWindow         = "figure-12"
	fieldSpacePerSet = "selection-field-space"
	tracePerSet      = "selection-trace"
	replacePerSet    = "replacement"
)

// A study is the list of simulations behind all figures.
type study struct {
	Results
	subjects []*subject
	tasks    []func()
}

// Measure runs the simulations. Figures 10 to 12 use the first of sets.
func Measure(ctx context.Context, sets []Set, settings Settings, progress func(done float64)) (*Results, error) {
	s := &study{Results: Results{Settings: settings}}
	counting := depgraph.ByRule
	if settings.RealEntries {
		counting = depgraph.ByEntry
	}
	for _, set := range sets {
		subject, err := newSubject(set, counting)
		if err != nil {
			return nil, err
		}
		s.subjects = append(s.subjects, subject)
		s.Sets = append(s.Sets, SetInfo{set.Name, len(set.Policy.Rules), len(set.Policy.Entries), subject.edges(), subject.notes()})
	}
	s.planSelection()
	s.planReplacement()
	if err := s.run(ctx, progress); err != nil {
		return nil, err
	}
	for _, f := range s.Figures {
		f.average()
	}
	return &s.Results, nil
}

func (s *study) run(ctx context.Context, progress func(done float64)) error {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, task := range s.tasks {
		progress(float64(i) / float64(len(s.tasks)))
		group.Go(func() error {
			if ctx.Err() == nil {
				task()
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

func (f *Figure) average() {
	for _, row := range f.Rows {
		for algorithm := range f.Algorithms {
			var values []float64
			for _, sample := range row.samples {
				values = append(values, sample[algorithm])
			}
			row.HitRatios = append(row.HitRatios, stat.Mean(values, nil))
			if f.repeated && len(values) > 1 {
				row.StdDevs = append(row.StdDevs, stat.StdDev(values, nil))
			}
		}
	}
}

func (s *study) figure(name string, algorithms []string, repeated bool) *Figure {
	f := &Figure{Name: name, Algorithms: algorithms, repeated: repeated}
	s.Figures = append(s.Figures, f)
	return f
}

// addRow adds to f a row that is the mean of n samples.
func (s *study) addRow(f *Figure, row Row, n int, sample func(i int) []float64) {
	row.samples = make([][]float64, n)
	f.Rows = append(f.Rows, &row)
	for i := range n {
		s.tasks = append(s.tasks, func() { row.samples[i] = sample(i) })
	}
}

// sizes returns the capacities of figures 8 and 11: 500 to 3,000 for the paper's.
func (s *study) sizes() []int {
	var sizes []int
	for quarters := 1; quarters <= 6; quarters++ {
		sizes = append(sizes, max(1, s.Settings.Capacity*quarters/4))
	}
	return slices.Compact(sizes)
}

// random returns the generator for one use in one repeat.
func (s *study) random(repeat int, use uint64) *rand.Rand {
	return rand.New(rand.NewPCG(s.Settings.Seed+uint64(repeat), use))
}

// Uses of randomness.
const (
	forTraffic = iota
	forOrder
)

func (s *study) planSelection() {
	capacity := s.Settings.Capacity
	overSets := func(f *Figure, x, volume int, sample func(*subject, ruleset.Weights) []float64) {
		s.addRow(f, Row{X: x}, len(s.subjects), func(i int) []float64 {
			return sample(s.subjects[i], s.subjects[i].Policy.FieldSpaceWeights(float64(volume)))
		})
	}
	f := s.figure(byVolume, selectors, false)
	for _, volume := range []int{10, 100, 1000, 10_000, 100_000} {
		overSets(f, volume, volume, func(set *subject, w ruleset.Weights) []float64 { return set.selectAll(w, capacity) })
	}
	f = s.figure(bySize, selectors, false)
	for _, size := range s.sizes() {
		overSets(f, size, ruleset.DefaultVolume, func(set *subject, w ruleset.Weights) []float64 { return set.selectAll(w, size) })
	}
	f = s.figure(byK3, selectors[:2], false)
	for _, k3 := range []int{1, 10, 100, 500, 2000} {
		limits := selection.PaperLimits
		limits.K3 = k3
		overSets(f, k3, ruleset.DefaultVolume, func(set *subject, w ruleset.Weights) []float64 {
			return []float64{
				hitRatio(selection.CoverSet.Select(set.graph, w.Rules, capacity), w),
				hitRatio(selection.Accumulated(set.graph, w.Rules, capacity, limits), w),
			}
		})
	}
	fieldSpace, trace := s.figure(fieldSpacePerSet, selectors, false), s.figure(tracePerSet, selectors, true)
	for _, set := range s.subjects {
		s.addRow(fieldSpace, Row{Set: set.Name}, 1, func(int) []float64 {
			return set.selectAll(set.Policy.FieldSpaceWeights(ruleset.DefaultVolume), capacity)
		})
		s.addRow(trace, Row{Set: set.Name}, s.Settings.Repeat, func(repeat int) []float64 {
			headers := rulegen.Trace(set.Policy, traceScale*s.Settings.Packets, s.random(repeat, forTraffic))
			return set.selectAll(set.Policy.HeaderWeights(headers), capacity)
		})
	}
}

func (s *study) planReplacement() {
	type source struct {
		set        *subject
		sl, repeat int
	}
	traffic := map[source]func() []int32{} // shared between rows; written only while planning
	overRepeats := func(f *Figure, row Row, set *subject, sl, capacity, window int) {
		for repeat := range s.Settings.Repeat {
			if from := (source{set, sl, repeat}); traffic[from] == nil {
				traffic[from] = sync.OnceValue(func() []int32 {
					return spatialTraffic(set.Policy, set.neighbours, s.Settings.Packets, sl, s.random(repeat, forTraffic))
				})
			}
		}
		s.addRow(f, row, s.Settings.Repeat, func(repeat int) []float64 {
			r := s.random(repeat, forOrder)
			return set.replaceAll(shuffled(traffic[source{set, sl, repeat}](), window, r), capacity, r)
		})
	}
	first, capacity := s.subjects[0], s.Settings.Capacity
	f := s.figure(byLocality, replacers, true)
	for _, sl := range []int{1, 5, 10, 20, 30} {
		overRepeats(f, Row{X: sl}, first, sl, capacity, paperWindow)
	}
	f = s.figure(replaceBySize, replacers, true)
	for _, size := range s.sizes() {
		overRepeats(f, Row{X: size}, first, paperSL, size, paperWindow)
	}
	f = s.figure(byWindow, replacers, true)
	for _, window := range []int{500, 1000, 2000, 4000, 8000} {
		overRepeats(f, Row{X: window}, first, paperSL, capacity, window)
	}
	f = s.figure(replacePerSet, replacers, true)
	for _, set := range s.subjects {
		overRepeats(f, Row{Set: set.Name}, set, paperSL, capacity, paperWindow)
	}
}

package experiment

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/workload"
)

func TestMean(t *testing.T) {
	// The standard error is 2/√3, and Student's t at two degrees of freedom is 4.3027.
	if e := Mean([]float64{8, 10, 12}); e.Mean != 10 || math.Abs(e.Margin()-4.9683) > 1e-3 {
		t.Errorf("got %v ± %v, want 10 ± 4.968", e.Mean, e.Margin())
	}
	if e := Mean([]float64{3}); e.Mean != 3 || e.CI95 != nil {
		t.Errorf("one sample gives %+v", e)
	}
	if e := Reduction([]float64{10, 1000}, []float64{5, 500}); e.Mean != 0.5 || e.Margin() != 0 {
		t.Errorf("pairs that agree give %v ± %v", e.Mean, e.Margin())
	}
}

func jobsOfSizes(t *testing.T, sizes ...int) []Job {
	t.Helper()
	w, err := workload.Generate(workload.Spec{Duration: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	var jobs []Job
	for _, size := range sizes {
		settings := backend.Defaults(backend.Schemes()[0])
		settings.TableSize = size
		jobs = append(jobs, Job{w, settings})
	}
	return jobs
}

func TestRunKeepsTheOrderOfItsJobs(t *testing.T) {
	sizes := []int{5, 1, 9, 3, 7}
	var progress []float64
	outcomes, err := Run(t.Context(), sim.New(), jobsOfSizes(t, sizes...), 3, func(done float64) { progress = append(progress, done) })
	if err != nil {
		t.Fatal(err)
	}
	for i, o := range outcomes {
		if o.Settings.TableSize != sizes[i] || o.Result.PeakOccupancy != sizes[i] {
			t.Errorf("outcome %d is of size %d and holds %d, want %d", i, o.Settings.TableSize, o.Result.PeakOccupancy, sizes[i])
		}
	}
	if !slices.IsSorted(progress) || math.Abs(progress[len(progress)-1]-1) > 1e-9 {
		t.Errorf("progress %v does not rise to 1", progress)
	}
}

// failing fails the run at table size 2. Any other lasts until it is stopped.
type failing struct{ backend.Backend }

var errBroken = errors.New("broken")

func (failing) Run(ctx context.Context, _ workload.Workload, s backend.Settings) (backend.Result, error) {
	if s.TableSize == 2 {
		return backend.Result{}, errBroken
	}
	<-ctx.Done()
	return backend.Result{}, ctx.Err()
}

func TestRunStopsAtTheFirstFailure(t *testing.T) {
	b := failing{sim.New()}
	if _, err := Run(t.Context(), b, jobsOfSizes(t, 1, 2, 3, 4), 2, nil); !errors.Is(err, errBroken) {
		t.Errorf("got %v, want the failure", err)
	}
	if _, err := Run(t.Context(), b, jobsOfSizes(t, 2, 0), 1, nil); err == nil || !strings.Contains(err.Error(), "--table-size") {
		t.Errorf("got %v, want the bad setting before any run", err)
	}
}

func TestTableSizes(t *testing.T) {
	for flows, want := range map[uint32][]int{1: {1}, 5: {1, 2, 5}, 2241: {50, 100, 200, 500, 1000, 2000, 5000}} {
		w := &workload.Memory{Packets: []workload.Packet{{Flow: flows - 1}}}
		if got, err := TableSizes(t.Context(), w); err != nil || !slices.Equal(got, want) {
			t.Errorf("%d flows: got %v and %v, want %v", flows, got, err, want)
		}
	}
}

func TestPaperOnSim(t *testing.T) {
	plan, err := NewPaper(PaperOptions{Figures: []int{9, 7, 8, 7}, Settings: backend.Defaults(backend.Scheme{}), Duration: 900 * time.Second, Seed: 1, Repeat: 1})
	if err != nil {
		t.Fatal(err)
	}
	outcomes, err := Run(t.Context(), sim.New(), plan.Jobs, 2, nil)
	if err != nil {
		t.Fatal(err)
	}
	figures := plan.Figures(outcomes)
	point := func(figure, panel int, x, series string) Point {
		points := figures[figure-7].Panels[panel].Points
		return points[slices.IndexFunc(points, func(p Point) bool { return p.X == x && p.Series == series })]
	}
	// The gains are those of an independent simulation with another seed.
	for _, c := range []struct {
		panel int
		x     string
		want  float64
	}{{0, "0", 0}, {0, "50", 0.065}, {0, variableCache, 0.269}, {1, "50", 0.162}, {1, variableCache, 0.723}} {
		if got := point(7, c.panel, c.x, LRU).Reduction.Mean; math.Abs(got-c.want) > 0.015 {
			t.Errorf("figure 7, panel %d at %s: lru saves %.3f, want %v", c.panel, c.x, got, c.want)
		}
	}
	for _, got := range []float64{figures[0].ModelError, MeanModelError(figures...)} {
		if !(got > 0 && got < 0.0474) {
			t.Errorf("the model's mean error is %v, want below the paper's 4.74%%", got)
		}
	}
	if edge, core := point(9, 0, "30", LRUVacancy).VacancyGain.Mean, point(9, 2, "30", LRUVacancy).VacancyGain.Mean; edge != 0 || core < 0.03 {
		t.Errorf("vacancy routing saves %v on A and %v on C and D; want nothing and some", edge, core)
	}
	var sum float64
	for panel := range 3 {
		sum += point(8, panel, "30+20", LRU).Misses.Mean
	}
	if all := point(9, 3, "30", LRU).Misses.Mean; all != sum {
		t.Errorf("the same run has %v misses in figure 9, and %v in the panels of figure 8", all, sum)
	}
}

// Package experiment plans sets of runs, and carries them out on a back end.
package experiment

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/workload"
)

// Job is one run.
type Job struct {
	Workload workload.Workload
	Settings backend.Settings
}

// Outcome is a job and what it measured.
type Outcome struct {
	Job
	Result backend.Result
}

// Run carries out jobs, up to workers at a time, and returns their outcomes in
// the same order. It checks all of them before it starts one, and stops at the
// first failure. progress, unless nil, is told the fraction done, by one
// goroutine at a time.
func Run(ctx context.Context, b backend.Backend, jobs []Job, workers int, progress func(float64)) ([]Outcome, error) {
	for _, job := range jobs {
		if err := b.Check(job.Settings); err != nil {
			return nil, err
		}
		if _, err := job.Settings.Network(job.Workload.Info()); err != nil {
			return nil, err
		}
	}
	outcomes := make([]Outcome, len(jobs))
	meter := &meter{done: make([]float64, len(jobs)), report: progress}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(max(workers, 1))
	for i, job := range jobs {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			settings := job.Settings
			if length := job.Workload.Info().Duration; length > 0 {
				settings.Progress = func(at time.Duration) { meter.set(i, min(1, at.Seconds()/length.Seconds())) }
			}
			result, err := b.Run(ctx, job.Workload, settings)
			if err != nil {
				return fmt.Errorf("run %s on %s: %w", settings.Scheme.Name, b.Name(), err)
			}
			outcomes[i] = Outcome{job, result}
			meter.set(i, 1)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return outcomes, nil
}

// meter adds up the progress of jobs that run at the same time.
type meter struct {
	mu     sync.Mutex
	done   []float64 // by job
	total  float64
	report func(float64)
}

func (m *meter) set(job int, done float64) {
	if m.report == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total += done - m.done[job]
	m.done[job] = done
	m.report(m.total / float64(len(m.done)))
}

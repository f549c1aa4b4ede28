package bench

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
)

// runJobs carries out jobs, up to workers at a time, and shows their progress
// on standard error.
func runJobs(cmd *cobra.Command, b backend.Backend, jobs []experiment.Job, workers int) ([]experiment.Outcome, error) {
	label := fmt.Sprintf("%d runs on %s", len(jobs), b.Name())
	if len(jobs) == 1 {
		label = "1 run on " + b.Name()
	}
	show, clearLine := newProgress(cmd.ErrOrStderr(), label)
	defer clearLine()
	return experiment.Run(cmd.Context(), b, jobs, workers, show)
}

// newProgress draws a bar on a terminal. Elsewhere, as in a log, it writes a
// line now and then.
func newProgress(w io.Writer, label string) (show func(done float64), clearLine func()) {
	if f, isFile := w.(*os.File); isFile && term.IsTerminal(int(f.Fd())) {
		const steps = 1000
		bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(label),
			progressbar.OptionSetWidth(30), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		return func(done float64) { _ = bar.Set(min(int(done*steps), steps-1)) }, func() { _ = bar.Clear() }
	}
	const period = 10 * time.Second
	last := time.Now()
	return func(done float64) {
		if time.Since(last) >= period {
			last = time.Now()
			fmt.Fprintf(w, "%s: %.0f%%\n", label, 100*done)
		}
	}, func() {}
}

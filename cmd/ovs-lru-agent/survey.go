package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ovs-lru/agent/survey"
)

const (
	minSurvey = time.Second
	maxSurvey = 24 * time.Hour
)

func surveyCommand() *cobra.Command {
	var config survey.Config
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "survey",
		Short: "Watch the datapath's flows, and say what would save upcalls",
		Long: `survey watches the datapath flows of any Open vSwitch, patched or not, and
changes nothing. It says what share of the upcalls are for flows that had idled
out, what keeping those would take, and whether to do nothing, lengthen max-idle
or install the patch. It also names the masks and ports that make the most
one-off flows, and the OpenFlow rule or group behind them.

Ctrl-C ends it early, with a report on the time so far.`,
		Example: `  ovs-lru-agent survey
  ovs-lru-agent survey --duration 10m --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if config.Duration < minSurvey || config.Duration > maxSurvey {
				return fmt.Errorf("--duration is %v; give one from %v to %v", config.Duration, minSurvey, maxSurvey)
			}
			if config.Timeout <= 0 {
				return fmt.Errorf("--timeout is %v; give one above 0", config.Timeout)
			}
			var clearLine func()
			config.Progress, clearLine = surveyProgress(cmd.ErrOrStderr(), config.Duration)
			report, err := survey.Run(cmd.Context(), config)
			if clearLine(); err != nil {
				return err
			}
			if !asJSON {
				_, err = io.WriteString(cmd.OutOrStdout(), report.Text())
				return err
			}
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			encoder.SetEscapeHTML(false)
			return encoder.Encode(report)
		},
	}
	flags := cmd.Flags()
	flags.DurationVar(&config.Duration, "duration", 2*time.Minute, "how long to watch, such as 90s or 10m")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object in place of the text")
	flags.StringVar(&config.RunDir, "ovs-rundir", cmp.Or(os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch"),
		"`DIR` with Open vSwitch's sockets and pid files; $OVS_RUNDIR changes the default")
	flags.StringVar(&config.Control, "unixctl", "", "ovs-vswitchd's control `SOCKET`, if it has no pid file or was given --unixctl")
	flags.StringVar(&config.DB, "db", "", "the database's `ADDRESS`: unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT (default db.sock in the run directory)")
	config.TLS.AddFlags(flags)
	flags.DurationVar(&config.Timeout, "timeout", time.Minute, "longest wait for the switch or the database, a dump of all flows included")
	return cmd
}

// surveyProgress draws a bar on a terminal. Elsewhere, as in a log, it writes a line now and then.
func surveyProgress(w io.Writer, total time.Duration) (show func(done time.Duration), clearLine func()) {
	const label = "watching the flows"
	if f, isFile := w.(*os.File); isFile && term.IsTerminal(int(f.Fd())) {
		const steps = 1000
		bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(label), progressbar.OptionSetWidth(30))
		return func(done time.Duration) { _ = bar.Set(min(int(steps*done/total), steps-1)) }, func() { _ = bar.Clear() }
	}
	const period = 30 * time.Second
	next := period
	return func(done time.Duration) {
		if done >= next {
			next = done + period
			fmt.Fprintf(w, "%s: %.0f of %.0f s\n", label, done.Seconds(), total.Seconds())
		}
	}, func() {}
}

package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ovs-lru/harness/report"
	"ovs-lru/harness/trace"
	"ovs-lru/harness/workload"
)

// standardInput as a file name.
const standardInput = "-"

// traceFlags say which recorded traffic to read, and how.
type traceFlags struct {
	patterns []string // file names and globs
	options  trace.Options
}

// register adds the flags that say how.
func (t *traceFlags) register(cmd *cobra.Command) {
	fs := cmd.Flags()
	fs.StringVar((*string)(&t.options.Match), "match", string(workload.IPPair), "what makes a flow in a trace: mac-pair, ip-pair or 5-tuple")
	fs.BoolVar(&t.options.Decap, "decap", false, "count the flows inside VXLAN, Geneve, GRE, ERSPAN, TZSP and other tunnels")
	fs.Float64Var(&t.options.TimeScale, "time-scale", 1, "play a trace `N` times faster, with timeouts unchanged; 0.01 is a hundred times slower")
	fs.StringVar(&t.options.Columns, "columns", "", "read a table of any other format, as `FIELD=COLUMN,...`. A column is a heading, "+
		"a JSON key such as a.b, or a number from 1; a time's may end in a unit such as :ms. The fields are "+trace.ColumnFields())
	offer(cmd, "match", string(workload.MACPair), string(workload.IPPair), string(workload.FiveTuple))
}

// files expands the globs, and lists a file once however often it is named. A
// pattern that matches nothing stays as it is.
func (t *traceFlags) files() []string {
	type identity struct {
		device, inode uint64
		missing       string
	}
	var files []string
	seen := map[identity]bool{}
	for _, pattern := range t.patterns {
		for _, path := range expand(pattern) {
			id := identity{missing: path}
			if info, err := os.Stat(path); err == nil && path != standardInput {
				stat := info.Sys().(*syscall.Stat_t)
				id = identity{device: stat.Dev, inode: stat.Ino}
			}
			if !seen[id] {
				seen[id], files = true, append(files, path)
			}
		}
	}
	return files
}

// expand returns the files that a glob matches, unless a file has that very name.
func expand(pattern string) []string {
	if _, err := os.Lstat(pattern); err == nil {
		return []string{pattern}
	}
	matches, _ := filepath.Glob(pattern) // a malformed one matches nothing
	if matches = slices.DeleteFunc(matches, isDirectory); len(matches) == 0 {
		return []string{pattern}
	}
	return matches
}

func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// load reads the first duration of the trace, or all of it if that is 0.
func (t *traceFlags) load(cmd *cobra.Command, duration time.Duration) (*trace.Trace, error) {
	if err := refuseZero(cmd, "time-scale"); err != nil {
		return nil, err
	}
	var inputs []trace.Input
	for _, path := range t.files() {
		in, err := traceInput(cmd, path)
		if err != nil {
			return nil, err
		}
		inputs = append(inputs, in)
	}
	options := t.options
	options.Duration = duration
	recorded, err := interruptible(cmd.Context(), func() (*trace.Trace, error) { return trace.Merge(cmd.Context(), inputs, options) })
	if err != nil {
		return nil, err
	}
	// A table has its warnings below it, on standard output. This one can spoil
	// every figure, so it also comes before the runs.
	if warning := recorded.Stats().TunnelWarning(); warning != "" && printsTable(cmd) {
		_ = report.Page{Warnings: []string{warning}}.WriteWarnings(cmd.ErrOrStderr())
	}
	return recorded, nil
}

// printsTable reports whether standard output is left to the form for people.
func printsTable(cmd *cobra.Command) bool {
	is := func(flag, value string) bool { return cmd.Flag(flag) != nil && cmd.Flag(flag).Value.String() == value }
	return !is("json", "true") && !is("csv", standardOutput) && !is("html", standardOutput)
}

// traceInput finds a missing file before a long one is read.
func traceInput(cmd *cobra.Command, path string) (trace.Input, error) {
	switch _, err := os.Stat(path); {
	case path == "":
		return trace.Input{}, errors.New("a trace needs a file, or - for standard input")
	case path == standardInput:
		if f, isFile := cmd.InOrStdin().(*os.File); isFile && term.IsTerminal(int(f.Fd())) {
			return trace.Input{}, errors.New("- reads standard input, which is a terminal: pipe a trace in, or name a file")
		}
		return trace.Stream(cmd.InOrStdin(), "standard input"), nil
	case isDirectory(path):
		return trace.Input{}, fmt.Errorf("read trace: %s is a directory: name its files with a glob, such as %q", path, filepath.Join(path, "*"))
	case err != nil && strings.ContainsAny(path, "*?["):
		return trace.Input{}, fmt.Errorf("read trace: no file matches %s", path)
	case err != nil:
		return trace.Input{}, fmt.Errorf("read trace: open %s: %w", path, errors.Unwrap(err))
	}
	return trace.File(path), nil
}

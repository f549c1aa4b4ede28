package bench

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"ovs-lru/harness/report"
)

// standardOutput as a file name.
const standardOutput = "-"

// outputFlags choose the forms of a report, and where they go.
type outputFlags struct {
	json           bool
	csv, html, svg string
}

func (o *outputFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.json, "json", false, "print one JSON object in place of the table")
	cmd.Flags().Var((*outputPath)(&o.csv), "csv", "write the results to this CSV `FILE`; - for standard output")
	cmd.Flags().Var((*outputPath)(&o.html), "html", "write a self-contained report with plots to this `FILE`; - for standard output")
	cmd.Flags().Var((*outputPath)(&o.svg), "svg", "write each plot as a file of its own into this `DIR`")
}

// check finds out, before a long run, whether its results could be written. It
// refuses to write over any of inputs.
func (o *outputFlags) check(inputs ...string) error {
	printed := 0
	if o.json {
		printed++
	}
	for _, out := range []struct{ flag, path string }{{"--csv", o.csv}, {"--html", o.html}} {
		switch out.path {
		case "":
		case standardOutput:
			printed++
		default:
			if err := checkWritable(out.path, inputs); err != nil {
				return fmt.Errorf("%s: %w", out.flag, err)
			}
			inputs = append(inputs, out.path)
		}
	}
	if printed > 1 {
		return errors.New("only one of --json, --csv and --html can go to standard output")
	}
	if o.svg == standardOutput {
		return errors.New("--svg writes several files, so it needs a directory; --html - prints the plots in one page")
	}
	if o.svg != "" {
		if err := os.MkdirAll(o.svg, 0o777); err != nil {
			return fmt.Errorf("--svg: %w", err)
		}
		if err := unix.Access(o.svg, unix.W_OK); err != nil {
			return fmt.Errorf("--svg: write into %s: %w", o.svg, err)
		}
	}
	return nil
}

func checkWritable(path string, taken []string) error {
	info, err := os.Stat(path)
	for _, other := range taken {
		otherInfo, _ := os.Stat(other)
		if other != "" && filepath.Clean(path) == filepath.Clean(other) || os.SameFile(info, otherInfo) {
			return fmt.Errorf("this command already uses %s: choose another name", path)
		}
	}
	if err == nil && info.Mode()&fs.ModeNamedPipe != 0 {
		return nil // its reader would take a trial for the end
	}
	flags := os.O_WRONLY
	if err != nil {
		flags |= os.O_CREATE | os.O_EXCL
	}
	f, err := os.OpenFile(path, flags, 0o666)
	if err != nil {
		return err
	}
	if flags&os.O_CREATE != 0 {
		defer os.Remove(path)
	}
	return f.Close()
}

// write is writeForms for as long as the command is not interrupted.
func (o *outputFlags) write(cmd *cobra.Command, r report.Report) error {
	_, err := interruptible(cmd.Context(), func() (struct{}, error) { return struct{}{}, o.writeForms(cmd, r) })
	return err
}

// writeForms writes every form that was asked for, even if one fails. The table
// goes to standard output unless another form does; its warnings always reach the user.
func (o *outputFlags) writeForms(cmd *cobra.Command, r report.Report) error {
	var failures []error
	switch {
	case o.json:
		failures = append(failures, r.WriteJSON(cmd.OutOrStdout()))
		fallthrough
	case o.csv == standardOutput || o.html == standardOutput:
		failures = append(failures, r.Page.WriteWarnings(cmd.ErrOrStderr()))
	default:
		failures = append(failures, r.Page.WriteText(cmd.OutOrStdout()))
	}
	failures = append(failures, writeFile(cmd, o.csv, r.Rows.WriteCSV), writeFile(cmd, o.html, r.Page.WriteHTML))
	if o.svg != "" {
		for i, plot := range r.Page.Plots() {
			name := cmp.Or(plot.Name, fmt.Sprintf("%s-%d", cmd.Name(), i+1))
			failures = append(failures, writeFile(cmd, filepath.Join(o.svg, name+".svg"), plot.WriteSVG))
		}
	}
	// A reader such as head has all that it wants.
	return errors.Join(slices.DeleteFunc(failures, func(err error) bool { return errors.Is(err, unix.EPIPE) })...)
}

// writeFile leaves an existing file alone if rendering fails.
func writeFile(cmd *cobra.Command, path string, render func(io.Writer) error) error {
	switch path {
	case "":
		return nil
	case standardOutput:
		return render(cmd.OutOrStdout())
	}
	var content bytes.Buffer
	if err := render(&content); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	if err := os.WriteFile(path, content.Bytes(), 0o666); err != nil {
		return err
	}
	cmd.PrintErrf("Wrote %s\n", report.Printable(path))
	return nil
}

var shellWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// commandLine returns the program's arguments, quoted so that a shell would
// give them back.
func commandLine(cmd *cobra.Command) string {
	words := []string{cmd.Root().Name()}
	for _, arg := range os.Args[1:] {
		if !shellWord.MatchString(arg) {
			arg = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}

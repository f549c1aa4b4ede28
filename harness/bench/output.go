package bench

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"ovs-lru/harness/report"
	"ovs-lru/internal/wholefile"
)

// standardOutput as a file name.
const standardOutput = "-"

// outputFlags choose the forms of a report, and where they go.
type outputFlags struct {
	json                bool
	csv, html, svg, pdf string
}

func (o *outputFlags) register(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.json, "json", false, "print one JSON object in place of the table")
	cmd.Flags().Var((*outputPath)(&o.csv), "csv", "write the results to this CSV `FILE`; - for standard output")
	cmd.Flags().Var((*outputPath)(&o.html), "html", "write a self-contained report with plots to this `FILE`; - for standard output")
	cmd.Flags().Var((*outputPath)(&o.svg), "svg", "write each plot as a file of its own into this `DIR`")
	cmd.Flags().Var((*outputPath)(&o.pdf), "pdf", "the same as PDF, with its fonts embedded, into this `DIR`")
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
	return cmp.Or(checkDirectory("--svg", o.svg), checkDirectory("--pdf", o.pdf))
}

func checkDirectory(flag, path string) error {
	switch path {
	case "":
		return nil
	case standardOutput:
		return fmt.Errorf("%s writes several files, so it needs a directory; --html - prints the plots in one page", flag)
	}
	if err := os.MkdirAll(path, 0o777); err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	if err := unix.Access(path, unix.W_OK); err != nil {
		return fmt.Errorf("%s: write into %s: %w", flag, path, err)
	}
	return nil
}

func checkWritable(path string, taken []string) error {
	info, _ := os.Stat(path)
	for _, other := range taken {
		otherInfo, _ := os.Stat(other)
		if other != "" && filepath.Clean(path) == filepath.Clean(other) || os.SameFile(info, otherInfo) {
			return fmt.Errorf("this command already uses %s: choose another name", path)
		}
	}
	return wholefile.Check(path)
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
	failures = append(failures,
		writeFiles(cmd, rendering{o.csv, r.Rows.WriteCSV}), writeFiles(cmd, rendering{o.html, r.Page.WriteHTML}),
		writePlots(cmd, r, o.svg, ".svg", report.Plot.WriteSVG), writePlots(cmd, r, o.pdf, ".pdf", report.Plot.WritePDF))
	// A reader such as head has all that it wants.
	return errors.Join(slices.DeleteFunc(failures, func(err error) bool { return errors.Is(err, unix.EPIPE) })...)
}

func writePlots(cmd *cobra.Command, r report.Report, dir, extension string, write func(report.Plot, io.Writer) error) error {
	if dir == "" {
		return nil
	}
	var files []rendering
	for i, plot := range r.Page.Plots() {
		name := cmp.Or(plot.Name, fmt.Sprintf("%s-%d", cmd.Name(), i+1))
		files = append(files, rendering{filepath.Join(dir, name+extension), func(w io.Writer) error { return write(plot, w) }})
	}
	return writeFiles(cmd, files...)
}

// rendering is a file that is yet to be made. One without a path was not asked for.
type rendering struct {
	path   string
	render func(io.Writer) error
}

// writeFiles writes all of the files whole, or leaves them all as they were.
func writeFiles(cmd *cobra.Command, renderings ...rendering) error {
	var files []wholefile.File
	for _, r := range renderings {
		switch r.path {
		case "":
			continue
		case standardOutput:
			return r.render(cmd.OutOrStdout())
		}
		var content bytes.Buffer
		if err := r.render(&content); err != nil {
			return fmt.Errorf("write %s: %w", r.path, err)
		}
		files = append(files, wholefile.File{Path: r.path, Content: content.Bytes()})
	}
	if err := wholefile.Write(files...); err != nil {
		return err
	}
	for _, f := range files {
		cmd.PrintErrf("Wrote %s\n", report.Printable(f.Path))
	}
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

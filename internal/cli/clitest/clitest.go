// Package clitest runs commands for their tests: in the test's own process, or
// as a child that can be signalled and scraped.
package clitest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"ovs-lru/internal/cli"
)

// Execute runs root with args in this process.
func Execute(ctx context.Context, root *cobra.Command, args ...string) (stdout, stderr string, status int) {
	var out, errs strings.Builder
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	root.SetOut(&out)
	root.SetErr(&errs)
	status = cli.Run(ctx, root)
	return out.String(), errs.String(), status
}

// CheckManual checks that a command and each of its subcommands have a version,
// completion, a man page, and examples whose flags and arguments they accept.
func CheckManual(t *testing.T, newRoot func() *cobra.Command) {
	t.Helper()
	run := func(args ...string) string {
		t.Helper()
		stdout, stderr, status := Execute(t.Context(), newRoot(), args...)
		if status != 0 {
			t.Errorf("%v: %s", args, stderr)
		}
		return stdout
	}
	pages, root := t.TempDir(), newRoot()
	run("man", pages)
	for _, cmd := range append(root.Commands(), root) {
		path := strings.Fields(cmd.CommandPath())
		if got := run(append(path[1:], "--version")...); got != root.Name()+" version "+cli.Version+"\n" {
			t.Errorf("%v --version prints %q", path, got)
		}
		if got := run(append([]string{cobra.ShellCompRequestCmd}, append(path[1:], "--hel")...)...); !strings.HasPrefix(got, "--help") {
			t.Errorf("%v completes --hel as %q", path, got)
		}
		page, err := os.ReadFile(filepath.Join(pages, strings.Join(path, "-")+".1"))
		if err != nil || cmd.Long == "" || !strings.Contains(string(page), ".SH EXAMPLE") {
			t.Errorf("%v lacks a man page with a description and an example: %v", path, err)
		}
		for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "\\\n", " ")) {
			if err := parseExample(newRoot(), line); err != nil {
				t.Errorf("example %q: %v", line, err)
			}
		}
	}
}

// parseExample does all that precedes running a line, unless it is for another program.
func parseExample(root *cobra.Command, line string) error {
	words := strings.Fields(strings.TrimPrefix(strings.TrimSpace(line), "sudo "))
	if len(words) == 0 || words[0] != root.Name() {
		return nil
	}
	cmd, args, err := root.Find(words[1:])
	if err != nil {
		return err
	}
	if err := cmd.ParseFlags(args); err != nil {
		return err
	}
	return errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
}

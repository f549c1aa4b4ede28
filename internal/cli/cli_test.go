package cli_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"ovs-lru/internal/cli/clitest"
)

// tool returns a command whose subcommand ends with the given error.
func tool(result error) *cobra.Command {
	root := &cobra.Command{Use: "tool"}
	root.AddCommand(&cobra.Command{Use: "work", RunE: func(*cobra.Command, []string) error { return result }})
	return root
}

func TestOutcomes(t *testing.T) {
	signalled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		signalled      bool
		result         error
		args           string
		status         int
		stdout, stderr string
	}{
		{args: "work"},
		{args: "work", signalled: true},
		{args: "work", result: errors.New("no room"), status: 1, stderr: "tool: no room\n"},
		{args: "work", result: context.Canceled, status: 1, stderr: "tool: context canceled\n"},
		{args: "work", signalled: true, result: fmt.Errorf("read: %w", context.Canceled), status: 130, stderr: "tool: interrupted\n"},
		{args: "work --fast", status: 1, stderr: "tool: unknown flag: --fast; see 'tool work --help'\n"},
		{args: "--version", stdout: "tool version devel\n"},
		{args: "work --version", result: errors.New("it ran"), stdout: "tool version devel\n"},
		{args: "completion csh", status: 1, stderr: `tool: unknown command "csh" for "tool completion"` + "\n"},
	} {
		ctx := t.Context()
		if c.signalled {
			ctx = signalled
		}
		stdout, stderr, status := clitest.Execute(ctx, tool(c.result), strings.Fields(c.args)...)
		if status != c.status || stdout != c.stdout || stderr != c.stderr {
			t.Errorf("%+v: got status %d, %q and %q", c, status, stdout, stderr)
		}
	}
}

func TestCompletionScripts(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish"} {
		if script, stderr, _ := clitest.Execute(t.Context(), tool(nil), "completion", shell); !strings.Contains(script, "__tool_") {
			t.Errorf("%s: %q, %q", shell, script, stderr)
		}
	}
}

func TestManMakesItsDirectoryAndAPageForEachOwnCommand(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "man", "man1")
	if _, stderr, status := clitest.Execute(t.Context(), tool(nil), "man", dir); status != 0 {
		t.Fatal(stderr)
	}
	files, err := os.ReadDir(dir)
	var pages []string
	for _, file := range files {
		pages = append(pages, file.Name())
	}
	if want := []string{"tool-completion.1", "tool-man.1", "tool-work.1", "tool.1"}; !slices.Equal(pages, want) {
		t.Errorf("wrote %v, want %v: %v", pages, want, err)
	}
}

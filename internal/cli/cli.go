// Package cli gives every command the same conduct: --version, shell
// completion, a man page, one-line errors and a clean stop on a signal.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// Version is the release of ovs-lru. The Makefile sets it at link time.
var Version = "devel"

// Exit statuses of every command, besides 0.
const (
	exitFailure     = 1
	exitInterrupted = 130
)

// Main runs root and exits. SIGINT and SIGTERM cancel the command's context;
// a daemon that then returns nil exits with status 0.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	status := Run(ctx, root)
	stop()
	os.Exit(status)
}

// Run executes root, reports an error on its standard error and returns the
// exit status.
func Run(ctx context.Context, root *cobra.Command) int {
	root.SetVersionTemplate("{{.Root.Name}} version {{.Version}}\n")
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.DisableAutoGenTag = true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(manCommand(root))
	addCompletion(root)
	for _, cmd := range slices.Concat(root.Commands(), []*cobra.Command{root}) {
		cmd.Version = Version
	}

	err := root.ExecuteContext(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		root.PrintErrf("%s: interrupted\n", root.Name())
		return exitInterrupted
	default:
		root.PrintErrf("%s: %v\n", root.Name(), err)
		return exitFailure
	}
}

// addCompletion adds cobra's completion command, made to refuse an unknown shell
// rather than print its help in place of a script.
func addCompletion(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Long = "completion prints a script for bash, zsh, fish or powershell."
			cmd.Example = "  source <(" + root.Name() + " completion bash)"
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
}

func manCommand(root *cobra.Command) *cobra.Command {
	return &cobra.Command{
		Use:     "man DIRECTORY",
		Short:   "Write the man pages into a directory",
		Example: "  " + root.Name() + " man ~/.local/share/man/man1",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			header := &doc.GenManHeader{Section: "1", Source: "ovs-lru " + Version, Manual: "ovs-lru manual"}
			// The shells of completion need no page each.
			for _, cmd := range root.Commands() {
				if cmd.Name() == "completion" {
					cmd.RemoveCommand(cmd.Commands()...)
				}
			}
			err := os.MkdirAll(args[0], 0o755)
			if err == nil {
				err = doc.GenManTree(root, header, args[0])
			}
			if err != nil {
				return fmt.Errorf("write man pages into %s: %w", args[0], err)
			}
			return nil
		},
	}
}

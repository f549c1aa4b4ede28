// Command ovs-lru-switch selects the ovs-vswitchd that the system's Open vSwitch service runs.
package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"ovs-lru/cmd/ovs-lru-switch/internal/host"
	"ovs-lru/internal/cli"
)

func main() { cli.Main(newCommand()) }

func newCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ovs-lru-switch",
		Short: "Select the ovs-vswitchd with or without retention",
		Long: `Select the ovs-vswitchd that the system's Open vSwitch service runs.

The new switch is tried first, with the running one's flows, groups and meters.
A running switch is then restarted, and keeps them. If that fails, the old one
is put back and the exit status is 1.`,
		Example: `  sudo ovs-lru-switch use
  sudo ovs-vsctl set Bridge br0 other_config:retain-tables=0`,
		Args: cobra.ArbitraryArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("expected status, use, rollback or recover; see 'ovs-lru-switch --help'")
		},
	}
	root.AddCommand(
		subcommand("status", "Print which switch is selected, and which runs", (*host.Host).Status),
		selection("use", "Select the switch with retention", (*host.Host).Use),
		selection("rollback", "Select the previous switch again", (*host.Host).Rollback),
		subcommand("recover", "Undo a restart that was cut short", (*host.Host).Recover),
	)
	return root
}

func selection(name, short string, act func(*host.Host, context.Context, bool) error) *cobra.Command {
	var noRestart bool
	cmd := subcommand(name, short, func(h *host.Host, ctx context.Context) error { return act(h, ctx, !noRestart) })
	cmd.Flags().BoolVar(&noRestart, "no-restart", false, "leave a running switch alone; the choice holds from its next start")
	return cmd
}

func subcommand(name, short string, act func(*host.Host, context.Context) error) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Long: short + ".", Example: "  sudo ovs-lru-switch " + name, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if name != "status" && os.Geteuid() != 0 {
				return errors.New("this needs root; run it with sudo")
			}
			self, err := os.Executable()
			// Cron and dpkg may leave sbin out of PATH.
			err = errors.Join(err, os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"))
			// This is about the system's switch, wherever the caller's own may be.
			for _, variable := range []string{"OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"} {
				err = errors.Join(err, os.Unsetenv(variable))
			}
			if err != nil {
				return err
			}
			// A copy that is not installed, as in a checkout's bin, acts for the package.
			prefix, installed := strings.CutSuffix(filepath.Dir(self), "/sbin")
			if !installed {
				prefix = "/usr"
			}
			return act(host.System(prefix+"/", cmd.OutOrStdout(), cmd.ErrOrStderr()), cmd.Context())
		},
	}
}

package bench

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// catchSignals keeps a closed terminal or pipe from ending the process before it
// has removed its run directories. A hangup cancels the command, unless nohup
// has asked for it to go on. A closed pipe only makes writes to it fail.
func catchSignals(cmd *cobra.Command, _ []string) {
	// The daemons would inherit signal.Ignore.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) {
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
		cmd.PostRun = func(*cobra.Command, []string) { stop() }
		cmd.SetContext(ctx)
	}
}

// interruptible waits for step only until ctx is done. It is for a step that has
// nothing to clean up and cannot be cancelled, such as opening a named pipe.
func interruptible[T any](ctx context.Context, step func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = step()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

package host

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"
)

const commandTimeout = 2 * time.Minute

// run returns a program's standard output, or an error with what it said.
func run(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, 10*time.Second
	// Signals from the terminal must not reach it, and it must not work on beside a recovery
	// from this process's death. Pdeathsig is tied to the thread.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := cmd.Run()
	if said := strings.TrimSpace(stderr.String()); err != nil && ctx.Err() == nil && said != "" {
		return "", fmt.Errorf("%s (%w)", said, err)
	} else if err != nil {
		return "", fmt.Errorf("%s: %w", program, cmp.Or(ctx.Err(), err))
	}
	return strings.TrimSpace(stdout.String()), nil
}

// do is run for a program whose output does not matter.
func do(ctx context.Context, program string, args ...string) error {
	_, err := run(ctx, program, args...)
	return err
}

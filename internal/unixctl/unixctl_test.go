package unixctl_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
	"ovs-lru/internal/unixctl"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func dial(t *testing.T) (*sandbox.Sandbox, *unixctl.Client) {
	t.Helper()
	s := sandboxtest.Stock(t, sandbox.Options{})
	client, err := unixctl.Dial(t.Context(), s.ControlSocket(sandbox.Switch))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	return s, client
}

func TestARefusalSparesTheRestOfABatch(t *testing.T) {
	_, client := dial(t)
	outputs, err := client.Batch(t.Context(),
		unixctl.Command{"no/such"}, unixctl.Command{"time/warp", "0"}, unixctl.Command{"time/warp", "1"})
	var refusal *unixctl.CommandError
	if !errors.As(err, &refusal) || refusal.Command != "no/such" || !refusal.Unknown() {
		t.Errorf("the error is %v", err)
	}
	// Newer releases leave the last newline to ovs-appctl.
	outputs[2] = strings.TrimSpace(outputs[2])
	if want := []string{"", "", "warped"}; !slices.Equal(outputs, want) {
		t.Errorf("the outputs are %q, want %q", outputs, want)
	}
	if _, err := client.Call(t.Context(), "time/warp", "0"); !errors.As(err, &refusal) || refusal.Unknown() {
		t.Errorf("a bad argument gives %v", err)
	}
}

// Requests and replies are both larger than a socket's buffer.
func TestLargeBatchesFromSeveralGoroutines(t *testing.T) {
	_, client := dial(t)
	var callers sync.WaitGroup
	for _, name := range []string{"first", "second"} {
		callers.Go(func() {
			const n = 3000
			commands := slices.Repeat([]unixctl.Command{{strings.Repeat(name, 40)}, {"version"}}, n)
			outputs, err := client.Batch(t.Context(), commands...)
			if err == nil || !strings.Contains(err.Error(), name) || len(outputs) != 2*n || !strings.Contains(outputs[2*n-1], "Open vSwitch") {
				t.Errorf("%s: %d outputs, %v", name, len(outputs), err)
			}
		})
	}
	callers.Wait()
}

func TestADeadlineEndsACallAndItsConnection(t *testing.T) {
	s, client := dial(t)
	if err := syscall.Kill(s.PID(sandbox.Switch), syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	// The step takes 10 s, in case the signal is slow to arrive.
	if _, err := client.Call(ctx, "time/warp", "1000", "1"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a frozen daemon gives %v", err)
	}
	s.Kill(sandbox.Switch)
	if output, err := client.Call(t.Context(), "version"); err == nil {
		t.Errorf("the next call gives %q", output)
	}
}

func TestADeadDaemonIsAnError(t *testing.T) {
	s, client := dial(t)
	s.Kill(sandbox.Switch)
	var refusal *unixctl.CommandError
	if _, err := client.Call(t.Context(), "version"); err == nil || errors.As(err, &refusal) {
		t.Errorf("the error is %v", err)
	}
}

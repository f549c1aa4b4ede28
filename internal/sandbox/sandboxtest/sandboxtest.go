// Package sandboxtest gives tests a private switch and real controllers. What
// is not installed skips the test, or fails it when CI is set.
package sandboxtest

import (
	"errors"
	"os"
	"testing"
	"time"

	"ovs-lru/internal/sandbox"
)

// Missing ends a test that lacks something it needs: a failure when CI is set,
// and otherwise a skip.
func Missing(t testing.TB, reason any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Stock starts an unpatched switch, which is closed when the test ends.
func Stock(t testing.TB, options sandbox.Options) *sandbox.Sandbox {
	t.Helper()
	if options.Prefix == "" {
		var err error
		options.Prefix, err = sandbox.FindStock()
		check(t, err)
	}
	return start(t, options)
}

// Patched starts a switch with retention, which is closed when the test ends.
func Patched(t testing.TB, options sandbox.Options) *sandbox.Sandbox {
	t.Helper()
	s := start(t, options)
	check(t, s.RequirePatched(t.Context()))
	return s
}

// PatchedPrefix returns the prefix of a switch with retention, for a test of
// code that starts its own sandbox.
func PatchedPrefix(t testing.TB) string {
	t.Helper()
	s := Patched(t, sandbox.Options{})
	check(t, s.Close())
	return s.Prefix()
}

func start(t testing.TB, options sandbox.Options) *sandbox.Sandbox {
	t.Helper()
	s, err := sandbox.Start(t.Context(), options)
	check(t, err)
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, sandbox.ErrNotInstalled) || errors.Is(err, sandbox.ErrUnpatched) {
		Missing(t, err)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually polls until done returns true, and fails the test if that takes a
// minute. what completes "timed out waiting for".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

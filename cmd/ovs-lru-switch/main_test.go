package main

import (
	"strings"
	"testing"

	"ovs-lru/internal/cli/clitest"
)

func TestManual(t *testing.T) { clitest.CheckManual(t, newCommand) }

func TestBadUsage(t *testing.T) {
	for args, want := range map[string]string{
		"":                     "expected status, use, rollback or recover",
		"upgrade":              "expected status, use, rollback or recover",
		"use now":              `"now"`,
		"recover --no-restart": "unknown flag",
	} {
		stdout, stderr, status := clitest.Execute(t.Context(), newCommand(), strings.Fields(args)...)
		if status != 1 || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d, output %q, error %q", args, status, stdout, stderr)
		}
	}
}

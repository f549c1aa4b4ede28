package unixctl_test

import (
	"errors"
	"strings"
	"testing"

	"ovs-lru/internal/unixctl"
)

func TestLinesAreThoseOfTheWholeOutput(t *testing.T) {
	s, client := dial(t)
	if err := s.AddBridge(t.Context(), "br0", 1); err != nil {
		t.Fatal(err)
	}
	// Output with quotes, with no last line end, and with nothing at all.
	for _, command := range []unixctl.Command{{"list-commands"}, {"ofproto/trace", "br0", "in_port=1"}, {"version"}, {"dpctl/dump-flows"}} {
		want, err := client.Call(t.Context(), command[0], command[1:]...)
		if err != nil {
			t.Fatal(err)
		}
		var lines []string
		held, err := client.CallLines(t.Context(), command, func(line string) { lines = append(lines, line) })
		if got := strings.Join(lines, "\n"); err != nil || held <= 0 || got != strings.TrimSuffix(want, "\n") {
			t.Errorf("%q gives %q after %v, with %v; want %q", command, got, held, err, want)
		}
	}
	_, err := client.CallLines(t.Context(), unixctl.Command{`"result":"}`}, func(line string) { t.Errorf("a refusal has the line %q", line) })
	if refusal, ok := errors.AsType[*unixctl.CommandError](err); !ok || !refusal.Unknown() {
		t.Errorf("an unknown command gives %v", err)
	}
	if _, err := client.Call(t.Context(), "version"); err != nil {
		t.Errorf("after a refusal: %v", err)
	}
}

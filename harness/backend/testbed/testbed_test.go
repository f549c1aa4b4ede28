package testbed

import (
	"strings"
	"testing"
)

func TestLossWarningHasNoExponent(t *testing.T) {
	for lost, want := range map[int64]string{2: "(0.000040%)", 60_000: "(1.2%)", 1_250_000: "(25%)", 5_000_000: "(100%)"} {
		if got := lossWarning(lost, 5_000_000); !strings.Contains(got, want) {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

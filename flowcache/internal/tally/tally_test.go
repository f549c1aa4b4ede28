package tally

import (
	"os"
	"strings"
	"testing"
)

func TestEveryLabelIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/flow-cache.md")
	if err != nil {
		t.Fatal(err)
	}
	var labels []string
	for r := None + 1; r < Reasons; r++ {
		if labels = append(labels, r.String()); wording[r].what == "" || wording[r].why == "" {
			t.Errorf("reason %d has no wording", r)
		}
	}
	for c := range Causes {
		labels = append(labels, c.String())
	}
	for m := range Modes {
		labels = append(labels, m.String())
	}
	for f := range Failures {
		labels = append(labels, f.String())
	}
	for _, label := range labels {
		if label == "" || !strings.Contains(string(manual), "`"+label+"`") {
			t.Errorf("the manual lacks the label %q", label)
		}
	}
}

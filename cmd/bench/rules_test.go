package main

import (
	"path/filepath"
	"strings"
	"testing"

	"ovs-lru/harness/rules"
)

func TestRules(t *testing.T) {
	html := filepath.Join(t.TempDir(), "rules.html")
	var results rules.Results
	invoke(t, "", "rules --capacity 20 --packets 30 --repeat 1 --real-entries --json --html", html).decode(t, &results)
	if len(results.Sets) != 2 || results.Sets[0].Rules != 100 || !results.Settings.RealEntries || len(results.Figures) != 9 {
		t.Errorf("got %+v", results)
	}
	if plots := strings.Count(contentOf(t, html), "<svg"); plots != 6 {
		t.Errorf("%d plots for figures 7 to 12", plots)
	}
	wantRefusals(t, map[string]string{"rules --capacity 0": "--capacity is 0", "rules absent.rules": "absent.rules"})
}

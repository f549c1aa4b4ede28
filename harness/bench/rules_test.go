package bench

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
	table := invoke(t, "", "rules --capacity 4 --packets 5 --repeat 1 --seed 77 --csv -").stdout
	if !strings.Contains(table, ",packets,seed,repeat,ovs_lru_version,") || !strings.Contains(table, ",5,77,1,") {
		t.Errorf("the CSV lacks the settings or versions:\n%s", table)
	}
	wantRefusals(t, map[string]string{"rules --capacity 0": "--capacity is 1 to", "rules absent.rules": "absent.rules"})
}

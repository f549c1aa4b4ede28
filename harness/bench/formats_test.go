package bench

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ovs-lru/harness/backend"
)

// The files in version1 stand for those that users have stored. Never regenerate
// them: a change that these tests refuse needs a new format version. Long lists
// in them are cut to their first items.
const version1 = "testdata/version1"

// wantAllOf checks that got has every field of stored, of the same type and, if
// exact, of the same value. It may have more.
func wantAllOf(t *testing.T, path string, got, stored any, exact bool) {
	t.Helper()
	if reflect.TypeOf(got) != reflect.TypeOf(stored) {
		t.Errorf("%s is %v, and was %v", path, got, stored)
		return
	}
	switch stored := stored.(type) {
	case map[string]any:
		for name, value := range stored {
			wantAllOf(t, path+"."+name, got.(map[string]any)[name], value, exact && name != "versions" && name != "command")
		}
	case []any:
		items := got.([]any)
		if len(items) < len(stored) {
			t.Errorf("%s has %d items, and had %d", path, len(items), len(stored))
			return
		}
		for i, item := range stored {
			wantAllOf(t, fmt.Sprintf("%s[%d]", path, i), items[i], item, exact)
		}
	default:
		if exact && got != stored {
			t.Errorf("%s is %v, and was %v", path, got, stored)
		}
	}
}

func storedJSON(t *testing.T, path string) (stored map[string]any) {
	t.Helper()
	if err := json.Unmarshal([]byte(contentOf(t, path)), &stored); err != nil {
		t.Fatal(err)
	}
	return stored
}

// Each stored result is made again by its own command line. That of run also
// reads a stored topology.
func TestVersion1Results(t *testing.T) {
	t.Chdir(version1)
	for _, name := range []string{"run", "sweep", "paper", "model", "rules"} {
		stored := storedJSON(t, name+".json")
		line := strings.TrimPrefix(stored["command"].(string), "bench ")
		var got any
		invoke(t, "", line).decode(t, &got)
		wantAllOf(t, name, got, stored, name == "run")

		table := invoke(t, "", line+" --json=false --csv -").stdout
		columns := must(csv.NewReader(strings.NewReader(table)).Read())
		was := must(csv.NewReader(strings.NewReader(contentOf(t, name+".csv"))).Read())
		for _, column := range was {
			if !slices.Contains(columns, column) {
				t.Errorf("the CSV of %s has lost the column %s", name, column)
			}
		}
	}
}

// This has the fields that only a real switch fills.
func TestVersion1MininetResult(t *testing.T) {
	path := version1 + "/mininet-result.json"
	var result backend.Result
	var got any
	if err := json.Unmarshal([]byte(contentOf(t, path)), &result); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(must(json.Marshal(result)), &got); err != nil {
		t.Fatal(err)
	}
	wantAllOf(t, "result", got, storedJSON(t, path), true)
}

package bench

import (
	"fmt"
	"strings"
	"testing"
)

func TestModelCommand(t *testing.T) {
	var out struct {
		Results []struct {
			Scheme string
			Size   int `json:"cache_size"`
			Misses float64
		}
	}
	invoke(t, "", "model --hosts 20 --cache-sizes 50 --json").decode(t, &out)
	var got []string
	for _, r := range out.Results {
		got = append(got, fmt.Sprintf("%s %d %.0f", r.Scheme, r.Size, r.Misses))
	}
	if got, want := strings.Join(got, ", "), "stock 0 12957, lru 50 11042, lru 216 3597"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := invoke(t, "", "model --table-size 50"); !strings.Contains(got.stdout, "overflow") {
		t.Errorf("no warning that the active entries do not fit: %+v", got)
	}
	wantRefusals(t, map[string]string{
		"model --hosts 1":        "hosts",
		"model --hosts 3":        "lower the rate",
		"model --rate NaN":       "rate",
		"model --cache-sizes -1": "--cache-sizes",
		"model --idle-timeout 0": "--idle-timeout",
	})
}

package agent

import (
	"strings"
	"testing"
)

func TestNarrowestHeadroomGoalWins(t *testing.T) {
	goals, err := parseHeadroom([]string{"br0/1=7", " br0 = 2.5 % ", "10", "a=b=3", "br2=0"})
	if err != nil {
		t.Fatal(err)
	}
	for id, want := range map[tableID]int{{"br0", 1}: 7, {"br0", 0}: 26, {"br1", 1}: 10, {"a=b", 0}: 3, {"br2", 0}: 0} {
		if got := goals.slots(id, new(1001)); got != want {
			t.Errorf("%v: %d slots, want %d", id, got, want)
		}
	}
	if got := goals.slots(tableID{"br0", 1}, nil); got != 0 {
		t.Errorf("%d slots in a table without a limit", got)
	}
}

func TestBadHeadroomGoals(t *testing.T) {
	for goal, want := range map[string]string{
		"": "number of slots", "-1": "number of slots", "1.5": "number of slots", "99999999999": "number of slots",
		"101%": "share", "NaN%": "share", "=5": "no name", "br0/255=1": "not a table", "br0/=1": "not a table",
	} {
		if _, err := parseHeadroom([]string{goal}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want one with %q", goal, err, want)
		}
	}
}

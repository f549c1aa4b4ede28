package retention

import (
	"reflect"
	"strings"
	"testing"
)

func TestTargetTableAcceptsOnlyTheAgentsKeys(t *testing.T) {
	for table := range MaxTable + 1 {
		if got, ok := TargetTable(TargetKey(table)); !ok || got != table {
			t.Errorf("TargetTable(%q) = %d, %t", TargetKey(table), got, ok)
		}
	}
	for _, key := range []string{
		"", "0", "retain-max-0", "retain-target", "retain-target-", "retain-target-x",
		"retain-target-01", "retain-target-+1", "retain-target--1", "retain-target-255",
	} {
		if table, ok := TargetTable(key); ok {
			t.Errorf("TargetTable(%q) = %d, true", key, table)
		}
	}
}

func TestParseStatsIgnoresUnknownKeys(t *testing.T) {
	stats, err := ParseStats(`{"version":1,"new":[],"bridges":{"br0":{"new":{},"tables":{"2":{
		"policy":"lru","capacity":300,"inactive":80,"new":"x","removed":{"slot":4},
		"age_bounds":[1,2],"reactivation_ages":[5,0],"missed_ages":[0,3]}}}}}`)
	if err != nil {
		t.Fatal(err)
	}
	want := Table{
		Policy: "lru", Capacity: new(300), Inactive: 80, Removed: map[string]uint64{"slot": 4},
		AgeBounds: []int{1, 2}, ReactivationAges: []uint64{5, 0}, MissedAges: []uint64{0, 3},
	}
	if got := stats.Bridges["br0"].Tables[2]; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestParseStatsNamesTheFault(t *testing.T) {
	table := func(body string) string { return `{"version":1,"bridges":{"br0":{"tables":{"0":{` + body + `}}}}}` }
	for reply, want := range map[string]string{
		`{"version":1,`:              "unexpected end",
		`{}`:                         "version 0",
		`{"version":2,"bridges":[]}`: "version 2",
		table(`"active":"many"`):     "active",
		table(`"age_bounds":[1]`):    `bridge "br0", table 0: 1 age bounds`,
		table(`"age_bounds":[2,2],"reactivation_ages":[0,0],"missed_ages":[0,0]`): "age bound 2 follows 2",
	} {
		if _, err := ParseStats(reply); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseStats(%s): error %v, want one with %q", reply, err, want)
		}
	}
}

package agent

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// With 100 slots of headroom in an empty table of 1000, the target is 90% of 900.
var withHeadroom = Config{Headroom: []string{"100"}}

const headroomConfig = "retain-tables=0 retain-target-0=810"

func TestTargetIsLoweredRaisedAndRemoved(t *testing.T) {
	r := newRig(t)
	a := r.start(Config{})
	a.step(0)
	r.mixedTraffic()
	a.step(time.Minute)
	low := r.table()
	if low.Target == nil || *low.Target < 50 || *low.Target > 80 || low.Inactive > *low.Target {
		t.Fatalf("for 50 returning flows the table is %+v", low)
	}
	a.expectLog(fmt.Sprintf(`msg="target changed" bridge=br0 table=0 from=none to=%d reason=unused`, *low.Target), 1)
	a.step(65 * time.Second)

	r.retain(251, 100) // flows that the target removed come back
	a.step(70 * time.Second)
	if high := r.table(); high.Threshold < 150 {
		t.Fatalf("for 150 returning flows the table is %+v", high)
	}
	a.expectMetrics(`ovs_lru_tuning_decisions_total{reason="unused"} 1`, `ovs_lru_tuning_decisions_total{reason="losing"} 1`,
		`ovs_lru_missed_reactivations_total{bridge="br0",table="0"} 100`, `ovs_lru_database_writes_total 2`)

	r.check(a.Close())
	r.expectConfig("br0", "retain-tables=0")
}

func TestHeadroomKeepsSlotsFree(t *testing.T) {
	r := newRig(t)
	r.retain(1, 990)
	r.addBridge("br1")
	r.addBridge("br2")
	r.vsctl("set", "Bridge", "br1", "other_config:retain-target-0=junk") // replaced in the same write
	a := r.start(Config{Headroom: []string{"100", "br0=30%", "br2/0=0"}})
	a.step(0)
	r.idle()
	if table := r.table(); table.Active+table.Inactive > 700 || table.Inactive < 600 {
		t.Errorf("with 300 slots to keep free the table is %+v", table)
	}
	r.expectConfig("br1", headroomConfig)
	r.expectConfig("br2", "retain-tables=0")
	if a.step(time.Hour); a.Writes() != 1 {
		t.Errorf("%d writes, want one for both bridges", a.Writes())
	}
}

func TestHeadroomThatCoversNoTableIsReported(t *testing.T) {
	r := newRig(t)
	r.check(r.ovs.AddBridge(t.Context(), "unlimited", 0, "other_config:retain-tables=0"))
	a := r.start(Config{Headroom: []string{"br0=100", "br1=100", "br0/7=100", "unlimited=100"}})
	a.step(0)
	a.step(time.Second)
	a.expectLog("WARN", 3)
	a.expectLog(`bridge \"br1\" does not exist`, 1)
	a.expectLog(`goal="br0/7=100" why="no table that it covers has retention`, 1)
	a.expectLog(`goal="unlimited=100" why="no table that it covers has a flow_limit`, 1)
	a.expectMetrics("ovs_lru_tuning_idle_goals 3")

	r.addBridge("br1")
	a.step(2 * time.Second)
	a.expectMetrics("ovs_lru_tuning_idle_goals 2")
	r.expectConfig("br1", headroomConfig)
}

func TestDryRunAndNoTuneLeaveTheDatabaseAlone(t *testing.T) {
	r := newRig(t)
	r.vsctl("set", "Bridge", "br0", "other_config:retain-target-0=900")
	dry, passive := r.start(Config{Mode: DryRun}), r.start(Config{Mode: NoTune})
	before, err := os.ReadFile(r.ovs.DBFile())
	r.check(err)
	dry.step(0)
	passive.step(0)
	r.mixedTraffic()
	for _, a := range []testAgent{dry, passive} {
		a.step(time.Minute)
		a.step(2 * time.Minute)
		a.expectMetrics(`ovs_lru_threshold{bridge="br0",table="0"} 900`)
		r.check(a.Ready(t.Context()))
		r.check(a.Close())
	}
	dry.expectLog(`msg="target would change" bridge=br0 table=0 from=900`, 1)
	dry.expectMetrics(`ovs_lru_tuning_decisions_total{reason="unused"} 1`)
	passive.expectLog("target", 0)

	after, err := os.ReadFile(r.ovs.DBFile())
	r.check(err)
	if added := string(after[len(before):]); strings.Contains(added, "retain-target") {
		t.Errorf("the database gained %s", added)
	}
}

func TestKeysOfAKilledAgentAreTakenOver(t *testing.T) {
	r := newRig(t)
	r.vsctl("set", "Bridge", "br0", "other_config:retain-target-0=40", "other_config:retain-target-1=50",
		"other_config:retain-target-2=many", "other_config:retain-target-note=mine")
	a := r.start(Config{})
	a.step(0)
	r.expectConfig("br0", "retain-tables=0 retain-target-0=40 retain-target-1=50 retain-target-note=mine")
	a.expectMetrics(`ovs_lru_tuning_target{bridge="br0",table="0"} 40`)

	a.step(forgetAfter) // table 1 has no retention
	r.expectConfig("br0", "retain-tables=0 retain-target-0=40 retain-target-note=mine")
	a.expectLog("reason=stale", 2)

	r.check(a.Close())
	r.expectConfig("br0", "retain-tables=0 retain-target-note=mine")
}

func TestConcurrentEditsSurvive(t *testing.T) {
	const edits = 40
	r := newRig(t)
	edited := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < edits && err == nil; i++ {
			_, err = r.ovs.Vsctl(t.Context(), "--no-wait", "set", "Bridge", "br0", fmt.Sprintf("other_config:edit-%02d=x", i))
		}
		edited <- err
	}()
	a := r.start(withHeadroom)
	for len(edited) == 0 || a.Writes() < edits {
		a.step(0)
		r.check(a.removeKeys(t.Context()))
	}
	r.check(<-edited)

	var want strings.Builder
	for i := range edits {
		fmt.Fprintf(&want, "edit-%02d=x ", i)
	}
	r.expectConfig("br0", want.String()+"retain-tables=0")
}

// An edit between the agent's read and its write is the one that a
// read-modify-write of the column would lose.
func TestEditsBetweenReadAndWriteSurvive(t *testing.T) {
	r := newRig(t)
	r.addBridge("br1")
	a := r.start(withHeadroom)
	conn, bridges, err := a.openBridges(t.Context())
	r.check(err)
	defer conn.Close()
	r.vsctl("set", "Bridge", "br0", "other_config:retain-tables=all", "other_config:retain-max=7", "--", "del-br", "br1")

	var changes []change
	for name := range bridges {
		c := change{tableID: tableID{name, 0}}
		c.Target = 5
		changes = append(changes, c)
	}
	made, err := writeKeys(t.Context(), conn, bridges, changes)
	if err != nil || len(made) != 1 || made[0].bridge != "br0" {
		t.Errorf("made %v, %v; want only the change to br0", made, err)
	}
	r.expectConfig("br0", "retain-max=7 retain-tables=all retain-target-0=5")
}

func TestBridgesComeAndGo(t *testing.T) {
	r := newRig(t)
	a := r.start(withHeadroom)
	for round := range time.Duration(2) {
		r.addBridge("br1")
		a.step(2 * round * time.Second)
		r.expectConfig("br1", headroomConfig)
		r.vsctl("del-br", "br1")
		a.step((2*round + 1) * time.Second)
		if text := a.scrape(); strings.Contains(text, "br1") {
			t.Fatalf("a deleted bridge is still exported:\n%s", text)
		}
	}
	if a.step(time.Hour); len(a.tables) != 1 {
		t.Errorf("the agent remembers %d tables, want 1", len(a.tables))
	}
	a.expectLog("WARN", 0)
}

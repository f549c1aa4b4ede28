package retention

import (
	"encoding/json"
	"fmt"
)

// StatsCommand is the unixctl command whose reply ParseStats reads. It takes
// an optional bridge name.
const StatsCommand = "retention/stats"

// statsVersion is the version of the reply that this package understands. The
// switch adds keys without changing it.
const statsVersion = 1

const sameRelease = "install the switch and this program from one release"

// Stats is the state of every table that has retention on.
type Stats struct {
	Version int               `json:"version"`
	Bridges map[string]Bridge `json:"bridges"`
	// DatabaseUUID is that of the switch's Open_vSwitch row. Older switches leave it out.
	DatabaseUUID string `json:"database_uuid,omitempty"`
	// Datapaths holds, by name, the datapaths that retain their flows.
	Datapaths map[string]Datapath `json:"datapaths"`
}

// Datapath is the state of one datapath's flow cache. Counters run from the
// moment that its retention was switched on.
type Datapath struct {
	Policy string `json:"policy"`

	FlowLimit     int  `json:"flow_limit"` // the dynamic limit in force
	Live          int  `json:"live"`
	RetainedFlows int  `json:"retained_flows"` // idle for longer than max-idle
	Threshold     int  `json:"threshold"`
	Headroom      int  `json:"headroom"`   // slots kept free for the next round's installs
	IdleMasks     int  `json:"idle_masks"` // masks that only retained flows have
	Crowded       bool `json:"crowded"`    // live flows alone overflow the limit

	// Hits and Upcalls are the datapath's own counters, which run from its creation.
	Hits    uint64 `json:"hits"`
	Upcalls uint64 `json:"upcalls"`

	UpcallsAvoided  uint64            `json:"upcalls_avoided"`
	InstallsRefused uint64            `json:"installs_refused"`
	Retained        uint64            `json:"retained"`
	NotRetained     uint64            `json:"not_retained"` // idle flows whose upcall has a side effect
	Preempted       uint64            `json:"preempted"`    // live flows given up for room
	Removed         map[string]uint64 `json:"removed"`      // retained flows given up, by reason

	TranslationsSkipped uint64 `json:"translations_skipped"` // of flows that a change could not affect
	AuditDifferences    uint64 `json:"audit_differences"`    // skipped translations that would have changed the flow
}

// Bridge holds a bridge's tables by number.
type Bridge struct {
	Tables map[int]Table `json:"tables"`
}

// Table is the state of one flow table. Counters run from the moment that its
// retention was switched on.
type Table struct {
	Policy  string `json:"policy"`
	Preempt bool   `json:"preempt"`

	Capacity  *int `json:"capacity"` // flow_limit; nil without one
	Vacancy   *int `json:"vacancy"`  // capacity less active entries; nil without a flow_limit
	Active    int  `json:"active"`
	Inactive  int  `json:"inactive"`
	Ceiling   int  `json:"ceiling"`   // the threshold that the operator's keys give
	Target    *int `json:"target"`    // retain-target-N; nil if unset
	Threshold int  `json:"threshold"` // the lower of Ceiling and Target
	History   int  `json:"history"`   // departed matches that the switch remembers

	Lookups       uint64 `json:"lookups"`
	Matches       uint64 `json:"matches"`
	Misses        uint64 `json:"misses"` // packets that matched nothing, or only went to the controller
	Adds          uint64 `json:"adds"`   // entries added with an idle timeout
	Retained      uint64 `json:"retained"`
	Reactivations uint64 `json:"reactivations"`
	Preempted     uint64 `json:"preempted"`

	Removed     map[string]uint64 `json:"removed"`      // inactive entries given up, by reason
	NotRetained map[string]uint64 `json:"not_retained"` // idle entries that expired at once, by reason

	// AgeBounds holds the inclusive upper bounds of the two histograms, which
	// are not cumulative. An age is a rank among inactive entries; 1 is the
	// newest. The three slices have one length, which grows as needed.
	AgeBounds          []int    `json:"age_bounds"`
	ReactivationAges   []uint64 `json:"reactivation_ages"`
	ReactivationAgeSum uint64   `json:"reactivation_age_sum"`
	// MissedAges counts adds of matches that the threshold had removed, by the
	// age that they would have had: what a larger threshold would gain.
	MissedAges []uint64 `json:"missed_ages"`
}

// ParseStats reads the reply to StatsCommand. It ignores unknown keys.
func ParseStats(reply string) (Stats, error) {
	var stats Stats
	err := json.Unmarshal([]byte(reply), &stats)
	// Another version explains a decoding error, so it is reported first.
	if stats.Version != statsVersion && (err == nil || stats.Version != 0) {
		return Stats{}, fmt.Errorf("read %s: the switch sends version %d and this program reads version %d; %s",
			StatsCommand, stats.Version, statsVersion, sameRelease)
	}
	if err != nil {
		return Stats{}, fmt.Errorf("read %s: %w; %s", StatsCommand, err, sameRelease)
	}
	for name, bridge := range stats.Bridges {
		for number, table := range bridge.Tables {
			if err := table.checkHistograms(); err != nil {
				return Stats{}, fmt.Errorf("read %s: bridge %q, table %d: %w; %s", StatsCommand, name, number, err, sameRelease)
			}
		}
	}
	return stats, nil
}

func (t *Table) checkHistograms() error {
	if n := len(t.AgeBounds); len(t.ReactivationAges) != n || len(t.MissedAges) != n {
		return fmt.Errorf("%d age bounds for histograms of %d and %d buckets", n, len(t.ReactivationAges), len(t.MissedAges))
	}
	previous := 0
	for _, bound := range t.AgeBounds {
		if bound <= previous {
			return fmt.Errorf("age bound %d follows %d", bound, previous)
		}
		previous = bound
	}
	return nil
}

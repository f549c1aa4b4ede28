package backend

import "slices"

// Result is what one run measured. Its JSON names are public.
type Result struct {
	Scheme  string `json:"scheme"`
	Backend string `json:"backend"`
	// SwitchVersion is that of ovs-vswitchd and its datapath; sim has none.
	SwitchVersion string `json:"switch_version,omitempty"`
	// Cache is CacheDatapath where a miss is an upcall, and empty where it is a packet-in.
	Cache string `json:"cache,omitempty"`
	// MaxIdle is the datapath's max-idle in seconds: for stock-tuned, the best one.
	MaxIdle float64 `json:"max_idle_s,omitempty"`
	// MaxIdleWrites counts the changes that the scheme tuner made to it on a real switch.
	MaxIdleWrites int `json:"max_idle_writes,omitempty"`

	Packets int64 `json:"packets"` // offered
	Flows   int64 `json:"flows"`   // distinct
	Counts        // over all switches
	// MissRatio is misses per lookup. On one switch a packet is one lookup.
	MissRatio float64 `json:"miss_ratio"`
	// MeanOccupancy is that of the switches, averaged over them.
	MeanOccupancy float64 `json:"mean_occupancy,omitempty"`
	// LostPackets never reached their host.
	LostPackets int64 `json:"lost_packets"`

	Switches  []SwitchResult `json:"switches"`
	Elephants Class          `json:"elephants"`
	Mice      Class          `json:"mice"`
	Latency   *Latency       `json:"first_packet_latency,omitempty"` // mininet only
	// Retention is set where a real switch retained entries.
	Retention *Retention `json:"retention,omitempty"`

	// Warnings are sentences that a reader must see beside the figures.
	Warnings []string `json:"warnings,omitempty"`
}

// Counts are the counters of one switch, or of all.
type Counts struct {
	Lookups int64 `json:"lookups"` // packets that arrived at the table, each counted once
	// Misses are packet-ins that reached the controller, duplicates aside.
	Misses int64 `json:"misses"`
	// DuplicateMisses are those of a flow whose entry was still being installed.
	DuplicateMisses int64 `json:"duplicate_misses"`
	// CacheAnswers are table misses that ovs-flow-cache kept from the controller.
	CacheAnswers int64 `json:"cache_answers"`
	RefusedAdds  int64 `json:"refused_adds"`
	// PeakOccupancy is the most entries, active or not, that a table held. It
	// leaves out the table-miss entry. Over all switches it is the largest.
	PeakOccupancy int `json:"peak_occupancy"`
}

// SwitchResult holds the counters of a named switch.
type SwitchResult struct {
	Name string `json:"name"`
	Counts
	// MeanOccupancy is the entries in its table, averaged over the time until the last packet.
	MeanOccupancy float64 `json:"mean_occupancy,omitempty"`
}

// Latency is the time from host to host of the packets that open a burst: a
// flow's first, and any that follows a pause of at least the idle timeout.
// They are the same packets under every scheme.
type Latency struct {
	Samples int     `json:"samples"`
	Mean    float64 `json:"mean_ms"`
	Median  float64 `json:"median_ms"`
	P99     float64 `json:"p99_ms"`
}

// Retention is the switches' own account of a run, summed over all of them.
type Retention struct {
	Reactivations int64    `json:"reactivations"`
	MeanInactive  float64  `json:"mean_inactive"` // entries, averaged over the run
	AgentWrites   int      `json:"agent_writes"`
	Timeline      []Sample `json:"timeline,omitempty"` // with Settings.Timeline
	// Hints are the switch's own reasons why it saved under half of the misses.
	Hints []string `json:"hints,omitempty"`
}

// Sample is the state of retention at one moment. Counters run from the start.
type Sample struct {
	At            float64 `json:"at_s"`
	Misses        int64   `json:"misses"`
	Reactivations int64   `json:"reactivations"`
	Inactive      int     `json:"inactive"`
	Threshold     int     `json:"threshold"`
}

// ElephantBytes is the volume from which a flow is an elephant (Lee et al.).
const ElephantBytes = 100_000

// Class holds the counters of the elephants or of the mice.
type Class struct {
	Flows   int64 `json:"flows"`
	Packets int64 `json:"packets"`
	Misses  int64 `json:"misses"`
	// HitRatio is 1 - misses/packets, and at least 0: a packet can miss at
	// every switch of its path.
	HitRatio float64 `json:"hit_ratio"`
}

// FlowCount holds the counters of one flow.
type FlowCount struct {
	Packets, Bytes, Misses int64
}

// NewResult derives a run's totals from the counters of its switches and flows.
func NewResult(backend string, scheme Scheme, switches []SwitchResult, flows []FlowCount) Result {
	r := Result{Scheme: scheme.Name, Backend: backend, Flows: int64(len(flows)), Switches: slices.Clone(switches)}
	for _, s := range switches {
		r.Lookups += s.Lookups
		r.Misses += s.Misses
		r.DuplicateMisses += s.DuplicateMisses
		r.CacheAnswers += s.CacheAnswers
		r.RefusedAdds += s.RefusedAdds
		r.PeakOccupancy = max(r.PeakOccupancy, s.PeakOccupancy)
		r.MeanOccupancy += s.MeanOccupancy / float64(len(switches))
	}
	if r.Lookups > 0 {
		r.MissRatio = float64(r.Misses) / float64(r.Lookups)
	}
	for _, f := range flows {
		class := &r.Mice
		if f.Bytes >= ElephantBytes {
			class = &r.Elephants
		}
		class.Flows++
		class.Packets += f.Packets
		class.Misses += f.Misses
		r.Packets += f.Packets
	}
	for _, class := range []*Class{&r.Elephants, &r.Mice} {
		if class.Packets > 0 {
			class.HitRatio = max(0, 1-float64(class.Misses)/float64(class.Packets))
		}
	}
	return r
}

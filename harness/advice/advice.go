// Package advice decides which cache suits some traffic, if any. It answers for
// a switch with a reactive controller, and for the datapath of any host.
// docs/traces.md gives the rules.
package advice

import (
	"context"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/workload"
)

// Worthwhile is the least saving for which a change is advised, as a fraction
// of stock's misses. A costlier choice must also save that much more than a
// cheaper one.
const Worthwhile = 0.05

// DefaultFlowLimit is other_config:flow-limit in Open vSwitch.
const DefaultFlowLimit = 200_000

// usePatch selects the patched switch. A stock one takes the retain-* keys in silence.
const usePatch = "ovs-lru-switch use"

// Host describes the switch to advise on. Start from DefaultHost.
type Host struct {
	Bridge      string        // for the commands, in which it is not quoted
	TableSize   int           // room for flows in the OpenFlow table; 0 for no limit
	IdleTimeout time.Duration // that the controller gives its entries
	FlowLimit   int           // of the datapath
	MaxIdle     time.Duration // of the datapath
}

// DefaultHost is Open vSwitch as installed, with bench's usual idle timeout.
func DefaultHost() Host {
	return Host{
		Bridge: "br0", IdleTimeout: backend.Defaults(backend.Scheme{}).IdleTimeout,
		FlowLimit: DefaultFlowLimit, MaxIdle: backend.DefaultMaxIdle,
	}
}

// Choice is what to use. Its values are public.
type Choice string

// The choices.
const (
	Nothing   Choice = "none"
	LRU       Choice = "lru"
	Density   Choice = "density"
	FlowCache Choice = "flow-cache"
	Datapath  Choice = "datapath-retention"
	MaxIdle   Choice = "max-idle" // stock, with another other_config:max-idle
)

// Advice holds a verdict for each kind of host.
type Advice struct {
	Host           Host
	Packets, Flows int64
	// Needs is how long the traffic would have to last, if it is too short to tell. Otherwise it is 0.
	Needs           time.Duration
	Table, Datapath Verdict
	// Range is how far the datapath's saving depends on the pipeline. Datapath
	// holds for one that matches the fields of Match.
	Range Range
	Match workload.Match
	// Sampled is N if the curves, and where they flatten, are from one flow in N.
	Sampled int
}

// Verdict is the answer for one cache. Its JSON names are public.
type Verdict struct {
	Use Choice `json:"use"`
	// Advised is the figure of Use; that of stock if there is nothing to use.
	Advised   Figure `json:"advised"`
	Stock     Figure `json:"stock"`
	BestStock Figure `json:"best_stock"`
	// Candidates are the schemes that were weighed, lru first.
	Candidates []Figure `json:"candidates"`
	// FlattensAt is the size from which more room gains little.
	FlattensAt int      `json:"flattens_at"`
	Commands   []string `json:"commands"`
	// Curve has stock and each policy at rising sizes.
	Curve []Figure `json:"curve"`
}

// Figure is one run. Its JSON names are public.
type Figure struct {
	Scheme string `json:"scheme"`
	Size   int    `json:"size,omitempty"` // 0 for a table with no limit
	Misses int64  `json:"misses"`
	// Saving is the fraction of stock's misses at that size that the scheme avoids.
	Saving  float64 `json:"saving"`
	MaxIdle float64 `json:"max_idle_s,omitempty"` // of the datapath
}

// Runner carries out jobs, as experiment.Run does.
type Runner func(backend.Backend, []experiment.Job) ([]experiment.Outcome, error)

// Give simulates w on one switch and weighs the results.
func Give(ctx context.Context, w workload.Workload, host Host, run Runner) (Advice, error) {
	sizes, err := experiment.TableSizes(ctx, w)
	if err != nil {
		return Advice{}, err
	}
	a := Advice{Host: host, Match: w.Info().Match, Sampled: sampleEvery(sizes)}
	table := tableTrial(w, host, run)
	if a.Table, err = adviseTable(table, sizes, host); err != nil {
		return Advice{}, err
	}
	if a.Datapath, err = adviseDatapath(datapathTrial(w, host, run), sizes, host); err != nil {
		return Advice{}, err
	}
	if a.Range, err = SavingRange(ctx, w, host.MaxIdle); err != nil {
		return Advice{}, err
	}
	a.Packets, a.Flows = table.last.Packets, table.last.Flows
	// A flow must have time to idle out and come back, and to do so more than once.
	const timeouts = 6
	if needs := timeouts * max(host.IdleTimeout, host.MaxIdle); w.Info().Duration.Round(time.Second) < needs {
		a.Needs = needs
	}
	return a, nil
}

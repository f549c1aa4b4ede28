package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"ovs-lru/harness/workload"
)

// CacheTable names the OpenFlow table, which a run measures by default.
const CacheTable = "table"

// CacheDatapath is the Result.Cache of a run that measured the datapath's flow
// cache. Such a run has one switch, whose OpenFlow table is fixed and reads
// every field of a flow. A miss is then an upcall, Settings.TableSize is
// other_config:flow-limit, and Settings.IdleTimeout is other_config:max-idle.
const CacheDatapath = "datapath"

// Values of other_config:max-idle.
const (
	// DefaultMaxIdle is that of Open vSwitch.
	DefaultMaxIdle = 10 * time.Second
	// LongMaxIdle is that of stock-long: as long as retention keeps a flow by default.
	LongMaxIdle = 300 * time.Second
)

// StockTuned names the scheme that tries each of TunedMaxIdles and keeps the best.
const StockTuned = "stock-tuned"

// Tuner names the scheme in which "ovs-lru-agent --tune-max-idle" runs beside stock.
const Tuner = "tuner"

// TunedMaxIdles starts at the least max-idle that Open vSwitch documents.
func TunedMaxIdles() []time.Duration {
	const s = time.Second
	return []time.Duration{s / 2, s, 2 * s, 5 * s, DefaultMaxIdle, 30 * s, 60 * s, LongMaxIdle}
}

// DatapathSchemes lists the ways to manage the datapath's flows.
func DatapathSchemes() []Scheme {
	all := []Scheme{{Name: "stock"}, {Name: "stock-long", LongTimeout: true}, {Name: StockTuned}, {Name: Tuner}}
	for _, s := range schemes {
		// The datapath has the switch's policies, but gives up no live flow for them.
		if s.Preempt = false; s.Policy != "" && !s.SimOnly || s.Name == "optimal" {
			all = append(all, s)
		}
	}
	return all
}

// datapathOnly lists the datapath's schemes that OpenFlow tables do not have.
func datapathOnly() []Scheme {
	return slices.DeleteFunc(DatapathSchemes(), func(s Scheme) bool { return indexOfScheme(schemes, s.Name) >= 0 })
}

// ParseDatapathSchemes is ParseSchemes for the datapath's flow cache.
func ParseDatapathSchemes(names ...string) ([]Scheme, error) {
	all := DatapathSchemes()
	for _, name := range names {
		if indexOfScheme(all, name) < 0 {
			return nil, fmt.Errorf("the datapath has no scheme %q; its schemes are %s", name, listSchemes(all))
		}
	}
	return PickSchemes(all, names...)
}

// DatapathDefaults is Defaults with Open vSwitch's own max-idle.
func DatapathDefaults(scheme Scheme) Settings {
	s := Defaults(scheme)
	s.IdleTimeout = DefaultMaxIdle
	return s
}

// ValidateDatapath is Validate for a run on the datapath's flow cache.
func (s Settings) ValidateDatapath() error {
	if err := s.Validate(); err != nil {
		return err
	}
	switch {
	case !slices.Contains(DatapathSchemes(), s.Scheme):
		return fmt.Errorf("scheme %s is one for OpenFlow tables, not for the datapath", s.Scheme.Name)
	case len(s.Topology.Switches) > 1:
		return fmt.Errorf("--cache datapath measures one host's datapath, and topology %s has %d switches; use one with a single switch",
			s.Topology.Name, len(s.Topology.Switches))
	case s.Agent || s.Timeline:
		return errors.New("--agent and --timeline apply to OpenFlow tables, not to --cache datapath")
	}
	return nil
}

// DatapathRun offers a workload to a datapath that has the given max-idle.
type DatapathRun func(ctx context.Context, s Settings, maxIdle time.Duration) (Result, error)

// RunDatapath calls run with the max-idle that the scheme asks for. For
// stock-tuned it tries several, up to workers at a time, and returns the run with
// the fewest upcalls.
func RunDatapath(ctx context.Context, w workload.Info, s Settings, workers int, run DatapathRun) (Result, error) {
	maxIdles := s.maxIdles(w)
	results := make([]Result, len(maxIdles))
	progress := &meanProgress{at: make([]time.Duration, len(maxIdles)), report: s.Progress}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for i, maxIdle := range maxIdles {
		group.Go(func() (err error) {
			s := s
			s.Progress = func(at time.Duration) { progress.set(i, at) }
			results[i], err = run(ctx, s, maxIdle)
			results[i].Cache, results[i].MaxIdle = CacheDatapath, maxIdle.Seconds()
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Result{}, err
	}
	return slices.MinFunc(results, func(a, b Result) int { return cmp.Compare(a.Misses, b.Misses) }), nil
}

func (s Settings) maxIdles(w workload.Info) []time.Duration {
	switch {
	case s.Scheme.LongTimeout:
		return []time.Duration{max(LongMaxIdle, s.IdleTimeout)}
	case s.Scheme.Name != StockTuned:
		return []time.Duration{s.IdleTimeout}
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(TunedMaxIdles(), s.IdleTimeout))))
	// All values that outlast the traffic give the same run.
	if i := slices.IndexFunc(all, func(d time.Duration) bool { return d > w.Duration }); i >= 0 && w.Duration > 0 {
		return all[:i+1]
	}
	return all
}

// meanProgress reports several runs of one workload as one.
type meanProgress struct {
	mu     sync.Mutex
	at     []time.Duration // by run
	report func(time.Duration)
}

func (p *meanProgress) set(run int, at time.Duration) {
	if p.report == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.at[run] = at
	var mean time.Duration
	for _, at := range p.at {
		mean += at / time.Duration(len(p.at))
	}
	p.report(mean)
}

package bench

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/topology"
)

// networkFlags describe the switches and the schemes to compare on them.
type networkFlags struct {
	base               backend.Settings
	topology, overflow string
	schemes            []string
	cache              string
	flags              *pflag.FlagSet
	own                []backend.Scheme // see Main
}

// tableFlags mean nothing to the datapath.
var tableFlags = []string{"routing", "overflow", "retain-window", "retain-max", "retain-max-stale", "late-hits"}

// measuresDatapath reports whether a command was given --cache datapath.
func measuresDatapath(fs *pflag.FlagSet) bool {
	cache := fs.Lookup("cache")
	return cache != nil && cache.Value.String() == backend.CacheDatapath
}

func (f *networkFlags) known() []backend.Scheme { return append(backend.Schemes(), f.own...) }

func schemeNames(schemes []backend.Scheme) (names []string) {
	for _, s := range schemes {
		names = append(names, s.Name)
	}
	return names
}

// forBackend drops the default schemes that only sim has, if b is another.
func (f *networkFlags) forBackend(b backend.Backend, settings []backend.Settings) []backend.Settings {
	if b.Name() == "sim" || f.flags.Changed("schemes") {
		return settings
	}
	return slices.DeleteFunc(settings, func(s backend.Settings) bool { return s.Scheme.SimOnly && s.Scheme.OwnPolicy() == nil })
}

// register adds every flag but --table-size, with the given default schemes.
func (f *networkFlags) register(cmd *cobra.Command, schemes ...string) {
	names := schemeNames(f.known())
	if len(f.own) > 0 {
		schemes = slices.Concat([]string{"stock", "stock-long", "lru", "density", "arc", "s3-fifo", "sieve"}, schemeNames(f.own), []string{"optimal"})
	}
	f.base = backend.Defaults(backend.Scheme{})
	fs, retain := cmd.Flags(), &f.base.Retain
	f.flags = fs
	fs.StringVar(&f.cache, "cache", backend.CacheTable,
		"table to count a reactive controller's packet-ins, or datapath to count the upcalls of any host")
	fs.StringSliceVar(&f.schemes, "schemes", schemes,
		"schemes to compare, as `A,B`: "+strings.Join(names, ", ")+"; the datapath also has "+backend.StockTuned+" and "+backend.Tuner)
	fs.StringVar(&f.topology, "topology", "single",
		"`NAME` ("+strings.Join(topology.Names(), ", ")+"), a name of Mininet such as tree,2,3, or a YAML, GML or GraphML file")
	fs.StringVar((*string)(&f.base.Routing), "routing", string(topology.Shortest),
		"shortest, or vacancy to prefer the shortest path with the emptiest tables")
	fs.Var((*seconds)(&f.base.IdleTimeout), "idle-timeout", "idle timeout that the controller gives its entries, or the datapath's max-idle (10s there)")
	fs.StringVar(&f.overflow, "overflow", "evict", "what a table full of active entries does with an add: evict or refuse")
	fs.Float64Var(&retain.Weight, "retain-weight", retain.Weight, "share of the vacancy that inactive entries may use")
	fs.Var((*seconds)(&retain.Window), "retain-window", "time over which vacancy is averaged; 0 uses its present value")
	fs.IntVar(&retain.Max, "retain-max", retain.Max, "fixed cap on inactive entries; -1 for none")
	fs.Var((*seconds)(&retain.MaxIdle), "retain-max-idle", "time that an entry may stay inactive; 0 for no bound")
	fs.Var((*seconds)(&retain.MaxStale), "retain-max-stale", "time that an entry may live after it first idled out; 0 for no bound")
	fs.BoolVar(&f.base.LateHits, "late-hits", false, "on sim, the switch learns of hits only every 500 ms, as in production")
	offer(cmd, "cache", backend.CacheTable, backend.CacheDatapath)
	offer(cmd, "schemes", append(names, backend.StockTuned, backend.Tuner)...)
	offer(cmd, "routing", string(topology.Shortest), string(topology.Vacancy))
	offer(cmd, "overflow", "evict", "refuse")
}

// settings returns those of each scheme. They share one topology.
func (f *networkFlags) settings() ([]backend.Settings, error) {
	schemes, err := f.parseSchemes()
	if err != nil {
		return nil, err
	}
	if f.overflow != "evict" && f.overflow != "refuse" {
		return nil, fmt.Errorf("--overflow is evict or refuse, not %q", f.overflow)
	}
	s := f.base
	if f.cache == backend.CacheDatapath && !f.flags.Changed("idle-timeout") {
		s.IdleTimeout = backend.DefaultMaxIdle
	}
	s.Refuse = f.overflow == "refuse"
	if s.Topology, err = topology.Load(f.topology); err != nil {
		return nil, err
	}
	var all []backend.Settings
	for _, s.Scheme = range schemes {
		all = append(all, s)
	}
	return all, all[0].Validate()
}

// parseSchemes returns the schemes of the chosen cache.
func (f *networkFlags) parseSchemes() ([]backend.Scheme, error) {
	switch f.cache {
	case backend.CacheTable:
		for _, name := range []string{backend.StockTuned, backend.Tuner} {
			if slices.Contains(f.schemes, name) {
				return nil, fmt.Errorf("scheme %s tunes the datapath's max-idle; add --cache datapath", name)
			}
		}
		return backend.PickSchemes(f.known(), f.schemes...)
	case backend.CacheDatapath:
		if i := slices.IndexFunc(tableFlags, f.flags.Changed); i >= 0 {
			return nil, fmt.Errorf("--%s applies to OpenFlow tables, not to --cache datapath", tableFlags[i])
		}
		names := f.schemes
		if !f.flags.Changed("schemes") && len(f.own) > 0 {
			return nil, fmt.Errorf("scheme %s is one for OpenFlow tables; with --cache datapath, name others with --schemes", f.own[0].Name)
		} else if !f.flags.Changed("schemes") {
			// Add the strongest baseline, and the policy that saves most at small limits.
			names = slices.Insert(slices.Clone(names), slices.Index(names, "stock-long")+1, backend.StockTuned)
			names = slices.Insert(names, slices.Index(names, "lru")+1, "density")
		}
		return backend.ParseDatapathSchemes(names...)
	}
	return nil, fmt.Errorf("--cache is %s or %s, not %q", backend.CacheTable, backend.CacheDatapath, f.cache)
}

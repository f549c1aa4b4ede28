package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/backend/mininet"
	"ovs-lru/harness/backend/sim"
	"ovs-lru/harness/backend/testbed"
	"ovs-lru/harness/backend/warp"
	"ovs-lru/harness/report"
	"ovs-lru/harness/topology"
)

// backendFlags choose what carries out the runs.
type backendFlags struct {
	name, prefix, controller string
	speed                    int
}

// register adds the flags, with the given back end as the default.
func (f *backendFlags) register(cmd *cobra.Command, fallback string) {
	fs := cmd.Flags()
	fs.StringVar(&f.name, "backend", fallback,
		"mininet (real hosts, real time, root), warp (the real switch, faster) or sim (a model)")
	fs.IntVar(&f.speed, "speed", 1, "on mininet, compress time and timeouts `N`-fold, up to 25; a divisor of the idle timeout is best")
	fs.StringVar(&f.prefix, "ovs-prefix", "", "`DIR` with the patched sbin/ovs-vswitchd (default: build/ovs, or the package's)")
	fs.StringVar(&f.controller, "controller", "", "measure your own OpenFlow 1.0 or 1.3 controller at `tcp:HOST:PORT`")
	offer(cmd, "backend", "mininet", "warp", "sim")
}

// open returns the back end. Without root, a default of mininet becomes warp.
func (f *backendFlags) open(cmd *cobra.Command) (backend.Backend, error) {
	fs := cmd.Flags()
	switch {
	case f.name != "mininet" && f.name != "warp" && f.name != "sim":
		return nil, fmt.Errorf("--backend is mininet, warp or sim, not %q", f.name)
	case f.name != "mininet" && f.speed != 1:
		return nil, fmt.Errorf("--speed applies only to mininet; %s already runs as fast as it can", f.name)
	case f.name == "sim" && f.controller != "":
		return nil, errors.New("--controller needs a real switch; use --backend warp or mininet")
	case f.name == "sim":
		return sim.New(), nil
	case fs.Changed("controller") && f.controller == "":
		return nil, errors.New("--controller needs an address, such as tcp:127.0.0.1:6653")
	case f.name == "mininet" && os.Geteuid() != 0 && !fs.Changed("backend"):
		cmd.PrintErrln("Mininet needs root, so this uses --backend warp: the same switch, without real hosts.")
		f.name = "warp"
	}
	equipment, err := testbed.NewEquipment(f.prefix, f.controller)
	if err != nil {
		return nil, err
	}
	if f.name == "warp" {
		return warp.New(equipment), nil
	}
	return mininet.New(equipment, f.speed), nil
}

// workers returns how many runs can go on at once, after open. Runs on a real
// switch spend most of their time waiting for it.
func (f *backendFlags) workers() int {
	switch {
	case f.controller != "":
		return 1
	case f.name == "sim":
		return runtime.GOMAXPROCS(0)
	default:
		return max(4, 2*runtime.GOMAXPROCS(0))
	}
}

// origin returns what a report says of the back end, after open.
func (f *backendFlags) origin(cmd *cobra.Command) report.Origin {
	origin := report.Origin{Command: commandLine(cmd), Controller: f.controller}
	if f.name == "mininet" {
		origin.Speed = float64(f.speed)
	}
	return origin
}

// networkFlags describe the switches and the schemes to compare on them.
type networkFlags struct {
	base               backend.Settings
	topology, overflow string
	schemes            []string
}

// register adds every flag but --table-size, with the given default schemes.
func (f *networkFlags) register(cmd *cobra.Command, schemes ...string) {
	var names []string
	for _, s := range backend.Schemes() {
		names = append(names, s.Name)
	}
	f.base = backend.Defaults(backend.Scheme{})
	fs, retain := cmd.Flags(), &f.base.Retain
	fs.StringSliceVar(&f.schemes, "schemes", schemes, "schemes to compare, as `A,B`: "+strings.Join(names, ", "))
	fs.StringVar(&f.topology, "topology", "single", "`NAME` ("+strings.Join(topology.Names(), ", ")+") or YAML file")
	fs.StringVar((*string)(&f.base.Routing), "routing", string(topology.Shortest),
		"shortest, or vacancy to prefer the shortest path with the emptiest tables")
	fs.Var((*seconds)(&f.base.IdleTimeout), "idle-timeout", "idle timeout that the controller gives its entries")
	fs.StringVar(&f.overflow, "overflow", "evict", "what a table full of active entries does with an add: evict or refuse")
	fs.Float64Var(&retain.Weight, "retain-weight", retain.Weight, "share of the vacancy that inactive entries may use")
	fs.Var((*seconds)(&retain.Window), "retain-window", "time over which vacancy is averaged; 0 uses its present value")
	fs.IntVar(&retain.Max, "retain-max", retain.Max, "fixed cap on inactive entries; -1 for none")
	fs.Var((*seconds)(&retain.MaxIdle), "retain-max-idle", "time that an entry may stay inactive; 0 for no bound")
	fs.Var((*seconds)(&retain.MaxStale), "retain-max-stale", "time that an entry may live after it first idled out; 0 for no bound")
	fs.BoolVar(&f.base.LateHits, "late-hits", false, "on sim and warp, the switch learns of hits only every 500 ms, as in production")
	offer(cmd, "schemes", names...)
	offer(cmd, "routing", string(topology.Shortest), string(topology.Vacancy))
	offer(cmd, "overflow", "evict", "refuse")
}

// settings returns those of each scheme. They share one topology.
func (f *networkFlags) settings() ([]backend.Settings, error) {
	schemes, err := backend.ParseSchemes(f.schemes...)
	if err != nil {
		return nil, err
	}
	if f.overflow != "evict" && f.overflow != "refuse" {
		return nil, fmt.Errorf("--overflow is evict or refuse, not %q", f.overflow)
	}
	s := f.base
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

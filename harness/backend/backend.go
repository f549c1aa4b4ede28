// Package backend defines what it means to run a workload under a scheme: the
// settings that go in and the result that comes out. Its subpackages do it.
//
// Every back end runs the same network. A switch that misses asks the
// controller, which installs one entry on that switch alone and releases the
// packet to the next hop, where it may miss again.
package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

// Backend runs workloads. Its methods may be called concurrently.
type Backend interface {
	// Name is "mininet", "warp" or "sim".
	Name() string
	// Check says at once why Run would refuse these settings, or returns nil.
	Check(s Settings) error
	// Run offers w to a network with empty tables, and leaves nothing behind.
	Run(ctx context.Context, w workload.Workload, s Settings) (Result, error)
}

// Limits of the settings.
const (
	// LongestIdleTimeout is the most that OpenFlow can express.
	LongestIdleTimeout = math.MaxUint16 * time.Second
	MaxTableSize       = 10_000_000
)

// NoMax as Retain.Max leaves the number of inactive entries to the vacancy.
const NoMax = -1

// Retain holds the switch's retain-* keys, for the schemes that retain.
type Retain struct {
	Weight  float64
	Window  time.Duration // whole seconds
	Max     int           // or NoMax
	MaxIdle time.Duration // whole seconds; 0 for no bound
	// MaxStale bounds the life of an entry after it first idled out, however
	// often it is revived. Whole seconds; 0 for no bound.
	MaxStale time.Duration
}

// Settings describe one run, apart from its traffic. Start from Defaults.
type Settings struct {
	Scheme      Scheme
	Topology    *topology.Topology // see Network
	Routing     topology.Routing
	TableSize   int           // room for flows on each switch; the table-miss entry is extra
	IdleTimeout time.Duration // whole seconds; see EntryTimeout
	Refuse      bool          // a full table refuses an add instead of evicting
	Retain      Retain
	Agent       bool // ovs-lru-agent tunes the schemes that retain
	Timeline    bool // fill Retention.Timeline
	// LateHits makes the switch learn of hits only at each round of its
	// revalidators, as it does in production. On mininet that is always so.
	LateHits bool
	// Seed drives the policies that draw random numbers, on sim.
	Seed uint64

	// Progress, if set, is told now and then how far the workload has got.
	Progress func(at time.Duration)
}

// Defaults returns the settings of Kim et al. on one switch, with the switch's
// default keys.
func Defaults(scheme Scheme) Settings {
	single, err := topology.Load("single")
	if err != nil {
		panic(err) // the file is embedded
	}
	return Settings{
		Scheme:      scheme,
		Topology:    single,
		Routing:     topology.Shortest,
		TableSize:   300,
		IdleTimeout: 5 * time.Second,
		Seed:        1,
		Retain:      Retain{Weight: 1, Max: NoMax, MaxIdle: 300 * time.Second, MaxStale: 300 * time.Second},
	}
}

// Validate reports settings that no back end can run, by the name of their flag.
func (s Settings) Validate() error {
	switch {
	case s.Scheme.Name == "" || s.Topology == nil:
		return errors.New("a run needs a scheme and a topology")
	case s.Routing != topology.Shortest && s.Routing != topology.Vacancy:
		return fmt.Errorf("--routing is %s or %s, not %q", topology.Shortest, topology.Vacancy, s.Routing)
	case s.TableSize < 1 || s.TableSize > MaxTableSize:
		return fmt.Errorf("--table-size is 1 to %d entries, not %d", MaxTableSize, s.TableSize)
	case !(s.Retain.Weight >= 0 && s.Retain.Weight <= 1):
		return fmt.Errorf("--retain-weight is 0 to 1, not %v", s.Retain.Weight)
	case s.Retain.Max < NoMax:
		return fmt.Errorf("--retain-max is a number of entries, or %d for none, not %d", NoMax, s.Retain.Max)
	}
	for _, d := range []struct {
		flag         string
		value, least time.Duration
	}{
		{"idle-timeout", s.IdleTimeout, time.Second},
		{"retain-window", s.Retain.Window, 0},
		{"retain-max-idle", s.Retain.MaxIdle, 0},
		{"retain-max-stale", s.Retain.MaxStale, 0},
	} {
		if d.value < d.least || d.value > LongestIdleTimeout || d.value%time.Second != 0 {
			return fmt.Errorf("--%s is a whole number of seconds from %.0f to %.0f, not %v",
				d.flag, d.least.Seconds(), LongestIdleTimeout.Seconds(), d.value.Seconds())
		}
	}
	return s.Scheme.check(append(Schemes(), datapathOnly()...))
}

// ValidateTable is Validate for a run on OpenFlow tables.
func (s Settings) ValidateTable() error {
	return cmp.Or(s.Validate(), s.Scheme.check(schemes))
}

// EntryTimeout returns the idle timeout that the controller gives its entries.
func (s Settings) EntryTimeout() time.Duration {
	if s.Scheme.LongTimeout {
		return LongestIdleTimeout
	}
	return s.IdleTimeout
}

// Network returns the topology that a workload runs on: s.Topology, with as
// many hosts as generated traffic asks for.
func (s Settings) Network(w workload.Info) (*topology.Topology, error) {
	if w.Hosts == 0 {
		return s.Topology, nil
	}
	return s.Topology.WithHosts(w.Hosts)
}

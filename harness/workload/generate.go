package workload

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// The generators, as Spec.Name selects them.
const (
	Paper     = "paper"
	Zipf      = "zipf"
	MiceFlood = "mice-flood"
	Returning = "returning"
)

// Limits of a Spec.
const (
	MaxHosts    = 10_000
	maxRate     = 1_000_000
	maxFlows    = 1_000_000
	MaxDuration = 30 * 24 * time.Hour
	maxPackets  = 4e9
	maxSkew     = 10
)

// packetSize is the size of every generated packet: equation (7) of Kim et al.
// assumes that they are all alike.
const packetSize = 1500

// Spec selects a generator and its settings. A zero field, Seed aside, takes
// the generator's default.
type Spec struct {
	Name     string
	Hosts    int
	Rate     float64 // mean packets a second, over all hosts
	Duration time.Duration
	Seed     uint64
	Flows    int           // Zipf's population, MiceFlood's elephants, Returning's set
	Skew     float64       // Zipf's exponent
	Return   time.Duration // mean time between two packets of a flow in Returning's set
	GrowAt   time.Duration // when Returning's set grows fivefold; 0 for never
}

// generator is one kind of traffic.
type generator struct {
	defaults Spec
	match    Match
	// check refuses settings that are within the limits but that this
	// generator cannot meet. It may be nil.
	check func(Spec) error
	// start begins a pass. The function that it returns is called for each
	// second in turn, and sends that second's packets.
	start func(Spec, *rand.Rand) func(*second)
	// hosts places a flow, named by the generator's own key.
	hosts func(key uint64, hosts int) (src, dst int)
}

var generators = []generator{paper, zipf, miceFlood, returning}

// Generators lists the values of Spec.Name.
func Generators() []string {
	names := make([]string, len(generators))
	for i, g := range generators {
		names[i] = g.defaults.Name
	}
	return names
}

// Generated is synthetic traffic, which its Spec determines.
type Generated struct {
	spec Spec
	kind generator
}

// Generate checks spec and returns its traffic.
func Generate(spec Spec) (*Generated, error) {
	name := cmp.Or(spec.Name, Paper)
	i := slices.Index(Generators(), name)
	if i < 0 {
		return nil, fmt.Errorf("unknown workload %q: choose from %s", name, strings.Join(Generators(), ", "))
	}
	kind := generators[i]
	spec.Name = name
	spec.Hosts = cmp.Or(spec.Hosts, 30)
	spec.Duration = cmp.Or(spec.Duration, 900*time.Second)
	spec.Rate = cmp.Or(spec.Rate, kind.defaults.Rate)
	spec.Flows = cmp.Or(spec.Flows, kind.defaults.Flows)
	spec.Skew = cmp.Or(spec.Skew, kind.defaults.Skew)
	spec.Return = cmp.Or(spec.Return, kind.defaults.Return)

	err := spec.check(kind.defaults)
	if err == nil && kind.check != nil {
		err = kind.check(spec)
	}
	if err != nil {
		return nil, fmt.Errorf("workload %s: %w", name, err)
	}
	return &Generated{spec, kind}, nil
}

// check words its comparisons so that NaN fails them.
func (s Spec) check(defaults Spec) error {
	switch {
	case s.Hosts < 2 || s.Hosts > MaxHosts:
		return fmt.Errorf("hosts must be from 2 to %d, not %d", MaxHosts, s.Hosts)
	case !(s.Rate > 0 && s.Rate <= maxRate):
		return fmt.Errorf("the rate must be above 0 and at most %d packets a second, not %v", maxRate, s.Rate)
	case s.Duration < 0 || s.Duration > MaxDuration:
		return fmt.Errorf("the duration must be above 0 and at most %v, not %v", MaxDuration, s.Duration)
	case s.Rate*s.Duration.Seconds() > maxPackets:
		return fmt.Errorf("%v at %v packets a second is over the limit of %.0f packets", s.Duration, s.Rate, maxPackets)
	case s.Flows != 0 && defaults.Flows == 0:
		return fmt.Errorf("the number of flows follows from the hosts; only %s, %s and %s take one", Zipf, MiceFlood, Returning)
	case s.Flows < 0 || s.Flows > maxFlows:
		return fmt.Errorf("flows must be from 1 to %d, not %d", maxFlows, s.Flows)
	case s.Skew != 0 && s.Name != Zipf:
		return fmt.Errorf("only %s takes a skew", Zipf)
	case !(s.Skew >= 0 && s.Skew <= maxSkew):
		return fmt.Errorf("the skew must be above 0 and at most %d, not %v", maxSkew, s.Skew)
	case (s.Return != 0 || s.GrowAt != 0) && s.Name != Returning:
		return fmt.Errorf("only %s has a set that returns and grows", Returning)
	case s.GrowAt < 0 || s.GrowAt >= s.Duration:
		return fmt.Errorf("the set must grow within the run's %v, not at %v", s.Duration, s.GrowAt)
	}
	return nil
}

// Spec returns the settings in force, defaults included.
func (g *Generated) Spec() Spec { return g.spec }

// Info implements Workload.
func (g *Generated) Info() Info {
	return Info{Name: g.spec.Name, Match: g.kind.match, Hosts: g.spec.Hosts, Duration: g.spec.Duration}
}

// Open implements Workload.
func (g *Generated) Open() (Stream, error) {
	rng := rand.New(rand.NewPCG(g.spec.Seed, scramble(g.spec.Seed)))
	return &generatedStream{
		Generated: g,
		fill:      g.kind.start(g.spec, rng),
		second:    second{index: -1, rng: rng},
		ids:       map[uint64]uint32{},
	}, nil
}

// generatedStream holds one second of packets at a time.
type generatedStream struct {
	*Generated
	fill   func(*second)
	second second
	unread []event
	ids    map[uint64]uint32
	keys   []uint64 // by flow number
}

func (s *generatedStream) Read(buf []Packet) (int, error) {
	n := 0
	for n < len(buf) {
		if len(s.unread) == 0 && !s.advance() {
			if n == 0 {
				return 0, io.EOF
			}
			break
		}
		e := s.unread[0]
		s.unread = s.unread[1:]
		id, known := s.ids[e.key]
		if !known {
			id = uint32(len(s.keys))
			s.ids[e.key] = id
			s.keys = append(s.keys, e.key)
		}
		buf[n] = Packet{At: e.at, Flow: id, Size: packetSize}
		n++
	}
	return n, nil
}

// advance generates the next second that has packets, if the run holds one.
func (s *generatedStream) advance() bool {
	for s.second.start()+time.Second < s.spec.Duration {
		s.second.index++
		s.second.events = s.second.events[:0]
		s.fill(&s.second)
		s.unread = slices.DeleteFunc(s.second.events, func(e event) bool { return e.at >= s.spec.Duration })
		slices.SortFunc(s.unread, func(a, b event) int {
			return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.key, b.key))
		})
		if len(s.unread) > 0 {
			return true
		}
	}
	return false
}

func (s *generatedStream) Flow(id uint32) Flow {
	src, dst := s.kind.hosts(s.keys[id], s.spec.Hosts)
	return Flow{Src: src, Dst: dst}
}

func (s *generatedStream) Close() error { return nil }

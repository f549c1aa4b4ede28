package proof

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/retention"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "first seed of the differential test")
	seedCount = flag.Uint64("seeds", 1, "seeds for each scenario and policy")
	stepCount = flag.Int("steps", 300, "steps for each seed")
	history   = flag.Int("history", 40, "steps to print before a difference")
	guarantee = flag.Int("guarantee", 0, "look only for breaches of this guarantee in TestDifferentialPipeline")
	mutant    = flag.String("mutant", "", "prefix of a switch built with testdata/mutant.patch")
)

var policies = []string{"lru", "alfe", "density"}

// scenario is a kind of network.
//
// Retention may change a packet that would have been a table miss, so "the
// same port" has a meaning only if the controller would answer that miss as it
// did before. By default, each switch has the same controller, whose answer
// depends on the packet alone, and entries that disagree with it have a cookie
// that is never retained. With anyEntry, every entry may be retained, and
// stock's controller answers a miss with the entry that the patched switch
// kept, if there is one.
type scenario struct {
	name      string
	version   openflow.Version
	anyEntry  bool
	limit     int  // flow_limit at the start; 0 for none
	evict     bool // overflow_policy
	flowCache bool // the datapath caches flows, as in production
	learning  bool // some entries have a learn action
	crowded   bool // hundreds of entries, so that the switch searches by index and by sample
}

var scenarios = []scenario{
	{name: "same-controller", version: openflow.Version13, limit: 11},
	{name: "flow-cache", version: openflow.Version13, flowCache: true},
	{name: "any-entry", version: openflow.Version14, anyEntry: true, learning: true, limit: 11},
	{name: "evict", version: openflow.Version13, anyEntry: true, limit: 7, evict: true},
	{name: "openflow10", version: openflow.Version10, anyEntry: true, limit: 11},
	{name: "crowded", version: openflow.Version13, anyEntry: true, limit: 100, crowded: true},
}

// What the runs must have done at least once, or they proved too little.
const (
	sawRetained    = "entry retained"
	sawSaved       = "miss saved"
	sawReplaced    = "inactive entry replaced"
	sawModified    = "inactive entry modified"
	sawDeleted     = "inactive entry deleted"
	sawDisplaced   = "inactive entry gave up its slot"
	sawUncovered   = "inactive entry dropped for a new overlap"
	sawHardTimeout = "inactive entry reached its hard timeout"
	sawPortLoss    = "inactive entry lost its port"
	sawRevert      = "bundle failed after touching an inactive entry"
	sawRefusal     = "add refused by both"
	sawLearn       = "learn action ran"
	sawEviction    = "active entry evicted by both"
)

var required = []string{
	sawRetained, sawSaved, sawReplaced, sawModified, sawDeleted, sawDisplaced,
	sawUncovered, sawHardTimeout, sawPortLoss, sawRevert, sawRefusal, sawLearn, sawEviction,
}

// The two signs of a switch that breaks guarantee 5.
var (
	errHides = errors.New("an inactive entry hides another")
	errPorts = errors.New("the packet left by different ports")
)

// run is one seeded sequence of steps on both switches.
type run struct {
	scenario
	t              *testing.T
	policy         string
	random         *rand.Rand
	stock, patched *peer
	portsOnly      bool // leave it to packets to find an entry that hides another

	steps    int
	now      time.Duration
	serial   uint64
	limits   [2]int
	ports    [portCount + 1]portState
	intent   flows                 // the controller's entries, once it has used them
	modified map[key]time.Duration // when each entry's hard timeout began
	spared   map[key]bool          // entries that took a miss in stock alone
	revived  map[key]bool          // entries that stock has only because its controller added them again
	owed     map[key]debt
	log      []string
	saw      map[string]int
}

func newRun(t *testing.T, s scenario, policy string, seed uint64, prefix string) *run {
	r := &run{
		scenario: s, t: t, policy: policy, random: rand.New(rand.NewPCG(seed, 0)),
		intent: flows{}, modified: map[key]time.Duration{}, spared: map[key]bool{},
		revived: map[key]bool{}, owed: map[key]debt{}, saw: map[string]int{},
	}
	options := sandbox.Options{NoFlowCache: !s.flowCache}
	settings := []string{
		setting(retention.KeyTables, "all"), setting(retention.KeyPolicy, policy),
		setting(retention.KeyExcludeCookie, fmt.Sprintf("%#x/%#x", excluded, excluded)),
		// Here stock's controller adds again what retention revives, and packets
		// arrive on any port. TestDifferentialPipeline covers these three.
		setting("retain-max-stale", 0), setting("retain-moves", "ignore"), setting("retain-drops", true),
	}
	r.stock = newPeer(t, sandboxtest.Stock(t, options), s.version, settings)
	options.Prefix = prefix
	r.patched = newPeer(t, sandboxtest.Patched(t, options), s.version, settings)
	if s.limit > 0 {
		must(t, r.setLimit(0, s.limit))
		must(t, r.setLimit(1, s.limit/2))
	}
	return r
}

func setting(key string, value any) string { return fmt.Sprintf("other_config:%s=%v", key, value) }

// play takes steps until the switches differ.
func (r *run) play(steps int) error {
	for ; r.steps < steps; r.steps++ {
		if err := r.step(); err != nil {
			return err
		}
	}
	// Whatever is still inactive owes its FLOW_REMOVED too.
	if err := r.switchOffAndOn(); err != nil {
		return err
	}
	return r.checkFlowRemoved()
}

func (r *run) note(format string, args ...any) {
	r.log = append(r.log, fmt.Sprintf("%5d  %s", len(r.log)+1, fmt.Sprintf(format, args...)))
}

func (r *run) inactive() flows { return r.patched.flows.without(r.stock.flows) }

// explain prints what led up to a failure.
func (r *run) explain() {
	if r.t.Failed() {
		r.t.Logf("steps:\n%s\nactive before the last step:%v\ninactive before the last step:%v",
			strings.Join(r.log[max(0, len(r.log)-*history):], "\n"), r.stock.flows, r.inactive())
	}
}

// TestDifferential gives an unpatched and a patched switch the same random
// steps. After each, they must have forwarded alike, refused alike and hold the
// same entries, but for inactive ones that keep the guarantees.
func TestDifferential(t *testing.T) {
	for p, policy := range policies {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			saw, finished := map[string]int{}, 0
			for _, s := range scenarios {
				for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
					t.Run(fmt.Sprintf("%s/seed=%d", s.name, seed), func(t *testing.T) {
						r := newRun(t, s, policy, seed*uint64(len(policies))+uint64(p), "")
						defer r.explain()
						must(t, r.play(*stepCount))
						if r.saw[sawSaved] == 0 {
							t.Error("no packet hit an inactive entry")
						}
						for what, n := range r.saw {
							saw[what] += n
						}
						finished++
					})
				}
			}
			if finished < len(scenarios) {
				return // Failed, skipped or narrowed with -run.
			}
			for _, what := range required {
				t.Logf("%6d  %s", saw[what], what)
				if saw[what] == 0 {
					t.Errorf("never happened: %s", what)
				}
			}
		})
	}
}

// TestMutant shows that the differential test can fail. With guarantee 5 taken
// out of the switch, every scenario finds an entry that hides another, and
// without that check a packet leaves by the wrong port, as it does in every
// pipeline.
func TestMutant(t *testing.T) {
	if *mutant == "" {
		t.Skip(`needs -mutant with the prefix of "ovs-patches/ovs-tree build mutant"`)
	}
	expect := func(name string, s scenario, want error) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRun(t, s, "lru", *firstSeed, *mutant)
			r.portsOnly = errors.Is(want, errPorts)
			err := r.play(10 * *stepCount)
			if !errors.Is(err, want) {
				t.Fatalf("got %v, want %q", err, want)
			}
			t.Logf("caught in step %d: %v", r.steps+1, err)
		})
	}
	for _, s := range scenarios {
		expect(s.name, s, errHides)
	}
	expect("ports-only", scenarios[0], errPorts)

	for _, p := range pipelines {
		t.Run("pipeline/"+p.name, func(t *testing.T) {
			t.Parallel()
			r := newTrial(t, p, *firstSeed, *mutant)
			r.only = errPorts
			if err := r.play(10 * *stepCount); !errors.Is(err, errPorts) {
				t.Fatalf("got %v, want %q", err, errPorts)
			}
			t.Logf("caught after %d commands", len(r.log))
		})
	}
}

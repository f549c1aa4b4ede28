package proof

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/internal/openflow"
	"ovs-lru/internal/sandbox"
	"ovs-lru/internal/sandbox/sandboxtest"
)

// feature is a part of OpenFlow that a pipeline's entries use.
type feature int

const (
	tables       feature = 1 << iota // goto, resubmit, registers, rewrites and action sets
	groups                           // and meters
	conjunctions                     // entries that match conj_id, and their clauses
	moves                            // hosts change ports
)

// pipeline is a kind of network for TestDifferentialPipeline.
type pipeline struct {
	name     string
	version  openflow.Version // of the controller
	features feature
	drops    bool // retain-drops
	maxStale time.Duration
	required []string // what its runs must have done, or they proved too little
}

// More things that a run can have seen.
const (
	sawRevived      = "entry revived"
	sawLaterTable   = "inactive entry answered in a later table"
	sawRefusedEntry = "idle entry expired as in stock"
	sawStale        = "revived entry reached retain-max-stale"
	sawMove         = "move took a kept entry"
	sawMovedExpired = "moved host's active entry expired"
	sawGroupOrMeter = "kept entry went with its group or meter"
	sawKeptDrop     = "entry that drops was retained"
)

var pipelines = []pipeline{
	{"one-table", openflow.Version13, 0, false, 4 * time.Second, []string{sawReplaced, sawDeleted, sawStale}},
	{"tables", openflow.Version13, tables, true, 8 * time.Second, []string{sawLaterTable, sawKeptDrop}},
	{"groups", openflow.Version13, groups, false, 8 * time.Second, []string{sawGroupOrMeter}},
	{"conjunctions", openflow.Version13, conjunctions, false, 8 * time.Second, nil},
	{"moves", openflow.Version13, moves, false, 8 * time.Second, []string{sawMove, sawMovedExpired}},
	{"everything", openflow.Version10, tables | groups | conjunctions | moves, false, 8 * time.Second, nil},
}

// What the patched switch can be caught at, besides errPorts.
var (
	errCounts  = errors.New("guarantee 2: wrong packet count")
	errRemoved = errors.New("guarantee 4: wrong FLOW_REMOVED")
	errDrops   = errors.New("guarantee 6: an entry that drops was retained")
	errDead    = errors.New("guarantee 7: an inactive entry uses a port that is down")
	errMoved   = errors.New("guarantee 9: an entry of a host that moved was kept")
	errStale   = errors.New("guarantee 10: an entry outlived retain-max-stale")
)

// faultOf is for -guarantee.
var faultOf = map[int]error{2: errCounts, 4: errRemoved, 5: errPorts, 6: errDrops, 7: errDead, 9: errMoved, 10: errStale}

// trial is one seeded sequence of steps on both switches. No controller answers
// their misses, so the entries that only the patched switch has are exactly the
// ones that retention has kept.
type trial struct {
	pipeline
	t              *testing.T
	random         *rand.Rand
	stock, patched *peer
	only           error // if not nil, the one kind of fault to look for

	now      time.Duration
	hostPort [hostCount]int
	downPort int                      // 0 if all are up
	buckets  map[int][]int            // the ports that each group sends every packet to
	rules    map[uint64]*rule         // every entry ever added, by cookie
	active   map[uint64]uint64        // packet counts of stock's entries, by cookie
	all      map[uint64]uint64        // and of the patched switch's
	kept     map[uint64]*keptRule     // the entries that only the patched switch has
	endings  map[uint64]expectedClose // of the entries that the patched switch has lost
	log      []string
	saw      map[string]int
}

func newTrial(t *testing.T, p pipeline, seed uint64, prefix string) *trial {
	r := &trial{
		pipeline: p, t: t, only: faultOf[*guarantee], random: rand.New(rand.NewPCG(seed, 1)), hostPort: [...]int{1, 2, 3, 3},
		buckets: map[int][]int{}, rules: map[uint64]*rule{}, kept: map[uint64]*keptRule{},
		endings: map[uint64]expectedClose{}, saw: map[string]int{},
	}
	settings := []string{
		setting("retain-tables", "all"), setting("retain-policy", policies[seed%uint64(len(policies))]),
		setting("retain-drops", p.drops), setting("retain-max-stale", p.maxStale.Seconds()),
	}
	r.note("ovs-vsctl set Bridge br0 %s  # with an %v controller", strings.Join(settings, " "), p.version)
	r.stock = newPrimaryPeer(t, sandboxtest.Stock(t, sandbox.Options{NoFlowCache: true}), p.version, settings)
	r.patched = newPrimaryPeer(t, sandboxtest.Patched(t, sandbox.Options{NoFlowCache: true, Prefix: prefix}), p.version, settings)
	return r
}

func (r *trial) has(f feature) bool { return r.features&f != 0 }

func (r *trial) note(format string, args ...any) {
	r.log = append(r.log, fmt.Sprintf(format, args...))
}

// play takes steps until the patched switch breaks a guarantee.
func (r *trial) play(steps int) error {
	for range steps {
		if err := r.step(); err != nil {
			return err
		}
	}
	if err := r.ofctl(change{deletes: true}, "del-flows", bridge); err != nil {
		return err
	}
	return r.checkEndings()
}

// explain prints what led up to a failure.
func (r *trial) explain() {
	if !r.t.Failed() {
		return
	}
	var entries []string
	for _, cookie := range slices.Sorted(maps.Keys(r.all)) {
		state := "active"
		if k := r.kept[cookie]; k != nil {
			state = map[bool]string{false: "inactive", true: "revived"}[k.revived]
		}
		entries = append(entries, fmt.Sprintf("%-8s  %v", state, r.rules[cookie]))
	}
	r.t.Logf("%s\nlast steps:\n%s\nentries:\n%s", r.log[0],
		strings.Join(r.log[max(1, len(r.log)-*history):], "\n"), strings.Join(entries, "\n"))
}

// TestDifferentialPipeline gives an unpatched and a patched switch the same
// random pipelines, traffic and moves. After each step it traces every packet
// through both, and holds each kept entry to the guarantees.
func TestDifferentialPipeline(t *testing.T) {
	for _, p := range pipelines {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			saw, finished := map[string]int{}, uint64(0)
			for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
				t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
					r := newTrial(t, p, seed, "")
					defer r.explain()
					must(t, r.play(*stepCount))
					for what, n := range r.saw {
						saw[what] += n
					}
					finished++
				})
			}
			if finished < *seedCount {
				return // Failed, skipped or narrowed with -run.
			}
			t.Log(saw)
			for _, what := range append([]string{sawRetained, sawRevived, sawRefusedEntry}, p.required...) {
				if saw[what] == 0 {
					t.Errorf("never happened: %s", what)
				}
			}
		})
	}
}

package tuner

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ovs-lru/internal/retention"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

const hour = 3600

var (
	keep99 = Goal{Keep: 0.99}
	mixed  = traffic{returning: 200, oneOff: 20, gap: uniformGap(5, 25)}
)

func TestSteadyTrafficSettlesOnASmallTarget(t *testing.T) {
	for name, load := range map[string]traffic{
		"uniform gaps":     mixed,
		"exponential gaps": {returning: 200, oneOff: 20, gap: exponentialGap(15)},
		"fixed gaps":       {returning: 200, oneOff: 20, gap: uniformGap(30, 30)},
		"few returns":      {returning: 20, oneOff: 20, gap: exponentialGap(15)},
		"very few returns": {returning: 5, oneOff: 10, gap: uniformGap(10, 30)},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				m := newModel(seed, 10000, keep99)
				loss := m.run(hour, load)
				if loss > 0.01 || m.target > load.oneOff*maxIdleSeconds/2 || len(m.decisions) > 3 {
					t.Errorf("lost %.2f%% with the decisions %v", 100*loss, m.decisions)
				}
			})
		}
	}
}

func TestLowerKeepGivesALowerTarget(t *testing.T) {
	load := traffic{returning: 500, oneOff: 20, gap: exponentialGap(15)}
	strict, loose := newModel(1, 10000, keep99), newModel(1, 10000, Goal{Keep: 0.9})
	strict.run(hour/2, load)
	if loss := loose.run(hour/2, load); loss > 0.1 || loose.target > strict.target*2/3 {
		t.Errorf("keeping 90%% lost %.1f%% at a target of %d; keeping 99%% gave %d", 100*loss, loose.target, strict.target)
	}
}

func TestTargetFollowsTheReturningSet(t *testing.T) {
	m := newModel(1, 10000, keep99)
	m.run(300, mixed)
	small := m.target

	grown := mixed
	grown.returning *= 5
	m.run(60, grown)
	if loss := m.run(60, grown); loss > 0.01 || m.target <= small {
		t.Errorf("a minute after the growth %.1f%% are lost; decisions %v", 100*loss, m.decisions)
	}

	large := m.target
	m.run(hour, mixed)
	if m.target >= large*2/3 || len(m.decisions) > 5 {
		t.Errorf("the target did not fall again in a few steps: %v", m.decisions)
	}
}

func TestEntriesThatAllPayAreLeftAlone(t *testing.T) {
	for name, load := range map[string]traffic{
		"full table":    {returning: 870, gap: exponentialGap(47)},
		"no one-offs":   {returning: 200, gap: exponentialGap(20)},
		"a slow period": {returning: 250, gap: uniformGap(280, 290)},
		"no traffic":    {},
	} {
		m := newModel(1, 300, keep99)
		if m.run(hour, load); len(m.decisions) > 0 {
			t.Errorf("%s: decisions %v", name, m.decisions)
		}
	}
}

func TestTableWithoutReturnsIsEmptiedLateAndRefilledAtOnce(t *testing.T) {
	m := newModel(1, 10000, keep99)
	m.run(hour, traffic{}) // an empty table teaches nothing
	barren := traffic{oneOff: 20}
	if m.run(maxIdleSeconds+60, barren); m.target != None {
		t.Fatalf("lowered before slow flows could come back: %v", m.decisions)
	}
	if m.run(maxIdleSeconds+60, barren); m.target != minTarget {
		t.Fatalf("decisions %v, want a target of %d", m.decisions, minTarget)
	}
	m.run(60, mixed)
	if loss := m.run(60, mixed); loss > 0.01 {
		t.Errorf("%.1f%% lost after flows began to return; decisions %v", 100*loss, m.decisions)
	}
}

func TestFlowsThatHaveStoppedAreForgotten(t *testing.T) {
	m := newModel(1, 10000, keep99)
	m.run(600, traffic{returning: 5, oneOff: 20, gap: uniformGap(250, 250)})
	if m.run(hour, traffic{oneOff: 20}); m.target != minTarget {
		t.Errorf("decisions %v, want a target of %d", m.decisions, minTarget)
	}
}

func TestInheritedTargetIsRemovedWhenTheWholeTablePays(t *testing.T) {
	m := newModel(1, 300, keep99)
	m.target = 20
	if m.run(120, traffic{returning: 870, gap: exponentialGap(47)}); m.target != None {
		t.Errorf("decisions %v", m.decisions)
	}
}

func TestHeadroomStaysFreeWithFewWrites(t *testing.T) {
	const capacity, headroom = 1000, 200
	m := newModel(1, capacity, Goal{Keep: 0.99, Headroom: headroom})
	load := traffic{returning: 2000, gap: exponentialGap(60)}
	hold := func(seconds, active int) {
		t.Helper()
		for range seconds / sampleSeconds {
			m.active = active + m.random.IntN(30)
			m.run(sampleSeconds, load)
			if free := capacity - m.active - m.table.Inactive; free < min(headroom, capacity-m.active) {
				t.Fatalf("at %d s only %d slots are free; decisions %v", m.second, free, m.decisions)
			}
		}
	}
	hold(600, 100)
	hold(600, 500)
	if hold(60, 900); m.target != 0 {
		t.Errorf("target %d in a table with no room", m.target)
	}
	if hold(600, 100); m.target < 550 || len(m.decisions) > 6 {
		t.Errorf("the room was not given back in a few steps: %v", m.decisions)
	}
}

func TestHeadroomThatTheOperatorsKeysGiveNeedsNoWrite(t *testing.T) {
	e := Evidence{}.Observe(0, retention.Table{Vacancy: new(1000), Ceiling: 500}, None)
	if decision, ok := Decide(e, Goal{Keep: 0.99, Headroom: 500}); ok {
		t.Errorf("decided %v", decision)
	}
}

func TestMissesBeyondTheCeilingRaiseNothing(t *testing.T) {
	table := retention.Table{Ceiling: 200, AgeBounds: []int{100, 200, 400}, ReactivationAges: []uint64{0, 0, 0}, MissedAges: []uint64{0, 0, 0}}
	first := Evidence{}.Observe(0, table, 100)
	table.MissedAges = []uint64{0, 0, 500}
	if decision, ok := Decide(first.Observe(time.Second, table, 100), keep99); ok {
		t.Errorf("decided %v", decision)
	}
	table.MissedAges = []uint64{0, 500, 0}
	if decision, _ := Decide(first.Observe(time.Second, table, 100), keep99); decision.Target != None {
		t.Errorf("misses within the ceiling led to %v", decision)
	}
}

func TestRestartedCountersStartTheEvidenceAgain(t *testing.T) {
	m := newModel(1, 10000, keep99)
	m.run(100, mixed)
	restarted := newModel(1, 10000, keep99).table
	if got, want := m.evidence.Observe(time.Hour, restarted, 50), (Evidence{}).Observe(time.Hour, restarted, 50); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// Whatever the counters do, deciding is repeatable, a decision changes the target
// in the direction of its reason, and lowerings for disuse are far apart.
func TestDecisionsOnArbitraryCounters(t *testing.T) {
	bounds := newModel(0, 4096, keep99).table.AgeBounds
	rapid.Check(t, func(t *rapid.T) {
		goal := Goal{Keep: rapid.Float64Range(0.5, 0.999).Draw(t, "keep"), Headroom: rapid.SampledFrom([]int{0, 0, 300}).Draw(t, "headroom")}
		var (
			e            Evidence
			table        retention.Table
			now, changed time.Duration
		)
		target := None
		grown := func(counts []uint64, n int) []uint64 {
			next := make([]uint64, n)
			copy(next, counts)
			next[rapid.IntRange(0, n-1).Draw(t, "bucket")] += rapid.Uint64Range(0, 1000).Draw(t, "count")
			return next
		}
		for range 40 {
			now += time.Duration(rapid.IntRange(1, 60).Draw(t, "seconds")) * time.Second
			n := rapid.IntRange(max(1, len(table.AgeBounds)), len(bounds)).Draw(t, "buckets")
			table.AgeBounds, table.ReactivationAges, table.MissedAges = bounds[:n], grown(table.ReactivationAges, n), grown(table.MissedAges, n)
			table.Ceiling = 8000 - rapid.IntRange(0, 8000).Draw(t, "active")
			table.Vacancy, table.Inactive = new(table.Ceiling), min(table.Ceiling, target)

			next := e.Observe(now, table, target)
			if again := e.Observe(now, table, target); !reflect.DeepEqual(next, again) {
				t.Fatal("Observe changed its receiver")
			}
			e = next
			decision, ok := Decide(e, goal)
			if !ok {
				continue
			}
			if decision.Target < 0 || decision.Target == target || (decision.Target > target) != (decision.Reason == Losing) {
				t.Fatalf("from %d: %v", target, decision)
			}
			if decision.Reason == Unused && changed > 0 && now-changed < settleTime {
				t.Fatalf("lowered %v after the last change", now-changed)
			}
			target, changed = decision.Target, now
		}
	})
}

package maxidle

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const own = 10 * time.Second

// datapath is a flow cache that moves a second at a time, with a tuner beside it.
type datapath struct {
	tuner   *Tuner
	limit   int
	slowAt  int           // flows from which a round is slow; 0 for never
	held    time.Duration // by each census
	now     time.Duration
	maxIdle time.Duration
	used    map[uint64]time.Duration

	oneOffs, installs uint64

	upcalls, peak int // in the latest run
	writes        []Decision
}

func newDatapath(limit, maxFlows int) *datapath {
	return &datapath{tuner: New(own, maxFlows), limit: limit, maxIdle: own, used: map[uint64]time.Duration{}}
}

// traffic has some flows that each send once in a period, and one-off flows each second.
type traffic struct{ flows, period, oneOffs int }

func (d *datapath) run(seconds int, t traffic) {
	d.upcalls, d.peak, d.writes = 0, 0, nil
	send := func(id uint64) {
		if _, installed := d.used[id]; !installed {
			d.upcalls++
			d.installs++
		}
		d.used[id] = d.now
	}
	for range seconds {
		for flow := int(d.now.Seconds()) % max(t.period, 1); flow < t.flows; flow += t.period {
			send(uint64(flow))
		}
		for range t.oneOffs {
			d.oneOffs++
			send(d.oneOffs << 32)
		}
		d.now += Period
		d.step()
	}
}

func (d *datapath) step() {
	var census []Flow
	for id, used := range d.used {
		if d.now-used > d.maxIdle {
			delete(d.used, id)
		} else {
			census = append(census, Flow{id, d.now - used})
		}
	}
	flows := len(census)
	d.peak = max(d.peak, flows)
	if d.tuner.WantsCensus(d.now, flows) {
		d.tuner.Census(d.now, d.held, census)
	}
	sample := Sample{Flows: flows, Limit: d.limit, Slow: d.slowAt > 0 && flows >= d.slowAt, Installs: d.installs}
	if decision, ok := d.tuner.Step(d.now, d.maxIdle, sample); ok {
		d.maxIdle, d.writes = decision.MaxIdle, append(d.writes, decision)
	}
}

func TestReturningFlowsAreKept(t *testing.T) {
	// The second has more idle flows than the trial allows, and the third returns only after it.
	for _, returning := range []traffic{{300, 15, 0}, {3000, 30, 0}, {400, 200, 0}} {
		d := newDatapath(200000, 0)
		d.run(3*returning.period, returning)
		if d.run(300, returning); d.upcalls != 0 || len(d.writes) > 1 {
			t.Errorf("%+v: %d upcalls and the writes %v", returning, d.upcalls, d.writes)
		}
	}
}

func TestOneOffFlowsAreNotKept(t *testing.T) {
	for _, rate := range []int{1, 20, 400} {
		d := newDatapath(200000, 0)
		if d.run(70, traffic{oneOffs: rate}); d.peak > 15*rate+trialFlows || d.maxIdle != own {
			t.Errorf("%d a second: %d flows, and then max-idle %v", rate, d.peak, d.maxIdle)
		}
		if d.run(100, traffic{oneOffs: rate}); len(d.writes) > 0 {
			t.Errorf("%d a second: the writes %v", rate, d.writes)
		}
	}
}

func TestStormIsDroppedAndReturnsAreKeptAgain(t *testing.T) {
	d, steady := newDatapath(200000, 0), traffic{150, 30, 0}
	d.run(120, steady)
	d.run(50, traffic{150, 30, 400})
	d.run(15, steady)
	if d.run(45, steady); d.peak > 150 {
		t.Errorf("%d flows after the storm", d.peak)
	}
	d.run(60, steady)
	if d.run(60, steady); d.upcalls > 0 {
		t.Errorf("%d upcalls two minutes after the storm", d.upcalls)
	}
}

func TestStormIsDroppedBetweenRareCensuses(t *testing.T) {
	d := newDatapath(200000, 0)
	d.run(120, traffic{150, 30, 0})
	d.held = 2 * time.Second
	if d.run(10, traffic{150, 30, 0}); d.maxIdle != Longest {
		t.Fatalf("max-idle %v before the storm", d.maxIdle)
	}
	if d.run(50, traffic{150, 30, 400}); d.peak > 5000 {
		t.Errorf("%d flows, where stock has 4,000", d.peak)
	}
}

func TestFlowsStayUnderTheBound(t *testing.T) {
	for reason, d := range map[Reason]*datapath{FlowLimit: newDatapath(1000, 5000), MaxFlows: newDatapath(200000, 1000)} {
		d.run(300, traffic{1200, 60, 0})
		if d.peak > 1000 || d.maxIdle < 30*time.Second || !slices.ContainsFunc(d.writes, func(w Decision) bool { return w.Reason == reason }) {
			t.Errorf("%s: %d flows, and the writes %v", reason, d.peak, d.writes)
		}
		if d.run(300, traffic{1200, 60, 0}); len(d.writes) > 0 {
			t.Errorf("%s: steady traffic still gave the writes %v", reason, d.writes)
		}
	}
}

func TestSteadyGrowthIsCutBeforeTheLimit(t *testing.T) {
	d := newDatapath(1000, 0)
	d.run(1, traffic{}) // so that the tuner knows how young the flows are
	if d.run(20, traffic{oneOffs: 180}); d.peak > 1000 {
		t.Errorf("%d flows", d.peak)
	}
}

// The switch deletes only once in a round, so a sample does not show the most flows.
func TestARoundsNewFlowsFitUnderTheLimit(t *testing.T) {
	for installs, wantCut := range map[uint64]bool{1040: false, 1200: true, 3: false} { // the last follows a restart
		tuner := New(own, 0)
		tuner.Step(0, own, Sample{Flows: 930, Limit: 1000, Installs: 1000})
		if d, cut := tuner.Step(Period, own, Sample{Flows: 930, Limit: 1000, Installs: installs}); cut != wantCut {
			t.Errorf("after %d installs: %v, %v", installs, d, cut)
		}
	}
}

func TestOwnValueIsBackSoonAfterAFlood(t *testing.T) {
	d := newDatapath(1000, 0)
	for range 8 {
		if d.run(30, traffic{oneOffs: 400}); d.maxIdle > 3*time.Second {
			t.Fatalf("max-idle %v in a flood", d.maxIdle)
		}
		if d.run(20, traffic{50, 5, 0}); d.maxIdle < own {
			t.Fatalf("max-idle %v after it", d.maxIdle)
		}
	}
}

func TestSlowDumpsCutDownToTheOwnValue(t *testing.T) {
	d := newDatapath(200000, 0)
	d.run(130, traffic{600, 60, 0})
	d.slowAt = 1
	if d.run(1, traffic{600, 60, 0}); len(d.writes) > 0 {
		t.Errorf("one slow round gave %v", d.writes)
	}
	if d.run(60, traffic{600, 60, 0}); d.maxIdle != own || d.writes[0].Reason != SlowDumps {
		t.Errorf("the writes %v", d.writes)
	}
}

func TestSwingingTrafficEndsInFewWrites(t *testing.T) {
	d, random, writes := newDatapath(500, 0), rand.New(rand.NewPCG(1, 1)), 0
	for range 360 {
		d.run(10, traffic{200, 20, 5 + random.IntN(20)})
		writes += len(d.writes)
	}
	if writes > 30 {
		t.Errorf("%d writes in an hour", writes)
	}
}

func TestCensusIsRationed(t *testing.T) {
	tuner := New(own, 0)
	tuner.Census(0, 200*time.Millisecond, []Flow{{ID: 1}})
	if tuner.WantsCensus(19*time.Second, 1) || !tuner.WantsCensus(20*time.Second, 1) || tuner.WantsCensus(time.Hour, defaultCensusLimit+1) {
		t.Error("a census may take over 1% of the time, or list too many flows")
	}
	if d, _ := tuner.Step(0, Longest, Sample{Flows: defaultCensusLimit + 1, Limit: 200000}); d.MaxIdle != own {
		t.Errorf("without a census: %v", d)
	}
}

package survey

import (
	"math"
	"strings"
	"testing"
	"time"

	"ovs-lru/agent/internal/dpflow"
)

func TestWhatCountsAsAReturn(t *testing.T) {
	const s, never, maxIdle = time.Second, dpflow.Never, 10 * time.Second
	type seen struct {
		at, idle time.Duration
		packets  uint64
	}
	absent := func(at time.Duration) seen { return seen{at: at, idle: math.MaxInt64} }
	for name, c := range map[string]struct {
		dumps             []seen
		installs, returns int
	}{
		"back after a pause":                {[]seen{{0, 9 * s, 5}, absent(30 * s), {31 * s, never, 0}}, 1, 1},
		"back between two dumps":            {[]seen{{0, 10 * s, 5}, {s, 0, 2}}, 1, 1},
		"back with as many packets":         {[]seen{{0, 10 * s, 5}, {s, s / 2, 5}}, 1, 1},
		"never hit, and there for too long": {[]seen{{0, never, 0}, {11 * s, never, 0}, {12 * s, never, 0}}, 1, 1},
		"hit just in time":                  {[]seen{{0, 9 * s, 5}, {s, 0, 6}}, 0, 0},
		"busy between dumps far apart":      {[]seen{{0, 0, 5}, {60 * s, 0, 15}}, 0, 0},
		"deleted by a change while in use":  {[]seen{{0, s, 5}, absent(s), {2 * s, 0, 1}}, 1, 0},
		"back too late for a long max-idle": {[]seen{{0, s, 5}, absent(299 * s), {300 * s, 0, 1}}, 1, 0},
	} {
		h := newHistory(maxIdle)
		for _, d := range c.dumps {
			var dump []sighting
			if d != absent(d.at) {
				dump = []sighting{{key: 1, packets: d.packets, idle: d.idle}}
			}
			h.add(d.at, maxIdle+s, dump)
		}
		if h.installs != c.installs || h.returns != c.returns {
			t.Errorf("%s: %d installs and %d returns, want %d and %d", name, h.installs, h.returns, c.installs, c.returns)
		}
	}
}

func TestManyFlowsAreSampled(t *testing.T) {
	const flows = 40_000
	h := newHistory(10 * time.Second)
	h.capacity = flows / 4
	for round, first := range []int{0, flows, flows / 2, 3 * flows} {
		dump := make([]sighting, flows)
		for i := range dump {
			dump[i].key = mix(0, first+i)
		}
		h.add(time.Duration(2*round)*20*time.Second, time.Minute, dump)
		h.add(time.Duration(2*round+1)*20*time.Second, time.Minute, nil)
	}
	for name, c := range map[string][2]int{"installs": {h.installs, 3 * flows}, "returns": {h.returns, flows}, "peak": {h.peak, 3 * flows}} {
		if math.Abs(ratio(c[0], c[1])-1) > 0.1 {
			t.Errorf("%s is %d, want about %d", name, c[0], c[1])
		}
	}
	if len(h.records) > h.capacity || h.pause(0.25) != 40 || h.pause(0.9) != 80 {
		t.Errorf("%d records, and pauses of %d and %d s", len(h.records), h.pause(0.25), h.pause(0.9))
	}
}

func TestDumps(t *testing.T) {
	const flow = "recirc_id(0),in_port(p1),eth(),eth_type(0x0800),ipv4(frag=no), packets:1, bytes:60, used:1.0s, actions:p2\n"
	read := func(text string) ([]sighting, error) {
		d := newDumpReader()
		d.start()
		for line := range strings.Lines(text) {
			d.read("netdev@ovs-netdev", strings.TrimSpace(line))
		}
		return d.finish(0)
	}
	if dump, err := read("flow-dump from the main thread:\n" + flow + "flow-dump from pmd on cpu core: 2\n" + flow); err != nil || dump[0].key == dump[1].key {
		t.Errorf("the flows of two threads are %v, with %v", dump, err)
	}
	if _, err := read(strings.Repeat(flow, 200) + "<empty>\n"); err != nil {
		t.Errorf("one odd line gives %v", err)
	}
	if _, err := read(strings.Repeat(strings.Replace(flow, "used:", "age:", 1), 200)); err == nil || !strings.Contains(err.Error(), "lacks packets, used or actions") {
		t.Errorf("an unknown format gives %v", err)
	}
}

func TestFlowsBetweenSparseDumpsAreNeededToo(t *testing.T) {
	h := newHistory(10 * time.Second)
	h.add(0, time.Minute, []sighting{{key: 1, packets: 500}})
	h.add(100*time.Second, time.Minute, []sighting{{key: 1, packets: 900}, {key: 2}, {key: 3}})
	o := observation{watched: h.now, upcalls: 20}
	o.summarise(h, []growthPoint{{0, 1, 0}, {h.now, 3, 2}})
	if o.needed != 21 || o.projected != 61 || o.projectedOneOffs != 60 || h.oneOffs[0] != 2 {
		t.Errorf("%+v, with %d one-off flows", o, h.oneOffs[0])
	}
}

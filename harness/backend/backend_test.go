package backend

import (
	"math"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/workload"
)

func TestValidateNamesTheFlag(t *testing.T) {
	if err := Defaults(schemes[0]).Validate(); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		flag   string
		change func(*Settings)
	}{
		{"--routing", func(s *Settings) { s.Routing = "fastest" }},
		{"--table-size", func(s *Settings) { s.TableSize = 0 }},
		{"--table-size", func(s *Settings) { s.TableSize = MaxTableSize + 1 }},
		{"--idle-timeout", func(s *Settings) { s.IdleTimeout = 0 }},
		{"--idle-timeout", func(s *Settings) { s.IdleTimeout = 1500 * time.Millisecond }},
		{"--idle-timeout", func(s *Settings) { s.IdleTimeout = LongestIdleTimeout + time.Second }},
		{"--retain-weight", func(s *Settings) { s.Retain.Weight = math.NaN() }},
		{"--retain-max ", func(s *Settings) { s.Retain.Max = -2 }},
		{"--retain-max-idle", func(s *Settings) { s.Retain.MaxIdle = -time.Second }},
	} {
		s := Defaults(schemes[0])
		test.change(&s)
		if err := s.Validate(); err == nil || !strings.HasPrefix(err.Error(), test.flag) {
			t.Errorf("got %v, want an error about %s", err, test.flag)
		}
	}
}

func TestNetworkFollowsGeneratedTraffic(t *testing.T) {
	for hosts, want := range map[int]int{0: 30, 20: 20} {
		network, err := Defaults(schemes[0]).Network(workload.Info{Hosts: hosts})
		if err != nil || network.Hosts() != want {
			t.Errorf("a workload of %d hosts: %+v, %v", hosts, network, err)
		}
	}
}

func TestParseSchemes(t *testing.T) {
	got, err := ParseSchemes("LRU", " stock", "lru")
	if err != nil || len(got) != 2 || got[0].Name != "lru" || got[1].Name != "stock" {
		t.Errorf("got %v, %v", got, err)
	}
	for _, names := range [][]string{nil, {"lru", "lfu"}} {
		if _, err := ParseSchemes(names...); err == nil || !strings.Contains(err.Error(), "stock, stock-long, lru") {
			t.Errorf("%v: got %v, want the list of schemes", names, err)
		}
	}
}

func TestNewResult(t *testing.T) {
	r := NewResult("sim", schemes[0],
		[]SwitchResult{
			{"A", Counts{Lookups: 12, Misses: 3, DuplicateMisses: 1, PeakOccupancy: 2}, 2},
			{"B", Counts{Lookups: 8, Misses: 2, CacheAnswers: 4, RefusedAdds: 1, PeakOccupancy: 1}, 1},
		},
		[]FlowCount{{Packets: 10, Bytes: ElephantBytes, Misses: 1}, {Packets: 2, Bytes: ElephantBytes - 1, Misses: 4}})
	want := Counts{Lookups: 20, Misses: 5, DuplicateMisses: 1, CacheAnswers: 4, RefusedAdds: 1, PeakOccupancy: 2}
	if r.Counts != want || r.Packets != 12 || r.Flows != 2 || r.MissRatio != 0.25 || r.MeanOccupancy != 1.5 {
		t.Errorf("totals: %+v", r)
	}
	if r.Elephants != (Class{1, 10, 1, 0.9}) || r.Mice != (Class{1, 2, 4, 0}) {
		t.Errorf("elephants %+v, mice %+v", r.Elephants, r.Mice)
	}
}

package report

import (
	"cmp"
	"fmt"
	"strconv"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/trace"
	"ovs-lru/harness/workload"
)

// Origin is what a report must say of its runs that their jobs do not hold.
type Origin struct {
	Command    string  // the command line
	Speed      float64 // 0 except on mininet
	Controller string  // "" for our own
}

// settings is the JSON form of what a run was given, apart from its traffic.
type settings struct {
	Backend       string  `json:"backend"`
	Speed         float64 `json:"speed,omitempty"`
	Controller    string  `json:"controller,omitempty"`
	Topology      string  `json:"topology"`
	Routing       string  `json:"routing"`
	TableSize     int     `json:"table_size,omitempty"`
	IdleTimeout   float64 `json:"idle_timeout_s,omitempty"`
	Overflow      string  `json:"overflow"`
	RetainWeight  float64 `json:"retain_weight"`
	RetainWindow  float64 `json:"retain_window_s"`
	RetainMax     *int    `json:"retain_max,omitempty"`
	RetainMaxIdle float64 `json:"retain_max_idle_s"`
	Agent         bool    `json:"agent"`

	RetainMaxStale float64 `json:"retain_max_stale_s"`
	LateHits       bool    `json:"late_hits,omitempty"`
	Cache          string  `json:"cache"`
}

func settingsOf(origin Origin, o experiment.Outcome) settings {
	s := o.Settings
	out := settings{
		Backend: o.Result.Backend, Speed: origin.Speed, Controller: origin.Controller,
		Topology: s.Topology.Name, Routing: string(s.Routing), TableSize: s.TableSize,
		IdleTimeout: s.IdleTimeout.Seconds(), Overflow: "evict",
		RetainWeight: s.Retain.Weight, RetainWindow: s.Retain.Window.Seconds(), RetainMaxIdle: s.Retain.MaxIdle.Seconds(),
		Agent: s.Agent, RetainMaxStale: s.Retain.MaxStale.Seconds(), LateHits: s.LateHits,
		Cache: cmp.Or(o.Result.Cache, backend.CacheTable),
	}
	if s.Refuse {
		out.Overflow = "refuse"
	}
	if s.Retain.Max != backend.NoMax {
		out.RetainMax = &s.Retain.Max
	}
	return out
}

// fields lists the settings by their JSON names. One that is absent has no value.
func (s settings) fields() []Fact {
	return []Fact{
		{"backend", s.Backend}, {"speed", nonZero(s.Speed)}, {"controller", s.Controller},
		{"topology", s.Topology}, {"routing", s.Routing}, {"table_size", nonZero(s.TableSize)},
		{"idle_timeout_s", nonZero(s.IdleTimeout)}, {"overflow", s.Overflow},
		{"retain_weight", number(s.RetainWeight)}, {"retain_window_s", number(s.RetainWindow)},
		{"retain_max", optional(s.RetainMax)}, {"retain_max_idle_s", number(s.RetainMaxIdle)},
		{"agent", strconv.FormatBool(s.Agent)},
		{"retain_max_stale_s", number(s.RetainMaxStale)}, {"late_hits", strconv.FormatBool(s.LateHits)}, {"cache", s.Cache},
	}
}

// traffic is the JSON form of a workload.
type traffic struct {
	Name     string  `json:"name"` // of the generator or the file
	Match    string  `json:"match"`
	Duration float64 `json:"duration_s"`

	Seed   *uint64 `json:"seed,omitempty"`
	Hosts  int     `json:"hosts,omitempty"`
	Rate   float64 `json:"rate,omitempty"`
	Flows  int     `json:"flows,omitempty"`
	Skew   float64 `json:"skew,omitempty"`
	Return float64 `json:"return_after_s,omitempty"`
	GrowAt float64 `json:"grow_at_s,omitempty"`

	Trace *trace.Stats `json:"trace,omitempty"`
}

func trafficOf(w workload.Workload) traffic {
	info := w.Info()
	t := traffic{Name: info.Name, Match: string(info.Match), Duration: info.Duration.Seconds(), Hosts: info.Hosts}
	switch w := w.(type) {
	case *workload.Generated:
		spec := w.Spec()
		t.Seed, t.Rate, t.Flows, t.Skew = &spec.Seed, spec.Rate, spec.Flows, spec.Skew
		t.Return, t.GrowAt = spec.Return.Seconds(), spec.GrowAt.Seconds()
	case *trace.Trace:
		t.Trace = new(w.Stats())
	}
	return t
}

func (t traffic) fields() []Fact {
	return []Fact{
		{"traffic", t.Name}, {"match", t.Match}, {"duration_s", number(t.Duration)}, {"seed", optional(t.Seed)},
		{"hosts", nonZero(t.Hosts)}, {"rate", nonZero(t.Rate)}, {"workload_flows", nonZero(t.Flows)}, {"skew", nonZero(t.Skew)},
		{"return_after_s", nonZero(t.Return)}, {"grow_at_s", nonZero(t.GrowAt)}, {"skipped_frames", t.skipped()},
		{"time_scale", nonZero(t.timeScale())},
	}
}

func (t traffic) warnings() []string {
	if t.Trace == nil {
		return nil
	}
	return t.Trace.Warnings()
}

func (t traffic) skipped() string {
	if t.Trace == nil {
		return ""
	}
	return number(t.Trace.Frames - t.Trace.Packets)
}

func (t traffic) timeScale() float64 {
	if t.Trace == nil {
		return 0
	}
	return t.Trace.TimeScale
}

func (t traffic) String() string {
	if scale := t.timeScale(); scale != 0 {
		return fmt.Sprintf("%s at %s times its recorded speed, %.1f s, flows by %s", t.Name, number(scale), t.Duration, t.Match)
	}
	if t.Seed == nil {
		return fmt.Sprintf("%s, %.1f s, flows by %s", t.Name, t.Duration, t.Match)
	}
	return fmt.Sprintf("the %s workload, %d hosts, %s packets/s for %s s", t.Name, t.Hosts, number(t.Rate), number(t.Duration))
}

type numeric interface {
	int | int64 | uint64 | float64
}

// number formats n in full, for programs.
func number[N numeric](n N) string {
	if f, isFloat := any(n).(float64); isFloat {
		return strconv.FormatFloat(f, 'f', -1, 64)
	}
	return fmt.Sprint(n)
}

func nonZero[N numeric](n N) string {
	if n == 0 {
		return ""
	}
	return number(n)
}

func optional[N numeric](n *N) string {
	if n == nil {
		return ""
	}
	return number(*n)
}

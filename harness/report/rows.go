package report

import (
	"slices"
	"strings"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
)

// runFields is the CSV row of a run. Each row has all the settings and
// versions, so that the files of several commands can be joined.
func runFields(origin Origin, o experiment.Outcome) []Fact {
	r, t := o.Result, trafficOf(o.Workload)
	t.Seed = newRun(o).Seed
	return slices.Concat(
		[]Fact{
			{"scheme", r.Scheme}, {"packets", number(r.Packets)}, {"flows", number(r.Flows)},
			{"lookups", number(r.Lookups)}, {"misses", number(r.Misses)}, {"miss_ratio", number(r.MissRatio)},
			{"duplicate_misses", number(r.DuplicateMisses)}, {"cache_answers", number(r.CacheAnswers)},
			{"refused_adds", number(r.RefusedAdds)}, {"peak_occupancy", number(r.PeakOccupancy)},
			{"lost_packets", number(r.LostPackets)},
		},
		classFields("elephant", r.Elephants), classFields("mice", r.Mice),
		latencyFields(r.Latency), retentionFields(r.Retention),
		settingsOf(origin, o).fields(), t.fields(),
		[]Fact{{"warnings", strings.Join(append(t.warnings(), r.Warnings...), " ")}, {"max_idle_s", nonZero(r.MaxIdle)}},
		[]Fact{{"mean_occupancy", nonZero(r.MeanOccupancy)}},
		headerOf(origin, o).Fields(),
	)
}

// Fields lists the versions, as the last columns of a CSV row.
func (h Header) Fields() []Fact {
	return []Fact{
		{"ovs_lru_version", h.Versions.OVSLRU}, {"go_version", h.Versions.Go},
		{"switch_version", h.Versions.Switch}, {"version", number(h.Version)},
	}
}

func classFields(name string, c backend.Class) []Fact {
	return []Fact{{name + "_packets", number(c.Packets)}, {name + "_misses", number(c.Misses)}}
}

func latencyFields(l *backend.Latency) []Fact {
	fields := []Fact{{Name: "latency_mean_ms"}, {Name: "latency_median_ms"}, {Name: "latency_p99_ms"}}
	if l != nil {
		fields[0].Value, fields[1].Value, fields[2].Value = number(l.Mean), number(l.Median), number(l.P99)
	}
	return fields
}

func retentionFields(r *backend.Retention) []Fact {
	fields := []Fact{{Name: "reactivations"}, {Name: "mean_inactive"}, {Name: "agent_writes"}}
	if r != nil {
		fields[0].Value, fields[1].Value, fields[2].Value = number(r.Reactivations), number(r.MeanInactive), number(r.AgentWrites)
	}
	return fields
}

// AddFields appends a row. The first row names the columns.
func (t *Table) AddFields(fields []Fact) {
	row := make([]string, len(fields))
	for i, f := range fields {
		row[i] = f.Value
		if len(t.Rows) == 0 {
			t.Columns = append(t.Columns, f.Name)
		}
	}
	t.Rows = append(t.Rows, row)
}

func runRows(origin Origin, outcomes []experiment.Outcome) Table {
	var t Table
	for _, o := range outcomes {
		t.AddFields(runFields(origin, o))
	}
	return t
}

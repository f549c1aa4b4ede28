package report

import (
	"fmt"
	"slices"
	"strings"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
)

// Comparison reports schemes that ran under the same settings, each on the same
// workloads in the same order. It needs at least one outcome.
func Comparison(origin Origin, outcomes []experiment.Outcome) Report {
	d := newDocument(origin, outcomes)
	section := Section{Heading: d.terms().Title, Plots: []Plot{d.missBars()}, Tables: []Table{d.missTable()}, Notes: d.notes()}
	for _, t := range []Table{d.switchTable(), d.latencyTable(), d.classTable(), d.agentTable()} {
		if len(t.Rows) > 0 {
			section.Tables = append(section.Tables, t)
		}
	}
	page := d.page(d.terms().Title + " by scheme")
	page.Sections = []Section{section}
	return Report{d, runRows(origin, outcomes), page}
}

func (d document) missBars() Plot {
	p := Plot{Name: "misses", Title: d.terms().Title + " on " + d.Settings.Backend, YLabel: d.terms().Misses, Bars: true, Series: make([]Series, 1)}
	for i, s := range d.Summary {
		p.Categories = append(p.Categories, s.Scheme)
		p.Series[0].Points = append(p.Series[0].Points, Point{float64(i), s.Misses.Mean, s.Misses.Margin()})
	}
	return p
}

// counter is a column of counts in a table of misses.
type counter struct {
	name   string
	always bool // else only if a run counted any
	of     func(backend.Result) float64
}

func (d document) counters() []counter {
	return []counter{
		{"mean occupancy", false, func(r backend.Result) float64 { return r.MeanOccupancy }},
		{"peak occupancy", true, func(r backend.Result) float64 { return float64(r.PeakOccupancy) }},
		// The kernel's datapath does not count the installs that it refuses.
		{d.terms().Refused, d.Settings.Cache == backend.CacheTable, func(r backend.Result) float64 { return float64(r.RefusedAdds) }},
		{"duplicate misses", false, func(r backend.Result) float64 { return float64(r.DuplicateMisses) }},
		{"cache answers", false, func(r backend.Result) float64 { return float64(r.CacheAnswers) }},
		{"lost packets", false, func(r backend.Result) float64 { return float64(r.LostPackets) }},
	}
}

func (d document) missTable() Table {
	var t Table
	for _, s := range d.Summary {
		var row []Fact
		if d.Settings.TableSize == 0 {
			row = append(row, Fact{d.terms().Size, Count(s.TableSize)})
		}
		if d.Settings.IdleTimeout == 0 {
			row = append(row, Fact{d.terms().Timeout + " (s)", number(s.IdleTimeout)})
		}
		row = append(row, Fact{"scheme", s.Scheme}, Fact{d.terms().Misses, countWithMargin(s.Misses)},
			Fact{d.terms().Ratio, fmt.Sprintf("%.2f%%", 100*s.mean(missRatio).Mean)})
		if s.replayed && s.Repeats > 1 {
			row = append(row, Fact{"range", Count(slices.Min(s.samples(misses))) + " to " + Count(slices.Max(s.samples(misses)))})
		}
		if d.find(baseline, s.position) != nil {
			row = append(row, Fact{"fewer than stock", percentWithMargin(s.Reduction)})
		}
		for _, c := range d.counters() {
			if c.always || slices.ContainsFunc(d.Results, func(r run) bool { return c.of(r.Result) > 0 }) {
				row = append(row, Fact{c.name, Count(s.mean(c.of).Mean)})
			}
		}
		if d.Settings.Cache == backend.CacheDatapath {
			row = append(row, Fact{"max-idle", s.maxIdle()})
		}
		t.AddFields(row)
	}
	return t
}

// maxIdle lists the datapath's max-idle. The repeats of stock-tuned may each
// have another.
func (s summary) maxIdle() string {
	if s.Scheme == "optimal" {
		return absent
	}
	if s.Scheme == backend.Tuner {
		return "varies"
	}
	var values []string
	for _, seconds := range slices.Compact(slices.Sorted(slices.Values(s.samples(func(r backend.Result) float64 { return r.MaxIdle })))) {
		values = append(values, number(seconds))
	}
	return strings.Join(values, ", ") + " s"
}

func (d document) switchTable() Table {
	t := Table{Caption: "Misses by switch"}
	if switches := d.Results[0].Switches; len(switches) > 1 {
		t.Columns = []string{"switch"}
		for _, s := range d.Summary {
			t.Columns = append(t.Columns, s.Scheme)
		}
		for i, sw := range switches {
			row := []string{sw.Name}
			for _, s := range d.Summary {
				row = append(row, countWithMargin(s.mean(func(r backend.Result) float64 { return float64(r.Switches[i].Misses) })))
			}
			t.Rows = append(t.Rows, row)
		}
	}
	return t
}

func (d document) latencyTable() Table {
	t := Table{Caption: "First-packet latency, in ms"}
	for _, s := range d.Summary {
		if slices.ContainsFunc(s.results, func(r backend.Result) bool { return r.Latency == nil }) {
			continue
		}
		ms := func(of func(*backend.Latency) float64) string {
			return fmt.Sprintf("%.2f", s.mean(func(r backend.Result) float64 { return of(r.Latency) }).Mean)
		}
		t.AddFields([]Fact{
			{"scheme", s.Scheme},
			{"mean", ms(func(l *backend.Latency) float64 { return l.Mean })},
			{"median", ms(func(l *backend.Latency) float64 { return l.Median })},
			{"99th percentile", ms(func(l *backend.Latency) float64 { return l.P99 })},
		})
	}
	return t
}

func (d document) classTable() Table {
	first := d.Results[0]
	t := Table{Caption: fmt.Sprintf("Hit ratio of elephants (flows of %s bytes or more) and mice", Count(backend.ElephantBytes))}
	if first.Elephants.Flows == 0 || first.Mice.Flows == 0 {
		return t
	}
	for _, s := range d.Summary {
		t.AddFields([]Fact{
			{"scheme", s.Scheme},
			{"elephants", Percent(s.mean(func(r backend.Result) float64 { return r.Elephants.HitRatio }).Mean)},
			{"mice", Percent(s.mean(func(r backend.Result) float64 { return r.Mice.HitRatio }).Mean)},
		})
	}
	return t
}

func (d document) agentTable() Table {
	t := Table{Caption: "Retention under the agent"}
	for _, s := range d.Summary {
		if !d.Settings.Agent || slices.ContainsFunc(s.results, func(r backend.Result) bool { return r.Retention == nil }) {
			continue
		}
		count := func(of func(*backend.Retention) float64) string {
			return Count(s.mean(func(r backend.Result) float64 { return of(r.Retention) }).Mean)
		}
		t.AddFields([]Fact{
			{"scheme", s.Scheme},
			{"reactivations", count(func(r *backend.Retention) float64 { return float64(r.Reactivations) })},
			{"mean inactive entries", count(func(r *backend.Retention) float64 { return r.MeanInactive })},
			{"agent writes", count(func(r *backend.Retention) float64 { return float64(r.AgentWrites) })},
		})
	}
	return t
}

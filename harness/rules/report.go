package rules

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"ovs-lru/harness/report"
)

// A caption says how to show a figure.
type caption struct {
	heading, text string
	xLabel        string // "" for a table of sets
	logX          bool
	gain          bool // plot the gain over the first algorithm
}

var captions = map[string]caption{
	byVolume: {
		heading: "Figure 7: gain over cover-set, by traffic volume", xLabel: "largest weight", logX: true, gain: true,
		text: "Mean of all sets, with field-space weights. The paper reports a gain of 10% on average.",
	},
	bySize: {
		heading: "Figure 8: selection, by table size", xLabel: "capacity",
		text: "Mean of all sets, with field-space weights from 1 to 10,000. The paper reports a gain above 1,000 entries.",
	},
	byK3: {
		heading: "Figure 9: gain over cover-set, by k3", xLabel: "k3", logX: true, gain: true,
		text: "Mean of all sets, with field-space weights from 1 to 10,000. The paper reports k3 = 100 as 3% below k3 = 2,000.",
	},
	fieldSpacePerSet: {heading: "Selection for each set, with field-space weights", text: "Weights run from 1 to 10,000."},
	tracePerSet: {
		heading: "Selection for each set, with weights from a trace",
		text:    "A rule weighs as much as the headers that hit it in a generated ClassBench trace. The hit ratio is that of the same trace.",
	},
	byLocality: {
		heading: "Figure 10: replacement, by spatial locality", xLabel: "SL",
		text: "The first set, shuffled in runs of 4,000 packets. The paper reports RCR above ARC, and both above LRU and random.",
	},
	replaceBySize: {
		heading: "Figure 11: replacement, by table size", xLabel: "capacity",
		text: "The first set, with SL = 20, shuffled in runs of 4,000 packets. The paper reports RCR far ahead in small tables.",
	},
	byWindow: {
		heading: "Figure 12: replacement, by shuffled run", xLabel: "packets in a run", logX: true,
		text: "The first set, with SL = 20. The paper reports ARC close to RCR, and LRU better on short runs than on long ones.",
	},
	replacePerSet: {heading: "Replacement for each set", text: "SL = 20, shuffled in runs of 4,000 packets."},
}

const intro = "A simulation of Sheu and Chuo, \"Wildcard Rules Caching and Cache Replacement Algorithms in Software-Defined Networking\" (2016). " +
	"acv-paper is its selection and cover-set its baseline; acv is the default of ovs-rule-cache, and no choice of rules can exceed the upper bound. " +
	"rcr is its replacement. A thrifty policy caches a rule only once it has missed as often as it would take entries."

// Report presents the results of the given command line.
func (r *Results) Report(command string) report.Report {
	header := report.NewHeader(command)
	counting := "one entry for a rule or a cover, as in the paper"
	if r.Settings.RealEntries {
		counting = "every flow entry"
	}
	page := report.Page{Title: "Wildcard rule caching", Intro: intro, Facts: append(header.Facts(),
		report.Fact{Name: "Capacity", Value: report.Count(r.Settings.Capacity) + ", counting " + counting},
		report.Fact{Name: "Traffic", Value: fmt.Sprintf("%s trace packets before spatial locality is added, and %s to weigh rules",
			report.Count(r.Settings.Packets), report.Count(traceScale*r.Settings.Packets))},
		report.Fact{Name: "Seeds", Value: fmt.Sprintf("%d, from %d; error bars are one standard deviation", r.Settings.Repeat, r.Settings.Seed)},
	)}
	sets := report.Table{Columns: []string{"set", "rules", "flow entries", "edges"}}
	for _, set := range r.Sets {
		sets.Rows = append(sets.Rows, []string{set.Name, report.Count(set.Rules), report.Count(set.Entries), report.Count(set.Edges)})
		for _, note := range set.Notes {
			page.Warnings = append(page.Warnings, set.Name+": "+note)
		}
	}
	page.Sections = []report.Section{{Heading: "Rule sets", Tables: []report.Table{sets}}}
	for _, f := range r.Figures {
		page.Sections = append(page.Sections, f.section())
	}
	return report.Report{Rows: r.rows(header), Page: page, Data: struct {
		report.Header
		*Results
	}{header, r}}
}

// rows has the settings and versions in every row, as the other commands' CSV does.
func (r *Results) rows(header report.Header) report.Table {
	s := r.Settings
	shared := append([]report.Fact{
		{Name: "capacity", Value: strconv.Itoa(s.Capacity)}, {Name: "real_entries", Value: strconv.FormatBool(s.RealEntries)},
		{Name: "packets", Value: strconv.Itoa(s.Packets)}, {Name: "seed", Value: strconv.FormatUint(s.Seed, 10)},
		{Name: "repeat", Value: strconv.Itoa(s.Repeat)},
	}, header.Fields()...)
	var t report.Table
	for _, f := range r.Figures {
		for _, row := range f.Rows {
			for i, ratio := range row.HitRatios {
				t.AddFields(append([]report.Fact{
					{Name: "figure", Value: f.Name}, {Name: "x", Value: row.x()}, {Name: "set", Value: row.Set},
					{Name: "algorithm", Value: f.Algorithms[i]}, {Name: "hit_ratio", Value: strconv.FormatFloat(ratio, 'f', 6, 64)},
				}, shared...))
			}
		}
	}
	return t
}

func (row *Row) x() string {
	if row.X == 0 {
		return ""
	}
	return strconv.Itoa(row.X)
}

// gain is the paper's improvement ratio IR of an algorithm over the first.
func (row *Row) gain(algorithm int) float64 {
	if row.HitRatios[0] == 0 {
		return 0
	}
	return row.HitRatios[algorithm]/row.HitRatios[0] - 1
}

func (f *Figure) section() report.Section {
	c := captions[f.Name]
	section := report.Section{Heading: c.heading, Text: []string{c.text}}
	rows := f.Rows
	if c.xLabel != "" {
		section.Plots = []report.Plot{f.plot(c)}
	} else if len(rows) > 1 {
		rows = append(slices.Clone(rows), f.mean())
	}
	table := report.Table{Caption: "Hit ratio", Columns: append([]string{cmp.Or(c.xLabel, "set")}, f.Algorithms...)}
	selecting := f.Algorithms[0] == selectors[0]
	if selecting {
		for _, name := range f.Algorithms[1:] {
			table.Columns = append(table.Columns, "gain of "+name)
		}
	}
	for _, row := range rows {
		cells := []string{cmp.Or(row.Set, report.Count(row.X))}
		for _, ratio := range row.HitRatios {
			cells = append(cells, report.Percent(ratio))
		}
		for i := 1; selecting && i < len(f.Algorithms); i++ {
			cells = append(cells, fmt.Sprintf("%.2f%%", 100*row.gain(i)))
		}
		table.Rows = append(table.Rows, cells)
	}
	section.Tables = []report.Table{table}
	return section
}

func (f *Figure) mean() *Row {
	mean := &Row{Set: "mean", HitRatios: make([]float64, len(f.Algorithms))}
	for _, row := range f.Rows {
		for i, ratio := range row.HitRatios {
			mean.HitRatios[i] += ratio / float64(len(f.Rows))
		}
	}
	return mean
}

func (f *Figure) plot(c caption) report.Plot {
	plot := report.Plot{Name: "rules-" + f.Name, Title: c.heading, XLabel: c.xLabel, YLabel: "hit ratio (%)", LogX: c.logX}
	for i, name := range f.Algorithms {
		series := report.Series{Name: name, Dashed: name == upperBound || name == selectors[1]}
		for _, row := range f.Rows {
			point := report.Point{X: float64(row.X), Y: 100 * row.HitRatios[i]}
			if c.gain {
				point.Y = 100 * row.gain(i)
			} else if row.StdDevs != nil {
				point.Err = 100 * row.StdDevs[i]
			}
			series.Points = append(series.Points, point)
		}
		plot.Series = append(plot.Series, series)
	}
	if c.gain {
		plot.YLabel, plot.Series = "gain over "+f.Algorithms[0]+" (%)", plot.Series[1:]
	}
	return plot
}

package report

import (
	"fmt"
	"slices"

	"ovs-lru/harness/experiment"
)

// Sweep is Comparison for schemes that each ran at several table sizes, in
// rising order.
func Sweep(origin Origin, outcomes []experiment.Outcome) Report {
	d := newDocument(origin, outcomes)
	d.Settings.TableSize = 0 // each result has its own
	words := d.terms()

	missPlot := d.sizePlot(words.Title, words.Misses, func(s summary) (Point, bool) {
		return Point{Y: s.Misses.Mean, Err: s.Misses.Margin()}, true
	})
	gainPlot := d.sizePlot(words.Title+" saved", "% fewer "+words.Misses+" than stock", func(s summary) (Point, bool) {
		if s.Reduction == nil {
			return Point{}, false
		}
		return Point{Y: 100 * s.Reduction.Mean, Err: 100 * s.Reduction.Margin()}, true
	})
	missPlot.Name, gainPlot.Name = "sweep-misses", "sweep-saved"
	plots := []Plot{missPlot}
	if slices.ContainsFunc(d.Summary, func(s summary) bool { return s.Reduction != nil }) {
		plots = append(plots, gainPlot)
	}
	page := d.page(words.Title + " against " + words.Size)
	page.Sections = []Section{{Heading: words.Title, Plots: plots, Tables: []Table{d.missTable()}, Notes: d.notes()}}
	return Report{d, runRows(origin, outcomes), page}
}

// sizePlot has a series for each scheme, if only an empty one, so that a scheme
// has the same colour in every plot.
func (d document) sizePlot(title, yLabel string, value func(summary) (Point, bool)) Plot {
	p := Plot{
		Title:  fmt.Sprintf("%s: %.24s, %s, on %s", title, d.Traffic.Name, d.Traffic.Match, d.Settings.Backend),
		XLabel: d.terms().Size + ", in entries", YLabel: yLabel, LogX: true,
	}
	for _, s := range d.Summary {
		series := Series{Name: s.Scheme, Dashed: s.Scheme == "stock-long" || s.Scheme == "optimal"}
		p.add(series)
		if point, ok := value(s); ok {
			point.X = float64(s.TableSize)
			p.add(series, point)
		}
	}
	return p
}

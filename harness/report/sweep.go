package report

import (
	"fmt"
	"slices"

	"ovs-lru/harness/experiment"
)

// Sweep is Comparison for schemes that each ran at several table sizes, or idle
// timeouts, or both, in rising order.
func Sweep(origin Origin, outcomes []experiment.Outcome) Report {
	d := newDocument(origin, outcomes)
	words, first := d.terms(), d.Results[0]
	var plots []Plot
	title := words.Title + " against " + words.Size
	if slices.ContainsFunc(d.Results, func(r run) bool { return r.IdleTimeout != first.IdleTimeout }) {
		title, plots, d.Settings.IdleTimeout = words.Title+" against "+words.Timeout, d.timeoutPlots(), 0
	} else {
		plots = d.plots(d.Summary, axis{"sweep", words.Size + ", in entries", func(p position) float64 { return float64(p.TableSize) }})
	}
	if d.Settings.IdleTimeout > 0 || len(d.sizes()) > 1 {
		d.Settings.TableSize = 0 // each result has its own
	}
	page := d.page(title)
	page.Sections = []Section{{Heading: words.Title, Plots: plots, Tables: []Table{d.missTable()}, Notes: d.notes()}}
	return Report{d, runRows(origin, outcomes), page}
}

func (d document) sizes() (sizes []int) {
	for _, s := range d.Summary {
		sizes = append(sizes, s.TableSize)
	}
	return slices.Compact(sizes)
}

// axis is what a sweep's plots have along the bottom.
type axis struct {
	file, label string
	of          func(position) float64
}

// timeoutPlots returns a set for each table size.
func (d document) timeoutPlots() (plots []Plot) {
	for _, size := range d.sizes() {
		atSize := slices.DeleteFunc(slices.Clone(d.Summary), func(s summary) bool { return s.TableSize != size })
		label := fmt.Sprintf("%s, in seconds, at a %s of %s", d.terms().Timeout, d.terms().Size, Count(size))
		plots = append(plots, d.plots(atSize, axis{fmt.Sprint("timeout-", size), label, func(p position) float64 { return p.IdleTimeout }})...)
	}
	return plots
}

// plots gives every scheme a series in each plot, if only an empty one, so that
// it has the same colour in all.
func (d document) plots(summaries []summary, x axis) (plots []Plot) {
	words := d.terms()
	for _, y := range []struct {
		file, title, label string
		scale              float64
		of                 func(summary) *experiment.Estimate
	}{
		{"misses", words.Title, words.Misses, 1, func(s summary) *experiment.Estimate { return &s.Misses }},
		{"saved", words.Title + " saved", "% fewer " + words.Misses + " than stock", 100, func(s summary) *experiment.Estimate { return s.Reduction }},
		{"miss-ratio", words.Title + " per lookup", words.Ratio + ", in %", 100, func(s summary) *experiment.Estimate { return new(s.mean(missRatio)) }},
	} {
		p := Plot{
			Name: x.file + "-" + y.file, XLabel: x.label, YLabel: y.label, LogX: true,
			Title: fmt.Sprintf("%s: %.24s, %s, on %s", y.title, d.Traffic.Name, d.Traffic.Match, d.Settings.Backend),
		}
		for _, s := range summaries {
			series := Series{Name: s.Scheme, Dashed: s.Scheme == "stock-long" || s.Scheme == "optimal"}
			p.add(series)
			if e := y.of(s); e != nil {
				p.add(series, Point{x.of(s.position), y.scale * e.Mean, y.scale * e.Margin()})
			}
		}
		if slices.ContainsFunc(p.Series, func(s Series) bool { return len(s.Points) > 0 }) {
			plots = append(plots, p)
		}
	}
	return plots
}

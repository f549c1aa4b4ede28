package report

import (
	"fmt"
	"slices"

	"ovs-lru/harness/experiment"
)

// paperDocument is the JSON form of bench paper.
type paperDocument struct {
	Header
	Settings paperSettings `json:"settings"`
	// ModelError is the mean size of the model's error over all the figures.
	ModelError float64             `json:"model_mean_error"`
	Figures    []experiment.Figure `json:"figures"`
	Results    []paperRun          `json:"results"`
}

// paperSettings are those that all the runs share.
type paperSettings struct {
	Backend     string  `json:"backend"`
	Speed       float64 `json:"speed,omitempty"`
	TableSize   int     `json:"table_size"`
	IdleTimeout float64 `json:"idle_timeout_s"`
	Duration    float64 `json:"duration_s"`
	Seed        uint64  `json:"seed"`
	Repeats     int     `json:"repeats"`
}

func (s paperSettings) fields() []Fact {
	return []Fact{
		{"backend", s.Backend}, {"speed", nonZero(s.Speed)}, {"table_size", number(s.TableSize)},
		{"idle_timeout_s", number(s.IdleTimeout)}, {"duration_s", number(s.Duration)}, {"seed", number(s.Seed)}, {"repeats", number(s.Repeats)},
	}
}

type paperRun struct {
	experiment.Label
	RetainMax *int `json:"retain_max,omitempty"`
	run
}

// figureText holds the words around each figure.
var figureText = map[int]struct{ heading, axis, setting string }{
	7: {"cache size", "inactive entries kept", "Each switch runs alone at 30 packets/s: A with 30 hosts, B with 20. " +
		"A variable cache takes all the vacancy. With it the paper reports 7.48% fewer misses on A and 40.73% on B, " +
		"and a mean error of 4.74% for its model."},
	8: {"number of hosts", "hosts on A + hosts on B", "The four switches of the paper's figure 6 carry 30 packets/s between all pairs of hosts."},
	9: {"packet rate", "packets a second", "The four switches of the paper's figure 6 carry traffic between all pairs of 30 hosts on A and 20 on B."},
}

var panelTitles = map[string]string{"A": "switch A", "B": "switch B", "CD": "switches C and D", "ABCD": "all switches"}

// Paper reports the figures of Kim et al., from the outcomes of plan.Jobs.
func Paper(origin Origin, plan *experiment.Paper, outcomes []experiment.Outcome) Report {
	first, options := settingsOf(origin, outcomes[0]), plan.Options
	d := paperDocument{
		Header:  headerOf(origin, outcomes[0]),
		Figures: plan.Figures(outcomes),
		Settings: paperSettings{
			first.Backend, first.Speed, first.TableSize, first.IdleTimeout,
			options.Duration.Seconds(), options.Seed, options.Repeat,
		},
	}
	d.ModelError = experiment.MeanModelError(d.Figures...)
	var w warnings
	for i, o := range outcomes {
		label := plan.Labels[i]
		d.Results = append(d.Results, paperRun{label, settingsOf(origin, o).RetainMax, newRun(o)})
		w.add(fmt.Sprintf("figure %d %s", label.Figure, label.Series), o.Result.Warnings)
	}
	page := Page{
		Title: "The experiments of Kim et al. (2017)",
		Intro: fmt.Sprintf("Table misses in %s s from a cold start, on back end %s, with table size %s and an idle timeout of %s s.%s "+
			"The mean error of the paper's model, over every point that it covers, is %.2f%%.",
			number(d.Settings.Duration), first.Backend, Count(first.TableSize), number(first.IdleTimeout), repeatsSentence(options.Repeat), 100*d.ModelError),
		Warnings: w.sentences(),
		Facts:    present(slices.Concat(d.Facts(), d.Settings.fields())),
	}
	for _, figure := range d.Figures {
		page.Sections = append(page.Sections, figureSection(figure, first.Backend))
	}
	page.Sections[0].Notes = append(page.Sections[0].Notes, stockLongNote)
	return Report{d, d.rows(), page}
}

func (d paperDocument) rows() Table {
	var t Table
	for _, figure := range d.Figures {
		for _, panel := range figure.Panels {
			for _, p := range panel.Points {
				t.AddFields(slices.Concat(
					[]Fact{{"figure", number(figure.Number)}, {"switches", panel.Switches}, {"x", p.X}, {"series", p.Series}},
					estimateFields("misses", &p.Misses), estimateFields("fewer_than_stock", p.Reduction), estimateFields("fewer_than_lru", p.VacancyGain),
					[]Fact{{"model", optional(p.Model)}, {"model_error", optional(p.ModelError)}},
					d.Settings.fields(), d.Fields(),
				))
			}
		}
	}
	return t
}

func estimateFields(name string, e *experiment.Estimate) []Fact {
	if e == nil {
		return []Fact{{Name: name}, {Name: name + "_ci95"}}
	}
	return []Fact{{name, number(e.Mean)}, {name + "_ci95", optional(e.CI95)}}
}

func figureSection(figure experiment.Figure, backend string) Section {
	text := figureText[figure.Number]
	s := Section{
		Heading: fmt.Sprintf("Figure %d: %s", figure.Number, text.heading),
		Text:    []string{text.setting},
		Notes:   []string{fmt.Sprintf("Mean error of the model in figure %d: %.2f%%.", figure.Number, 100*figure.ModelError)},
	}
	for i, panel := range figure.Panels {
		id := fmt.Sprintf("%d%c", figure.Number, 'a'+i)
		title := fmt.Sprintf("Figure %s: %s", id, panelTitles[panel.Switches])
		plot := panelPlot(panel)
		plot.Name, plot.Title, plot.XLabel = "figure-"+id, title+" ("+backend+")", text.axis
		table := panelTable(panel, text.axis)
		table.Caption = title
		s.Plots, s.Tables = append(s.Plots, plot), append(s.Tables, table)
	}
	if slices.ContainsFunc(figure.Panels[0].Points, func(p experiment.Point) bool { return p.VacancyGain != nil }) {
		s.Notes = append(s.Notes, "Vacancy routing chooses between C and D; a flow passes A and B either way. "+
			"The model leaves out the cold start, and so predicts no misses for a table that holds every flow.")
	}
	return s
}

func panelPlot(panel experiment.Panel) Plot {
	plot := Plot{YLabel: "table misses", Bars: true}
	for _, p := range panel.Points {
		if !slices.Contains(plot.Categories, p.X) {
			plot.Categories = append(plot.Categories, p.X)
		}
		x := float64(len(plot.Categories) - 1)
		plot.add(Series{Name: p.Series}, Point{x, p.Misses.Mean, p.Misses.Margin()})
		if p.Model != nil {
			plot.add(Series{Name: "model of " + p.Series, Model: true}, Point{X: x, Y: *p.Model})
		}
	}
	return plot
}

// panelTable has a row for each position of the x axis.
func panelTable(panel experiment.Panel, axis string) Table {
	var t Table
	for rest := panel.Points; len(rest) > 0; {
		row := []Fact{{axis, rest[0].X}}
		var gains, models []Fact
		for ; len(rest) > 0 && rest[0].X == row[0].Value; rest = rest[1:] {
			p := rest[0]
			row = append(row, Fact{p.Series, countWithMargin(p.Misses)})
			switch p.Series {
			case experiment.LRU:
				gains = append(gains, Fact{"lru saves", percentWithMargin(p.Reduction)})
			case experiment.LRUVacancy:
				gains = append(gains, Fact{"vacancy saves on lru", percentWithMargin(p.VacancyGain)})
			}
			if p.Model != nil && p.Series == experiment.LRU {
				modelError := absent
				if p.ModelError != nil {
					modelError = Percent(*p.ModelError)
				}
				models = []Fact{{"model of lru", Count(*p.Model)}, {"error", modelError}}
			}
		}
		t.AddFields(slices.Concat(row, gains, models))
	}
	return t
}

package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
)

// baseline is the scheme that the others are measured against.
const baseline = "stock"

// document is the JSON form of bench run and bench sweep.
type document struct {
	Header
	Settings settings  `json:"settings"`
	Traffic  traffic   `json:"traffic"`
	Summary  []summary `json:"summary"`
	Results  []run     `json:"results"`
}

// run is one result, with what tells it from the others.
type run struct {
	backend.Result
	position
	Seed *uint64 `json:"seed,omitempty"`
}

// position holds the settings that a sweep varies.
type position struct {
	TableSize   int     `json:"table_size"`
	IdleTimeout float64 `json:"idle_timeout_s"`
}

func newRun(o experiment.Outcome) run {
	s := o.Settings
	return run{o.Result, position{s.TableSize, s.IdleTimeout.Seconds()}, cmp.Or(trafficOf(o.Workload).Seed, &s.Seed)}
}

// summary holds the repeats of one scheme at one position.
type summary struct {
	Scheme string `json:"scheme"`
	position
	Repeats   int                  `json:"repeats"`
	Misses    experiment.Estimate  `json:"misses"`
	Reduction *experiment.Estimate `json:"fewer_than_stock,omitempty"` // a fraction

	results []backend.Result
	// replayed is set if the repeats all had the same traffic. They then tell nothing
	// of how traffic varies, so there is no confidence interval.
	replayed bool
}

func (s summary) samples(of func(backend.Result) float64) []float64 {
	samples := make([]float64, len(s.results))
	for i, r := range s.results {
		samples[i] = of(r)
	}
	return samples
}

func (s summary) mean(of func(backend.Result) float64) experiment.Estimate {
	return s.earned(experiment.Mean(s.samples(of)))
}

func (s summary) earned(e experiment.Estimate) experiment.Estimate {
	if s.replayed {
		e.CI95 = nil
	}
	return e
}

func missRatio(r backend.Result) float64 { return r.MissRatio }

func misses(r backend.Result) float64 { return float64(r.Misses) }

// newDocument takes at least one outcome. Every scheme and position has its
// repeats in the same order.
func newDocument(origin Origin, outcomes []experiment.Outcome) document {
	first := outcomes[0]
	d := document{Header: headerOf(origin, first), Settings: settingsOf(origin, first), Traffic: trafficOf(first.Workload)}
	for _, o := range outcomes {
		r := newRun(o)
		d.Results = append(d.Results, r)
		s := d.find(r.Scheme, r.position)
		if s == nil {
			d.Summary = append(d.Summary, summary{Scheme: r.Scheme, position: r.position, replayed: d.Traffic.Trace != nil})
			s = &d.Summary[len(d.Summary)-1]
		}
		s.results = append(s.results, o.Result)
	}
	for i := range d.Summary {
		s := &d.Summary[i]
		s.Repeats, s.Misses = len(s.results), s.mean(misses)
		if stock := d.find(baseline, s.position); stock != nil && stock != s {
			s.Reduction = new(s.earned(experiment.Reduction(stock.samples(misses), s.samples(misses))))
		}
	}
	return d
}

func headerOf(origin Origin, o experiment.Outcome) Header {
	h := NewHeader(origin.Command)
	h.Versions.Switch = o.Result.SwitchVersion
	return h
}

func (d document) find(scheme string, at position) *summary {
	i := slices.IndexFunc(d.Summary, func(s summary) bool { return s.Scheme == scheme && s.position == at })
	if i < 0 {
		return nil
	}
	return &d.Summary[i]
}

// page returns a page with everything but its sections.
func (d document) page(title string) Page {
	return Page{
		Title:    title,
		Intro:    d.intro(),
		Warnings: d.warnings(),
		Facts:    present(slices.Concat(d.Facts(), d.Settings.fields(), d.Traffic.fields())),
	}
}

func (d document) intro() string {
	first, repeats := d.Results[0], d.Summary[0].Repeats
	text := "Traffic: " + d.Traffic.String()
	switch {
	case d.Traffic.Seed != nil && repeats > 1:
		text += fmt.Sprintf(", seeds %d to %d.", *first.Seed, *first.Seed+uint64(repeats-1))
	case d.Traffic.Seed != nil:
		text += fmt.Sprintf(", seed %d", *first.Seed)
		fallthrough
	default:
		text += fmt.Sprintf(" (%s packets, %s flows).", Count(first.Packets), Count(first.Flows))
	}
	s := d.Settings
	text += fmt.Sprintf(" Back end %s, topology %s", s.Backend, s.Topology)
	if len(first.Switches) > 1 {
		text += fmt.Sprintf(" with %s routing", s.Routing)
	}
	if s.TableSize > 0 {
		text += fmt.Sprintf(", %s %s", d.terms().Size, Count(s.TableSize))
	}
	if s.Controller != "" {
		text += ", controller " + s.Controller
	} else if s.IdleTimeout > 0 {
		text += fmt.Sprintf(", %s %s s", d.terms().Timeout, number(s.IdleTimeout))
	}
	if repeats > 1 && d.Summary[0].replayed {
		return text + fmt.Sprintf(". Figures are means of %d runs, with no confidence interval: each replays the same trace, "+
			"so they differ only by a policy's random choices or a real switch's timing.", repeats)
	}
	return text + "." + repeatsSentence(repeats)
}

func repeatsSentence(repeats int) string {
	if repeats == 1 {
		return ""
	}
	return fmt.Sprintf(" Figures are means of %d runs, ± their 95%% confidence interval.", repeats)
}

func (d document) warnings() []string {
	var w warnings
	for _, r := range d.Results {
		name := r.Scheme
		if d.Settings.TableSize == 0 {
			name += " at " + Count(r.TableSize)
		}
		if d.Settings.IdleTimeout == 0 {
			name += " with " + number(r.IdleTimeout) + " s"
		}
		w.add(name, r.Warnings)
	}
	if !slices.ContainsFunc(d.Results, func(r run) bool { return r.Packets > 0 }) {
		return append(w.sentences(), "The traffic holds no packets; raise --rate or --duration.")
	}
	return append(d.Traffic.warnings(), w.sentences()...)
}

// notes are what a reader needs beside any table of misses.
func (d document) notes() []string {
	var notes []string
	for _, s := range d.Summary {
		if note, ok := d.terms().SchemeNotes[s.Scheme]; ok && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	if d.Traffic.Trace != nil {
		notes = append(notes, d.Traffic.Trace.Notes()...)
	}
	return append(notes, d.hints()...)
}

// hints gives the switch's reasons for a small gain. They hold counts that differ
// from run to run, so one run speaks for all: the first of those with the largest table.
func (d document) hints() []string {
	var chosen *run
	for i, r := range d.Results {
		if r.Retention != nil && (chosen == nil || r.TableSize > chosen.TableSize) {
			chosen = &d.Results[i]
		}
	}
	if chosen == nil {
		return nil
	}
	var hints []string
	for _, hint := range chosen.Retention.Hints {
		hints = append(hints, fmt.Sprintf("What holds %s back, as the switch explains it. %s", chosen.Scheme, hint))
	}
	return hints
}

// warnings gathers those of many runs, each once, with the runs that gave it.
type warnings struct {
	texts []string
	runs  map[string][]string
}

func (w *warnings) add(run string, texts []string) {
	for _, text := range texts {
		if w.runs == nil {
			w.runs = map[string][]string{}
		}
		if w.runs[text] == nil {
			w.texts = append(w.texts, text)
		}
		if !slices.Contains(w.runs[text], run) {
			w.runs[text] = append(w.runs[text], run)
		}
	}
}

func (w *warnings) sentences() []string {
	var sentences []string
	for _, text := range w.texts {
		sentences = append(sentences, strings.Join(w.runs[text], ", ")+": "+text)
	}
	return sentences
}

func present(facts []Fact) []Fact {
	return slices.DeleteFunc(facts, func(f Fact) bool { return f.Value == "" })
}

func countWithMargin(e experiment.Estimate) string {
	if e.CI95 == nil {
		return Count(e.Mean)
	}
	return Count(e.Mean) + " ± " + Count(*e.CI95)
}

func percentWithMargin(e *experiment.Estimate) string {
	switch {
	case e == nil:
		return absent
	case e.CI95 == nil:
		return Percent(e.Mean)
	}
	return fmt.Sprintf("%s ± %.1f", Percent(e.Mean), 100**e.CI95)
}

package report

import (
	"bytes"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/experiment"
	"ovs-lru/harness/workload"
)

func render(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var b bytes.Buffer
	if err := write(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// outcome makes up a run of 1,000 packets.
func outcome(t *testing.T, scheme string, seed uint64, misses int64) experiment.Outcome {
	t.Helper()
	w, err := workload.Generate(workload.Spec{Seed: seed, Duration: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	s := backend.Scheme{Name: scheme}
	counts := backend.Counts{Lookups: 1000, Misses: misses, PeakOccupancy: 42}
	result := backend.NewResult("mininet", s, []backend.SwitchResult{{Name: "s1", Counts: counts}}, []backend.FlowCount{{Packets: 1000, Misses: misses}})
	return experiment.Outcome{Job: experiment.Job{Workload: w, Settings: backend.Defaults(s)}, Result: result}
}

func TestNotesExplainOnlyTheSchemesThatRan(t *testing.T) {
	for _, schemes := range [][]string{{"stock", "lru"}, {"stock", "stock-long"}} {
		text := render(t, Comparison(Origin{}, []experiment.Outcome{outcome(t, schemes[0], 1, 8), outcome(t, schemes[1], 1, 2)}).Page.WriteText)
		if strings.Contains(text, "stock-long is") != slices.Contains(schemes, "stock-long") {
			t.Errorf("schemes %v:\n%s", schemes, text)
		}
	}
}

func TestDatapathReportSpeaksOfUpcalls(t *testing.T) {
	outcomes := []experiment.Outcome{outcome(t, "stock", 1, 800), outcome(t, "stock-tuned", 1, 200)}
	for i, maxIdle := range []float64{10, 0.5} {
		outcomes[i].Result.Cache, outcomes[i].Result.MaxIdle = backend.CacheDatapath, maxIdle
	}
	text := render(t, Comparison(Origin{}, outcomes).Page.WriteText)
	for _, want := range []string{"flow limit 300", "in hindsight", `
scheme       upcalls  upcall ratio  fewer than stock  peak occupancy  max-idle
stock            800        80.00%                 -              42      10 s
stock-tuned      200        20.00%             75.0%              42     0.5 s
`} {
		if !strings.Contains(text, want) {
			t.Errorf("the text lacks %q:\n%s", want, text)
		}
	}
}

func TestComparisonOfRepeats(t *testing.T) {
	outcomes := []experiment.Outcome{outcome(t, "stock", 4, 800), outcome(t, "lru", 4, 200), outcome(t, "stock", 5, 1000), outcome(t, "lru", 5, 250)}
	for _, i := range []int{1, 3} {
		r := &outcomes[i].Result
		r.Latency, r.DuplicateMisses, r.Warnings = &backend.Latency{Mean: float64(i), Median: 0.5, P99: 9}, 6, []string{"It fell behind."}
	}
	r := Comparison(Origin{Command: "bench run", Speed: 5}, outcomes)
	text := render(t, r.Page.WriteText)
	for _, want := range []string{
		"seeds 4 to 5",
		`
scheme       misses  miss ratio  fewer than stock  peak occupancy  refused adds  duplicate misses
stock   900 ± 1,271      90.00%                 -              42             0                 0
lru       225 ± 318      22.50%       75.0% ± 0.0              42             0                 6
`,
		"\nlru     2.00    0.50             9.00\n",
		"\nWarning: lru: It fell behind.\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the text lacks %q:\n%s", want, text)
		}
	}

	rows, err := csv.NewReader(strings.NewReader(render(t, r.Rows.WriteCSV))).ReadAll()
	if err != nil || len(rows) != 5 {
		t.Fatalf("%d rows of CSV: %v", len(rows), err)
	}
	for column, want := range map[string]string{
		"scheme": "lru", "misses": "250", "seed": "5", "speed": "5", "latency_mean_ms": "3", "warnings": "It fell behind.", "version": "1",
	} {
		if got := rows[4][slices.Index(rows[0], column)]; got != want {
			t.Errorf("the last row's %s is %q, want %q", column, got, want)
		}
	}
}

func TestCSVHoldsNoFormula(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "@SUM(A1)": "'@SUM(A1)", "+1+1": "'+1+1", "-2+3": "'-2+3", " =1": "' =1", "a;=1": "a;'=1",
		"\t=1": "\uFFFD=1", "a\n=1": "a\uFFFD=1", "-0.25": "-0.25", "30+20": "30+20", `a,"b"`: `a,"b"`,
	} {
		rows, err := csv.NewReader(strings.NewReader(render(t, Table{Columns: []string{"name"}, Rows: [][]string{{cell}}}.WriteCSV))).ReadAll()
		if err != nil || rows[1][0] != want {
			t.Errorf("%q became %q, want %q (%v)", cell, rows, want, err)
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	const name = `"></text></title><script>&` + "\x1b[2J\xff"
	plot := Plot{Title: name, XLabel: name, YLabel: name, Categories: []string{name}, Series: []Series{{Name: name, Points: []Point{{Y: 1}}}}}
	page := Page{Title: name, Intro: name, Warnings: []string{name}, Facts: []Fact{{name, name}}, Sections: []Section{{
		Heading: name, Text: []string{name}, Notes: []string{name}, Plots: []Plot{plot},
		Tables: []Table{{Caption: name, Columns: []string{name}, Rows: [][]string{{name}}}},
	}}}
	html := render(t, page.WriteHTML)
	if strings.Contains(html, "<script") || strings.Count(html, "&lt;script&gt;&amp;") != 18 {
		t.Errorf("the name is not text in each of its 18 places:\n%s", html)
	}
	if text := render(t, page.WriteText); strings.Contains(text+html, "\x1b") {
		t.Errorf("an escape reaches the terminal: %q", text)
	}
}

// labels checks that a plot is well-formed XML, and returns its texts.
func labels(t *testing.T, p Plot) []string {
	t.Helper()
	svg := render(t, p.WriteSVG)
	if strings.Contains(svg, "NaN") || strings.Contains(svg, "Inf") {
		t.Errorf("a coordinate is not a number:\n%s", svg)
	}
	var texts []string
	for decoder := xml.NewDecoder(strings.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return texts
		}
		if err != nil {
			t.Fatal(err)
		}
		if text, isText := token.(xml.CharData); isText && len(bytes.TrimSpace(text)) > 0 {
			texts = append(texts, string(text))
		}
	}
}

func TestPlotAxes(t *testing.T) {
	line := func(points ...Point) []Series { return []Series{{Points: points}} }
	for name, c := range map[string]struct {
		plot Plot
		want []string
	}{
		"linear":      {Plot{Series: line(Point{0, 9000, 0}, Point{0.3, 14000, 1500})}, []string{"0.25", "0", "15,000"}},
		"logarithmic": {Plot{LogX: true, Series: line(Point{X: 50, Y: -3}, Point{X: 5000, Y: 3})}, []string{"50", "1,000", "5,000", "-2"}},
		"one point":   {Plot{LogX: true, Series: line(Point{X: 1})}, []string{"1"}},
		"no points":   {Plot{Series: line()}, []string{"0"}},
		"bars":        {Plot{Bars: true, Categories: []string{"a", "b"}, Series: line(Point{0, 1, 0}, Point{1, 2, 1})}, []string{"a", "b", "3"}},
	} {
		got := labels(t, c.plot)
		for _, want := range c.want {
			if !slices.Contains(got, want) {
				t.Errorf("%s: the labels %q lack %q", name, got, want)
			}
		}
	}
	for _, p := range []Plot{{Series: line(Point{Y: math.NaN()})}, {LogX: true, Series: line(Point{})}} {
		if err := p.WriteSVG(io.Discard); err == nil {
			t.Errorf("%+v was drawn", p)
		}
	}
}

func TestHintsComeFromOneRunWithTheLargestTable(t *testing.T) {
	var outcomes []experiment.Outcome
	for i, size := range []int{300, 600, 600} {
		o := outcome(t, "lru", uint64(i), 500)
		o.Settings.TableSize = size
		o.Result.Retention = &backend.Retention{Hints: []string{fmt.Sprint("Cause: run ", i)}}
		outcomes = append(outcomes, o)
	}
	text := render(t, Comparison(Origin{}, outcomes).Page.WriteText)
	if strings.Count(text, "Cause:") != 1 || !strings.Contains(text, "Cause: run 1") {
		t.Errorf("want the hint of run 1 alone:\n%s", text)
	}
}

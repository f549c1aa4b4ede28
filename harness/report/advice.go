package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"ovs-lru/harness/advice"
	"ovs-lru/harness/workload"
)

// adviceDocument is the JSON form of bench advise.
type adviceDocument struct {
	Header
	Settings adviceSettings `json:"settings"`
	Traffic  traffic        `json:"traffic"`
	Packets  int64          `json:"packets"`
	Flows    int64          `json:"flows"`
	TooShort bool           `json:"too_short"`
	Warnings []string       `json:"warnings"`
	Table    wordedVerdict  `json:"table"`
	Datapath wordedVerdict  `json:"datapath"`
	Sampled  int            `json:"curves_sampled"`
}

type adviceSettings struct {
	Backend     string  `json:"backend"`
	TableSize   int     `json:"table_size,omitempty"`
	IdleTimeout float64 `json:"idle_timeout_s"`
	FlowLimit   int     `json:"flow_limit"`
	MaxIdle     float64 `json:"max_idle_s"`
}

type wordedVerdict struct {
	Text string `json:"verdict"`
	advice.Verdict
	Range *advice.Range `json:"saving_range,omitempty"`
}

// Advice reports what to use for the traffic w.
func Advice(command string, w workload.Workload, a advice.Advice) Report {
	t, host, answers := trafficOf(w), a.Host, answersOf(a)
	d := adviceDocument{
		Header:   NewHeader(command),
		Settings: adviceSettings{"sim", host.TableSize, host.IdleTimeout.Seconds(), host.FlowLimit, host.MaxIdle.Seconds()},
		Traffic:  t, Packets: a.Packets, Flows: a.Flows, TooShort: a.Needs > 0,
		Warnings: append(adviceWarnings(a), t.warnings()...),
		Table:    wordedVerdict{answers[0].Headline + " " + answers[0].Text, a.Table, nil},
		Datapath: wordedVerdict{answers[1].Headline + " " + answers[1].Text, a.Datapath, &a.Range},
		Sampled:  a.Sampled,
	}
	page := Page{
		Title:    "Which cache to use",
		Answers:  answers,
		Brief:    true,
		Intro:    fmt.Sprintf("Traffic: %s (%s packets, %s flows). The figures are from sim, a model of one switch.", t, Count(a.Packets), Count(a.Flows)),
		Warnings: d.Warnings,
		Facts:    present(slices.Concat(d.Facts(), t.fields())),
		Sections: []Section{
			verdictSection("With a reactive controller", "table misses", "table size", a.Table),
			verdictSection("With no reactive controller", "upcalls", "flow limit", a.Datapath),
		},
	}
	if a.Sampled > 1 {
		page.Intro += fmt.Sprintf(" Savings at other sizes, and where they flatten, are estimated from one flow in %d.", a.Sampled)
	}
	if t.Trace != nil {
		page.Intro = strings.Join(append([]string{page.Intro}, t.Trace.Notes()...), " ")
	}
	return Report{Data: d, Page: page}
}

// Advise makes the page of a sweep open with the verdicts of a. One that
// measured the datapath gets only that verdict.
func (p *Page) Advise(a advice.Advice, datapathOnly bool) {
	if p.Answers = answersOf(a); datapathOnly {
		p.Answers = []Answer{datapathAnswer(a)}
	}
	p.Intro += " The advice is that of bench advise, for one switch on sim."
	p.Warnings = append(adviceWarnings(a), p.Warnings...)
}

func adviceWarnings(a advice.Advice) []string {
	if a.Needs == 0 {
		return []string{}
	}
	return []string{fmt.Sprintf("The traffic is too short to tell: flows have little time to idle out and return, so the savings may be understated. "+
		"Capture at least %s s, and better 10 minutes or more.", number(a.Needs.Seconds()))}
}

func answersOf(a advice.Advice) []Answer { return []Answer{tableAnswer(a), datapathAnswer(a)} }

var headlines = map[advice.Choice]string{
	advice.Nothing:   "no cache will help.",
	advice.LRU:       "use lru retention.",
	advice.Density:   "use retention with the density policy.",
	advice.FlowCache: "use ovs-flow-cache.",
	advice.Datapath:  "use datapath retention.",
	advice.MaxIdle:   "change max-idle, which needs no patch.",
}

func headline(a advice.Advice, v advice.Verdict) string {
	if v.Use == advice.Nothing && a.Needs > 0 {
		return "no cache will help this traffic, but it is too short to tell."
	}
	return headlines[v.Use]
}

// savingSentences say what the advised scheme saves under some settings, and whether lru falls short.
func savingSentences(v advice.Verdict, misses, settings string) []string {
	lru := v.Candidates[0]
	short := fmt.Sprintf("lru saves under %.0f%%: %s of %s %s.", 100*advice.Worthwhile, Percent(lru.Saving), Count(v.Stock.Misses), misses)
	if v.Use == advice.Nothing {
		return []string{fmt.Sprintf("At %s, %s", settings, short)}
	}
	sentences := []string{fmt.Sprintf("At %s, it saves %s of the %s (%s to %s).",
		settings, Percent(v.Advised.Saving), misses, Count(v.Stock.Misses), Count(v.Advised.Misses))}
	if lru.Saving < advice.Worthwhile {
		sentences = append(sentences, "Retention with "+short)
	} else if v.Advised.Scheme != lru.Scheme {
		sentences = append(sentences, fmt.Sprintf("Retention with lru saves %s.", Percent(lru.Saving)))
	}
	return sentences
}

func tableAnswer(a advice.Advice) Answer {
	v, host := a.Table, a.Host
	table := "no limit on the table"
	if host.TableSize > 0 {
		table = "a table size of " + Count(host.TableSize)
	}
	text := savingSentences(v, "table misses", fmt.Sprintf("an idle timeout of %s and %s", inSeconds(host.IdleTimeout), table))
	if v.BestStock == v.Stock {
		text = append(text, "The best stock setting, the longest idle timeout (stock-long), saves nothing.")
	} else {
		text = append(text, fmt.Sprintf("The best stock setting, the longest idle timeout (stock-long), saves %s but needs a change to the controller.",
			Percent(v.BestStock.Saving)))
	}
	if v.Use == advice.Nothing {
		text = append(text, fmt.Sprintf("Misses flatten at a table size of %s.", Count(v.FlattensAt)))
	} else {
		text = append(text, fmt.Sprintf("The gain flattens at a table size of %s.", Count(v.FlattensAt)))
	}
	if tight := bestWhenTight(v.Curve); host.TableSize == 0 && tight.Size > 0 {
		text = append(text, fmt.Sprintf("If your table has a limit, give --table-size: at %s, density saves %s.", Count(tight.Size), Percent(tight.Saving)))
	}
	for _, c := range v.Candidates {
		switch choice := advice.Choice(c.Scheme); {
		case choice == advice.Density && v.Use != choice:
			text = append(text, fmt.Sprintf("Retention with density saves %s.", Percent(c.Saving)))
		case choice == advice.FlowCache && v.Use != choice:
			text = append(text, fmt.Sprintf("ovs-flow-cache, which needs no patch, would spare the controller about %s.", Percent(c.Saving)))
		case choice == advice.FlowCache:
			text = append(text, "The proxy needs no patch, and spares the controller but not the switch. Give it your controller's address:")
		}
	}
	return Answer{
		Headline: "With a reactive controller: " + headline(a, v),
		Text:     strings.Join(text, " "), Commands: v.Commands,
	}
}

// bestWhenTight returns the figure at which density gains most over lru, if that is worthwhile.
func bestWhenTight(curve []advice.Figure) (best advice.Figure) {
	gain := advice.Worthwhile
	for i, f := range curve {
		if f.Scheme == string(advice.Density) && f.Saving-max(curve[i-1].Saving, 0) >= gain { // lru comes just before
			best, gain = f, f.Saving-max(curve[i-1].Saving, 0)
		}
	}
	return best
}

func datapathAnswer(a advice.Advice) Answer {
	v, host := a.Datapath, a.Host
	text := []string{fmt.Sprintf("Keeping datapath flows would save from %.0f%% to %.0f%% of the upcalls, by which fields the pipeline matches. "+
		"A capture does not show that; the survey watches the real flows.", math.Floor(100*a.Range.Low), math.Ceil(100*a.Range.High))}
	if !a.Range.Ports {
		text = append(text, "The saving could be higher still, as connections were not told apart: that takes a file with ports.")
	}
	text = append(text, fmt.Sprintf("With one datapath flow for each %s, %s", a.Match, headline(a, v)))
	text = append(text, savingSentences(v, "upcalls", fmt.Sprintf("a max-idle of %s and a flow limit of %s", inSeconds(host.MaxIdle), Count(host.FlowLimit)))...)
	switch {
	case v.Use == advice.MaxIdle:
	case v.BestStock == v.Stock:
		text = append(text, "No other max-idle saves anything on stock.")
	default:
		text = append(text, fmt.Sprintf("The best stock setting, max-idle=%.0f, saves %s.", 1000*v.BestStock.MaxIdle, Percent(v.BestStock.Saving)))
	}
	if v.Use != advice.Nothing {
		text = append(text, fmt.Sprintf("The gain flattens at a flow limit of %s. If the survey agrees:", Count(v.FlattensAt)))
	}
	return Answer{
		Headline: "With no reactive controller, as in OVN, OpenStack and Kubernetes: run ovs-lru-agent survey on the host.",
		Text:     strings.Join(text, " "), Commands: v.Commands,
	}
}

func inSeconds(d time.Duration) string { return number(d.Seconds()) + " s" }

// verdictSection shows the figures behind a verdict.
func verdictSection(heading, misses, size string, v advice.Verdict) Section {
	plot := Plot{Title: fmt.Sprintf("Saving against %s, on sim", size), XLabel: size, YLabel: "% fewer " + misses + " than stock", LogX: true}
	for _, f := range v.Curve {
		plot.add(Series{Name: f.Scheme}, Point{X: float64(f.Size), Y: 100 * f.Saving})
	}
	var table Table
	for _, f := range slices.Compact(append([]advice.Figure{v.Stock, v.BestStock}, v.Candidates...)) {
		table.AddFields([]Fact{{"scheme", f.Scheme}, {misses, Count(f.Misses)}, {"fewer than stock", Percent(f.Saving)}})
	}
	return Section{Heading: heading, Plots: []Plot{plot}, Tables: []Table{table}}
}

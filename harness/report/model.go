package report

import (
	"fmt"
	"slices"
	"time"

	"ovs-lru/harness/model"
)

// ModelQuery asks for the paper's model of one switch. Its JSON names are public.
type ModelQuery struct {
	Hosts      int           `json:"hosts"`
	Rate       float64       `json:"rate"`
	TableSize  int           `json:"table_size"`
	Duration   time.Duration `json:"-"`
	CacheSizes []int         `json:"-"`
	Switch     model.Switch  `json:"-"`
}

// modelDocument is the JSON form of bench model.
type modelDocument struct {
	Header
	Settings    modelSettings `json:"settings"`
	Pairs       int           `json:"pairs"`
	Probability float64       `json:"p"`
	Active      float64       `json:"mean_active"`
	Results     []prediction  `json:"results"`
}

type modelSettings struct {
	ModelQuery
	IdleTimeout int     `json:"idle_timeout_s"`
	Duration    float64 `json:"duration_s"`
}

func (s modelSettings) fields() []Fact {
	return []Fact{
		{"hosts", number(s.Hosts)}, {"rate", number(s.Rate)}, {"table_size", number(s.TableSize)},
		{"idle_timeout_s", number(s.IdleTimeout)}, {"duration_s", number(s.Duration)},
	}
}

type prediction struct {
	Scheme    string  `json:"scheme"`
	CacheSize int     `json:"cache_size"`
	Variable  bool    `json:"variable"` // the cache size is the mean vacancy
	PerSecond float64 `json:"misses_per_second"`
	Misses    float64 `json:"misses"`
	Reduction float64 `json:"fewer_than_stock"`
}

// Model reports the misses that equations (17) and (18) predict, at each cache
// size of q and with all the vacancy of its table.
func Model(command string, q ModelQuery) Report {
	s := q.Switch
	d := modelDocument{
		Header: NewHeader(command), Settings: modelSettings{q, s.Timeout, q.Duration.Seconds()},
		Pairs: s.Pairs, Probability: s.P, Active: s.Active(),
	}
	stock, vacancy := s.Misses(0), s.Vacancy(q.TableSize)
	sizes := append(slices.Compact(slices.Sorted(slices.Values(append([]int{0}, q.CacheSizes...)))), vacancy)
	for i, size := range sizes {
		p := prediction{Scheme: "lru", CacheSize: size, Variable: i == len(sizes)-1, PerSecond: s.Misses(size)}
		p.Misses = p.PerSecond * q.Duration.Seconds()
		if i == 0 {
			p.Scheme = baseline
		}
		if stock > 0 {
			p.Reduction = 1 - p.PerSecond/stock
		}
		d.Results = append(d.Results, p)
	}

	page := Page{
		Title: "Table misses by the model of Kim et al.",
		Intro: fmt.Sprintf("One switch, %s hosts, %s packets/s, idle timeout %d s. Each of %s pairs starts a flow in a second "+
			"with probability %.3g, and %s entries are active on average.", Count(q.Hosts), number(q.Rate), s.Timeout, Count(s.Pairs), s.P, Count(d.Active)),
		Sections: []Section{d.section()},
		Facts:    slices.Concat(d.Facts(), d.Settings.fields()),
	}
	if d.Active > float64(q.TableSize) {
		page.Warnings = []string{fmt.Sprintf("The active entries alone overflow a table of %s. The model assumes that they fit, so a switch will miss more.", Count(q.TableSize))}
	}
	var rows Table
	for _, p := range d.Results {
		rows.AddFields(slices.Concat([]Fact{
			{"scheme", p.Scheme}, {"cache_size", number(p.CacheSize)}, {"variable", fmt.Sprint(p.Variable)},
			{"misses_per_second", number(p.PerSecond)}, {"misses", number(p.Misses)}, {"fewer_than_stock", number(p.Reduction)},
		}, d.Settings.fields(), d.Fields()))
	}
	return Report{d, rows, page}
}

func (d modelDocument) section() Section {
	var table Table
	fixed, variable := Series{Name: "fixed cache"}, Series{Name: "all the vacancy"}
	for _, p := range d.Results {
		size, series := Count(p.CacheSize), &fixed
		if p.Variable {
			size, series = size+" (vacancy)", &variable
		}
		series.Points = append(series.Points, Point{X: float64(p.CacheSize), Y: p.Misses})
		table.AddFields([]Fact{
			{"scheme", p.Scheme}, {"inactive entries", size}, {"misses a second", fmt.Sprintf("%.3f", p.PerSecond)},
			{"misses in " + number(d.Settings.Duration) + " s", Count(p.Misses)}, {"fewer than stock", Percent(p.Reduction)},
		})
	}
	return Section{
		Heading: "Misses",
		Plots:   []Plot{{Name: "model", Title: "Equation (18)", XLabel: "inactive entries kept", YLabel: "table misses", Series: []Series{fixed, variable}}},
		Tables:  []Table{table},
		Notes: []string{fmt.Sprintf("The last row keeps as many inactive entries as a table of %s has room for on average. "+
			"The model leaves out the cold start.", Count(d.Settings.TableSize))},
	}
}

package experiment

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"ovs-lru/harness/backend"
	"ovs-lru/harness/model"
	"ovs-lru/harness/topology"
	"ovs-lru/harness/workload"
)

// The setting of Kim et al., section VI. The text gives the range of figure 7
// alone; those of figures 8 and 9 are ours.
const (
	hostsA, hostsB = 30, 20
	paperRate      = 30
)

var (
	cacheSizes    = []int{0, 10, 20, 30, 40, 50, backend.NoMax}
	disabledHosts = []int{15, 10, 5, 0} // on each of A and B
	paperRates    = []float64{10, 20, 30, 40, 50}
)

// variableCache is the X of the points of figure 7 whose cache follows the vacancy.
const variableCache = "variable"

// The series of a figure.
const (
	Stock      = "stock"
	StockLong  = "stock-long"
	LRU        = "lru"
	LRUVacancy = "lru+vacancy"
)

// PaperOptions say which of the paper's figures to make, and how.
type PaperOptions struct {
	Figures  []int
	Settings backend.Settings // all but the scheme, topology, routing and Retain.Max
	Duration time.Duration
	Seed     uint64 // of the first repeat
	Repeat   int
}

// Paper is a plan for figures 7 to 9 of Kim et al.
type Paper struct {
	Options PaperOptions
	Jobs    []Job
	Labels  []Label // of each job

	figures []Figure
	err     error // the first failure to plan
}

// Label says what a job of the paper is for. Its JSON names are public.
type Label struct {
	Figure int     `json:"figure"`
	Series string  `json:"series"`
	HostsA int     `json:"hosts_a"`
	HostsB int     `json:"hosts_b"`
	Rate   float64 `json:"rate"`
}

// NewPaper plans the runs. All series of a repeat get the same traffic.
func NewPaper(options PaperOptions) (*Paper, error) {
	p := &Paper{Options: options}
	// The model must not see settings that no run would accept.
	if err := p.settings(Label{HostsA: hostsA, Series: Stock}, backend.NoMax).Validate(); err != nil {
		return nil, err
	}
	for _, number := range slices.Compact(slices.Sorted(slices.Values(options.Figures))) {
		switch number {
		case 7:
			p.planCacheSizes()
		case 8:
			p.planHosts()
		case 9:
			p.planRates()
		default:
			return nil, fmt.Errorf("the paper's experiments are figures 7, 8 and 9, not %d", number)
		}
	}
	if p.err != nil {
		return nil, p.err
	}
	return p, nil
}

// planCacheSizes runs switch A alone, and then switch B alone.
func (p *Paper) planCacheSizes() {
	figure := Figure{Number: 7}
	for _, label := range []Label{{HostsA: hostsA}, {HostsB: hostsB}} {
		label.Figure, label.Rate = figure.Number, paperRate
		panel := Panel{Switches: "A"}
		if label.HostsB > 0 {
			panel.Switches = "B"
		}
		stock, long := p.add(label, Stock, backend.NoMax), p.add(label, StockLong, backend.NoMax)
		table := p.model(label, 0)
		for _, size := range cacheSizes {
			x, modelSize := strconv.Itoa(size), min(size, table.Vacancy(p.Options.Settings.TableSize))
			if size == backend.NoMax {
				x, modelSize = variableCache, table.Vacancy(p.Options.Settings.TableSize)
			}
			panel.Points = append(panel.Points,
				Point{X: x, Series: Stock, jobs: stock},
				Point{X: x, Series: StockLong, jobs: long},
				Point{X: x, Series: LRU, jobs: p.add(label, LRU, size), Model: p.predict(table, modelSize)})
		}
		figure.Panels = append(figure.Panels, panel)
	}
	p.figures = append(p.figures, figure)
}

func (p *Paper) planHosts() {
	figure := networkFigure(8)
	for _, off := range disabledHosts {
		label := Label{HostsA: hostsA - off, HostsB: hostsB - off, Rate: paperRate}
		p.addNetwork(&figure, fmt.Sprintf("%d+%d", label.HostsA, label.HostsB), label)
	}
	p.figures = append(p.figures, figure)
}

func (p *Paper) planRates() {
	figure := networkFigure(9)
	for _, rate := range paperRates {
		p.addNetwork(&figure, fmt.Sprint(rate), Label{HostsA: hostsA, HostsB: hostsB, Rate: rate})
	}
	p.figures = append(p.figures, figure)
}

// networkFigure has the paper's two panels, one for the switches between which
// vacancy routing chooses, and one for all that the controller sees.
func networkFigure(number int) Figure {
	return Figure{Number: number, Panels: []Panel{{Switches: "A"}, {Switches: "B"}, {Switches: "CD"}, {Switches: "ABCD"}}}
}

// addNetwork adds one position to a figure on the network of figure 6.
func (p *Paper) addNetwork(figure *Figure, x string, label Label) {
	label.Figure = figure.Number
	elsewhere := map[string]int{"A": label.HostsB, "B": label.HostsA}
	for _, series := range []string{Stock, StockLong, LRU, LRUVacancy} {
		jobs := p.add(label, series, backend.NoMax)
		for i := range figure.Panels {
			panel, point := &figure.Panels[i], Point{X: x, Series: series, jobs: jobs}
			if hosts, edge := elsewhere[panel.Switches]; edge {
				switch table := p.model(label, hosts); series {
				case Stock:
					point.Model = p.predict(table, 0)
				case LRU:
					point.Model = p.predict(table, table.Vacancy(p.Options.Settings.TableSize))
				}
			}
			panel.Points = append(panel.Points, point)
		}
	}
}

// model describes a switch that sees all traffic but that among the hosts elsewhere.
func (p *Paper) model(label Label, elsewhere int) model.Switch {
	hosts := label.HostsA + label.HostsB
	probability, err := workload.FlowProbability(hosts, label.Rate)
	p.note(err)
	return model.Switch{
		Pairs:   hosts*(hosts-1) - elsewhere*(elsewhere-1),
		P:       probability,
		Timeout: int(p.Options.Settings.IdleTimeout / time.Second),
	}
}

func (p *Paper) predict(table model.Switch, cacheSize int) *float64 {
	return new(table.Misses(cacheSize) * p.Options.Duration.Seconds())
}

func (p *Paper) note(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *Paper) settings(label Label, cacheSize int) backend.Settings {
	settings, scheme := p.Options.Settings, label.Series
	settings.Routing, settings.Retain.Max = topology.Shortest, cacheSize
	if label.Series == LRUVacancy {
		settings.Routing, scheme = topology.Vacancy, LRU
	}
	schemes, err := backend.ParseSchemes(scheme)
	if p.note(err); err == nil {
		settings.Scheme = schemes[0]
	}
	settings.Topology, err = paperNetwork(label.HostsA, label.HostsB)
	p.note(err)
	return settings
}

// add plans the repeats of one series, and returns the indexes of their jobs.
func (p *Paper) add(label Label, series string, cacheSize int) []int {
	label.Series = series
	settings := p.settings(label, cacheSize)
	var jobs []int
	for i := range p.Options.Repeat {
		traffic, err := workload.Generate(workload.Spec{
			Hosts: label.HostsA + label.HostsB, Rate: label.Rate, Duration: p.Options.Duration, Seed: p.Options.Seed + uint64(i),
		})
		p.note(err)
		jobs = append(jobs, len(p.Jobs))
		p.Jobs, p.Labels = append(p.Jobs, Job{traffic, settings}), append(p.Labels, label)
	}
	return jobs
}

// paperNetwork returns that of figure 6 with these hosts on A and B, or one of
// the two alone if the other has none.
func paperNetwork(a, b int) (*topology.Topology, error) {
	edges := []topology.Switch{{Name: "A", Hosts: a}, {Name: "B", Hosts: b}}
	if a == 0 || b == 0 {
		return topology.New("single", slices.DeleteFunc(edges, func(s topology.Switch) bool { return s.Hosts == 0 }), nil)
	}
	whole, err := topology.Load("paper")
	if err != nil {
		return nil, err
	}
	return topology.New(whole.Name, append(edges, whole.Switches[len(edges):]...), whole.Links)
}

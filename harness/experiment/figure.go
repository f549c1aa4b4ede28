package experiment

import (
	"math"
	"strings"
)

// Figure is one of the paper's figures. Its JSON names, and those of its parts,
// are public.
type Figure struct {
	Number     int     `json:"figure"`
	ModelError float64 `json:"model_mean_error"` // see MeanModelError
	Panels     []Panel `json:"panels"`
}

// Panel holds the misses of one switch, or the sum of several.
type Panel struct {
	Switches string  `json:"switches"` // such as "A" or "CD"
	Points   []Point `json:"points"`
}

// Point is one series at one position of the x axis.
type Point struct {
	X         string    `json:"x"`
	Series    string    `json:"series"`
	Misses    Estimate  `json:"misses"`
	Reduction *Estimate `json:"fewer_than_stock,omitempty"`
	// VacancyGain is by what fraction LRUVacancy misses less than LRU.
	VacancyGain *Estimate `json:"fewer_than_lru,omitempty"`
	Model       *float64  `json:"model,omitempty"`
	ModelError  *float64  `json:"model_error,omitempty"` // (model − measured) / measured

	jobs []int // one for each repeat
}

// Figures fills the figures in from the outcomes of p.Jobs.
func (p *Paper) Figures(outcomes []Outcome) []Figure {
	for f := range p.figures {
		figure := &p.figures[f]
		for _, panel := range figure.Panels {
			panel.measure(outcomes)
		}
		figure.ModelError = MeanModelError(*figure)
	}
	return p.figures
}

// MeanModelError returns the mean size of the model errors of the figures' points.
func MeanModelError(figures ...Figure) float64 {
	var errs []float64
	for _, figure := range figures {
		for _, panel := range figure.Panels {
			for _, point := range panel.Points {
				if point.ModelError != nil {
					errs = append(errs, math.Abs(*point.ModelError))
				}
			}
		}
	}
	if len(errs) == 0 {
		return 0
	}
	return Mean(errs).Mean
}

// measure relies on Stock and LRU coming before the series compared with them.
func (panel Panel) measure(outcomes []Outcome) {
	latest := map[string][]float64{} // by series
	for i := range panel.Points {
		point := &panel.Points[i]
		samples := make([]float64, len(point.jobs))
		for repeat, job := range point.jobs {
			for _, s := range outcomes[job].Result.Switches {
				if strings.Contains(panel.Switches, s.Name) {
					samples[repeat] += float64(s.Misses)
				}
			}
		}
		latest[point.Series], point.Misses = samples, Mean(samples)
		if point.Series != Stock {
			point.Reduction = new(Reduction(latest[Stock], samples))
		}
		if point.Series == LRUVacancy {
			point.VacancyGain = new(Reduction(latest[LRU], samples))
		}
		if point.Model != nil && point.Misses.Mean > 0 {
			point.ModelError = new(*point.Model/point.Misses.Mean - 1)
		}
	}
}

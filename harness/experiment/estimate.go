package experiment

import (
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is a mean over repeats. Its JSON names are public.
type Estimate struct {
	Mean float64 `json:"mean"`
	// CI95 is half the width of the mean's 95% confidence interval, by
	// Student's t. One sample gives none.
	CI95 *float64 `json:"ci95,omitempty"`
}

// Mean estimates the mean of what one or more samples were drawn from.
func Mean(samples []float64) Estimate {
	n := float64(len(samples))
	if n == 1 {
		return Estimate{Mean: samples[0]}
	}
	mean, deviation := stat.MeanStdDev(samples, nil)
	t := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975)
	return Estimate{mean, new(t * stat.StdErr(deviation, n))}
}

// Margin returns CI95, or 0 without one.
func (e Estimate) Margin() float64 {
	if e.CI95 == nil {
		return 0
	}
	return *e.CI95
}

// Reduction estimates by what fraction samples are below base. The two are
// paired: at each index they saw the same traffic.
func Reduction(base, samples []float64) Estimate {
	fractions := make([]float64, len(samples))
	for i, sample := range samples {
		if base[i] > 0 {
			fractions[i] = 1 - sample/base[i]
		}
	}
	return Mean(fractions)
}
